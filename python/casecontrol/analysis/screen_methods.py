"""Which method a screen runs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from casecontrol.analysis.recommendations import design_of_screen, recommended_for
from casecontrol.data.subjects.reading import Reading
from casecontrol.engine import Settings
from casecontrol.engine.calls import Call
from casecontrol.engine.jobs import can_screen
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError


class Choice(NamedTuple):
    """What the user asked for. Without a method, each outcome gets the one that suits it."""

    named: Call | None
    settings: Settings
    options: Mapping[str, Any]

    @classmethod
    def of(cls, method: str | None, settings: Settings, options: Mapping[str, Any]) -> "Choice":
        return cls(None if method is None else _call(method, settings, options), settings, options)

    def call_for(self, reading: Reading) -> Call:
        if self.named:
            return self.named
        advice = recommended_for(design_of_screen(reading, self.options))
        return _call(advice.method, self.settings, {**advice.options, **self.options})

    def for_executor(self) -> "Choice":
        settings = self.settings._replace(threads=self.settings.threads or 1)
        return Choice(self.named and self.named.for_executor(), settings, self.options)


def _call(method: str, settings: Settings, options: Mapping[str, Any]) -> Call:
    entry = REGISTRY.find(method)
    if not can_screen(entry.method):
        raise InputError(
            f"{entry.method.name} needs all its data at once, so it cannot screen exposures"
        )
    return Call(entry, settings, checked_options(entry.method, options))
