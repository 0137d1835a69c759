"""Reading what users saved, and writing without loss."""

from casecontrol.files.reading import read

__all__ = ["read"]
