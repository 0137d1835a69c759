"""The hooks that plugins implement."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pluggy

from casecontrol.data import Exposures
from casecontrol.engine.method import Method

PROJECT = "casecontrol"

hookimpl = pluggy.HookimplMarker(PROJECT)
"""Marks a plugin's `casecontrol_methods` or `casecontrol_read_exposures` function."""


@pluggy.HookspecMarker(PROJECT)
def casecontrol_methods() -> Iterable[Method]:
    """Yield, or return, the plugin's methods."""
    return ()


@pluggy.HookspecMarker(PROJECT)(firstresult=True)
def casecontrol_read_exposures(path: Path, options: Mapping[str, Any]) -> Exposures | None:
    """Return the exposures in the file, or None if it is not in the plugin's format."""
    return None
