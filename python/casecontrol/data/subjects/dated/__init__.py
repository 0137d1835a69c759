"""Dated records, and the windows in which they count as an exposure."""
