"""Reading data files, and writing results without loss."""

from casecontrol.files.whole_file import read

__all__ = ["read"]
