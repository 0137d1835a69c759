"""Running the methods that were advised, each with those of the user's options that it has."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from casecontrol.data import Data, Subjects
from casecontrol.engine import Alternative, Method, Result, Status, compute
from casecontrol.engine.method import checked_options
from casecontrol.engine.registry import REGISTRY
from casecontrol.errors import InputError, StudyError
from casecontrol.report.advice import Advice
from casecontrol.report.screening import Screen, screen
from casecontrol.report.sections import Finding


class Runner(NamedTuple):
    level: float
    alternative: Alternative
    options: Mapping[str, Any]

    def _options_of(self, advice: Advice) -> dict[str, Any]:
        own = {k: v for k, v in self.options.items() if k in method_of(advice).options}
        return {**advice.options, **own}

    def run(self, advice: Advice, data: Data) -> Finding:
        """An option that overrules the advice also ends its recommendation."""
        options = self._options_of(advice)
        result = compute(
            advice.method,
            data,
            confidence_level=self.level,
            alternative=self.alternative,
            **options,
        )
        as_advised = all(options[name] == value for name, value in advice.options.items())
        return Finding(result, advice.reason if as_advised else "")

    def run_all(self, advised: Sequence[Advice], data: Data) -> tuple[list[Finding], list[str]]:
        """And a note for each optional method that was left out."""
        findings, notes = [], []
        for advice in advised:
            try:
                finding = self.run(advice, data)
            except InputError as error:
                if not advice.optional:
                    raise
                why = "the study is too large for it" if isinstance(error, StudyError) else error
                notes.append(f"{advice.method} is left out: {why}.")
                continue
            refused = (
                advice.optional and advice.reason and finding.result.status == Status.NOT_ESTIMABLE
            )
            if refused:
                notes.append(f"{advice.method} is left out: the study is too large for it.")
            else:
                findings.append(finding)
        return findings, notes

    def screen(self, advice: Advice, subjects: Subjects) -> tuple[Finding, Screen]:
        options = self._options_of(advice)
        found = screen(
            subjects,
            advice.method,
            confidence_level=self.level,
            alternative=self.alternative,
            **options,
        )
        return Finding(found.result, advice.reason), found

    def run_quietly(self, advice: Advice, subjects: Subjects) -> Result:
        """A second screen of the same exposures, whose doubts have been said."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return self.screen(advice, subjects)[1].result

    def check_options(self, advised: Sequence[Advice], others: Iterable[str]) -> None:
        claimed = {*others, *(name for advice in advised for name in method_of(advice).options)}
        unclaimed = {k: v for k, v in self.options.items() if k not in claimed}
        checked_options(method_of(advised[0]), unclaimed)


def method_of(advice: Advice) -> Method:
    return REGISTRY.find(advice.method).method
