"""What the user asked of an analysis."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from casecontrol.analysis.facts import FEWEST_CLUSTERS
from casecontrol.analysis.study_type import (
    Grouping,
)
from casecontrol.data.subjects.reading import Reading
from casecontrol.engine import Method, Settings

# The options that only a regression has.
FIT_OPTIONS = frozenset({"firth", "robust", "interval", "scaled", "sparse"})


class Request(NamedTuple):
    """What the user asked of `analyze`."""

    settings: Settings
    options: Mapping[str, Any]
    methods: Sequence[Method] = ()
    interaction: str | tuple[str, object] | None = None

    @property
    def has_fit_options(self) -> bool:
        return not FIT_OPTIONS.isdisjoint(self.options)

    @property
    def sets_a_fit_option(self) -> bool:
        return any(map(self.options.get, FIT_OPTIONS))

    @property
    def corrects_errors(self) -> bool:
        """Whether it asks for standard errors that no method on counts has."""
        return bool(self.options.get("robust") or self.options.get("scaled"))

    def adjusts(self, reading: Reading) -> bool:
        return bool(reading.covariates or self.options.get("formula"))

    def is_counted(self, reading: Reading) -> bool:
        """Whether counts are enough, because no covariate or option needs a regression."""
        is_modelled = reading.covariates or reading.is_clustered or "formula" in self.options
        return not (is_modelled or self.has_fit_options)

    def allows_conditioning(self, grouping: Grouping) -> bool:
        """A conditional fit's robust errors are by stratum, and are not valid with only a few."""
        has_enough = grouping.is_matched or grouping.size >= FEWEST_CLUSTERS
        return has_enough or not self.options.get("robust")

    def with_references(self, references: Mapping[str, object]) -> "Request":
        options = self.without("reference").options
        return self._replace(
            options={**options, "reference": references} if references else options
        )

    def without(self, *options: str) -> "Request":
        return self._replace(options={k: x for k, x in self.options.items() if k not in options})
