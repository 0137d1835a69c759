"""The table of an exposure's levels."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Floats
from casecontrol.data.checks import Array
from casecontrol.display import numbers
from casecontrol.display.grid import Grid
from casecontrol.engine import Result
from casecontrol.engine.result import outcome_of
from casecontrol.report.sections import Finding, Section, reasons


class Levelled(NamedTuple):
    column: str
    names: Sequence[str]
    # The level of each row of `Subjects`.
    codes: Array
    # None if the levels have no order.
    scores: Floats | None
    cases: Floats
    controls: Floats
    reference: int
    by_level: Finding
    # Each other level's row in that.
    rows: Mapping[int, int]
    # The test over all levels, and the trend.
    others: Sequence[Finding]
    adjusted: bool

    def figures(self) -> Floats:
        """Each level's odds ratio and limits."""
        found, outcome = np.full((3, len(self.names)), np.nan), outcome_of(self.by_level.result)
        for place, name in enumerate(["estimate", "low", "high"]):
            found[place, list(self.rows)] = outcome.column(name)[list(self.rows.values())]
        found[0, self.reference] = 1
        return found

    @property
    def slope(self) -> Result | None:
        """The odds ratio for one unit of score."""
        found = [one.result for one in self.others if one.measure == "odds_ratio"]
        return next((one[0] if outcome_of(one).batch else one for one in found), None)

    def sentences(self, name: Callable[[Result], str] = lambda result: result.method) -> list[str]:
        """`name` gives each method's."""
        tests = outcome_of(self.by_level.result).figures.details.get("term_tests", {})
        said = [
            f"Over all levels: likelihood ratio {numbers.number(test['statistic'])} on"
            f" {test['df']} df, p {numbers.p_value(test['log_p_value'])}."
            for term, test in tests.items()
            if self.adjusted and term == self.column
        ]
        for test in (one.result for one in self.others if one.measure == "association"):
            value, p = numbers.number(test.statistic), numbers.p_value(test.log_p_value)
            if "df" in test.details:
                said.append(
                    f"Over all levels: chi-square {value} on {test.details['df']} df, p {p}"
                    f" ({name(test)})."
                )
            else:
                said.append(f"Trend: chi {value}, p {p} ({name(test)}).")
        if self.slope is not None:
            cells = outcome_of(self.slope).cells(0)
            said.append(
                f"Odds ratio for each unit of score: {cells['estimate']} ({cells['low']} to"
                f" {cells['high']}), p {cells['p']} ({name(self.slope)})."
            )
        if self.scores is None:
            said.append("The levels have no plain order. For a trend, give scores= (--scores).")
        return said

    def section(self) -> Section:
        outcome, headings = outcome_of(self.by_level.result), ["estimate", "low", "high", "p"]
        scores = [] if self.scores is None else [f"{score:g}" for score in self.scores]
        scored = bool(scores) and scores != [*self.names]

        def line(level: int) -> list[str]:
            cells = dict.fromkeys(headings, "" if level == self.reference else numbers.MISSING)
            if level in self.rows:
                cells = outcome.cells(self.rows[level])
            elif level == self.reference:
                cells["estimate"] = "1"
            counts = map(numbers.count, (self.cases[level], self.controls[level]))
            own = [scores[level]] if scored else []
            return [self.names[level], *own, *counts, *(cells[name] for name in headings)]

        header = [self.column, *(["score"] if scored else []), "cases", "controls", *headings]
        title = f"{'Adjusted odds' if self.adjusted else 'Odds'} ratio by level, {outcome.level()}"
        grid = Grid(header, [line(level) for level in range(len(self.names))])
        return Section(title, [], grid, [*self.sentences(), *reasons([self.by_level])])

    def to_dict(self) -> dict[str, Any]:
        estimate, low, high = self.figures()
        columns = {"level": self.names, "score": self.scores, "cases": self.cases}
        columns |= {"controls": self.controls, "estimate": estimate, "low": low, "high": high}
        found: dict[str, Any] = numbers.jsonable(columns)
        return found | {"exposure": self.column, "reference": self.names[self.reference]}
