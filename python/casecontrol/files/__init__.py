"""Reading what users saved, and writing without loss."""

from casecontrol.files.whole_file import read

__all__ = ["read"]
