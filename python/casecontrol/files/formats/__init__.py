"""Detecting the format of a file, and reading the formats that are not plain text."""
