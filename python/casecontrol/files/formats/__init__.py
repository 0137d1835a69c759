"""Telling the formats apart, and reading those that are not plain text."""
