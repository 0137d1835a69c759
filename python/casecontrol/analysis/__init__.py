"""Whole analyses: deciding what to run, and running it.

The path is from the data to a `StudyType`, a plan of `Step`s, and `Findings`.
"""
