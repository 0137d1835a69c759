"""The one hook that plugins implement."""

from collections.abc import Iterable

import pluggy

from casecontrol.engine.method import Method

PROJECT = "casecontrol"

hookimpl = pluggy.HookimplMarker(PROJECT)
"""Marks a plugin's `casecontrol_methods` function."""


@pluggy.HookspecMarker(PROJECT)
def casecontrol_methods() -> Iterable[Method]:
    """Yield, or return, the plugin's methods."""
    return ()
