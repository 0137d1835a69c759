"""The table that a case-control paper has: who was exposed, and the crude and adjusted ratios."""

import itertools
import math
import re
from functools import cached_property
from typing import Any

from casecontrol.data import Counts
from casecontrol.data.convert import strata_of
from casecontrol.data.doses import Doses, repeats_of_doses
from casecontrol.data.tables import repeats_of
from casecontrol.display import numbers
from casecontrol.display.grid import INDENT, Grid
from casecontrol.engine import Result
from casecontrol.report.advice import design_of_regression
from casecontrol.report.run import Run
from casecontrol.report.table_rows import (
    MISSING,
    PER_UNIT,
    Ratio,
    Row,
    rows_of_counts,
    rows_of_screen,
)
from casecontrol.report.variable_rows import rows_of_subjects

_GROUPS = ("cases", "controls")


def ratio_text(ratio: Ratio | None) -> str:
    if ratio is None:
        return ""
    return "1 (reference)" if ratio.result is None else numbers.with_limits(*ratio[:3])


def _share(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan


def _described(row: Row, group: int) -> str:
    people, mean = row.people[group], row.means[group]
    if not math.isnan(mean):
        deviation = row.deviations[group]
        # To the place of the deviation's second digit, and at least the first decimal if it is
        # small.
        size = deviation if deviation > 0 else abs(mean) or 1
        places = min(max(1 - math.floor(math.log10(size)), int(size < 100)), 8)
        return f"{mean:,.{places}f}" + (
            "" if math.isnan(deviation) else f" ({deviation:,.{places}f})"
        )
    if math.isnan(people):
        return ""
    share = _share(people, row.known[group])
    return numbers.count(people) + ("" if math.isnan(share) else f" ({share:.1f}%)")


def _attack_rate(ill: float, well: float) -> str:
    if not ill + well > 0:
        return ""
    return f"{numbers.count(ill)}/{numbers.count(ill + well)} ({_share(ill, ill + well):.1f}%)"


def _unexposed(row: Row) -> tuple[float, float]:
    return row.known[0] - row.people[0], row.known[1] - row.people[1]


class PaperTable:
    def __init__(self, run: Run) -> None:
        self._run, self.is_adjusted = run, run.is_adjusted
        # Whether a row is a whole exposure, or a whole study, and not a level.
        self.is_list = bool(run.screen) or (
            run.counts is not None and run.counts.is_batch and not run.reading
        )

    @cached_property
    def rows(self) -> list[Row]:
        run, reading = self._run, self._run.reading
        if reading is None:
            assert isinstance(run.counts, Counts)
            return rows_of_counts(run, run.counts)
        if run.screen:
            return rows_of_screen(run, reading)
        return [] if reading.screen and reading.by else rows_of_subjects(run, reading)

    @cached_property
    def stratification(self) -> str:
        """What the first ratio allows for: `"Matched"`, `"Stratified"` or `"Crude"`."""
        reading, counts = self._run.reading, self._run.counts
        if self._run.pools_strata or (reading is not None and not reading.strata):
            return "Crude"
        if reading is not None and not self._run.design.startswith("matched"):
            in_sets = design_of_regression(reading) == "adjusted_sets" and counts is None
            return "Matched" if in_sets else "Stratified"
        if self._run.design.startswith("matched"):
            return "Matched"
        assert counts is not None
        repeats = (
            repeats_of_doses(counts) if isinstance(counts, Doses) else repeats_of(strata_of(counts))
        )
        return "Stratified" if repeats.sum(axis=1).max(initial=0) > 1 else "Crude"

    @property
    def measure(self) -> str:
        return "risk ratio" if self._run.leading.measure == "risk_ratio" else "odds ratio"

    @property
    def further_terms_of_exposure(self) -> list[str]:
        """Those of a formula, such as `log(dose)` or `smoker:age`, which no one ratio sums up."""
        names = [entry.name for entry in self._run.codebook if entry.role == "exposure"]
        if self.is_list or not names:
            return []
        has_exposure = re.compile(rf"(?<!\w){re.escape(names[0])}(?!\w)", re.IGNORECASE).search
        return [row.variable for row in self.rows if not row.level and has_exposure(row.variable)]

    def results(self, which: str) -> list[Result]:
        """One of each method behind the `"crude"` or the `"adjusted"` ratios."""
        ratios = (getattr(row, which) for row in self.rows)
        return list(
            {
                one.result.method: one.result for one in ratios if one and one.result is not None
            }.values()
        )

    def _cells(self, row: Row) -> dict[str, str]:
        cells = {name: _described(row, group) for group, name in enumerate(_GROUPS)}
        if self._run.cohort and row.level != MISSING:
            cells["attack_rate"] = _attack_rate(*row.people)
            cells["attack_rate_unexposed"] = _attack_rate(*_unexposed(row)) if self.is_list else ""
        last = row.adjusted or row.crude
        return cells | {
            "missing": "" if math.isnan(row.missing) else numbers.count(row.missing),
            "crude": ratio_text(row.crude),
            "adjusted": ratio_text(row.adjusted),
            "p": numbers.p_value(last.log_p) if last else "",
            "p_adjusted": ""
            if math.isnan(row.p_adjusted)
            else numbers.p_value(math.log(row.p_adjusted or 5e-324)),
        }

    def _headings(self, rows: list[Row]) -> dict[str, str]:
        run, short = self._run, "RR" if self.measure == "risk ratio" else "OR"
        headings = (
            {"cases": "Ill", "controls": "Not ill"}
            if run.cohort
            else {"cases": "Cases", "controls": "Controls"}
        )
        if run.cohort and self.is_list:
            headings = {
                "attack_rate": "Ill, of exposed",
                "attack_rate_unexposed": "Ill, of unexposed",
            }
        elif run.cohort:
            headings["attack_rate"] = "Attack rate"
        if any(row.missing > 0 for row in rows):
            headings["missing"] = "Missing"
        estimated = (row.crude for row in rows if row.crude and row.crude.result is not None)
        if any(not (self.is_list and math.isnan(ratio.estimate)) for ratio in estimated):
            headings["crude"] = f"{self.stratification} {short}"
        if run.is_adjusted and any(row.adjusted for row in rows):
            headings["adjusted"] = f"Adjusted {short}"
        if self.is_list:
            headings |= {"p": "p"} | ({"p_adjusted": "Adjusted p"} if run.screen else {})
        return headings

    def grid(self, most: int | None = None) -> Grid:
        """`most` cuts a list short."""
        rows = self.rows[:most] if self.is_list else self.rows
        headings, lines = self._headings(rows), []
        for variable, own in itertools.groupby(rows, lambda row: row.variable):
            for place, row in enumerate(own):
                name, cells = INDENT + row.level, self._cells(row)
                if place == 0 and row.level in ("", PER_UNIT):
                    name = variable
                elif place == 0:
                    lines.append([variable, *[""] * len(headings)])
                lines.append([name, *(cells.get(key, "") for key in headings)])
        return Grid(["", *headings.values()], lines)

    def footnotes(self, most: int | None = None) -> list[str]:
        run, result = self._run, self._run.leading.result
        side = "" if result.alternative == "two-sided" else "one-sided "
        has_means = any(not math.isnan(row.means[0]) for row in self.rows)
        figures = "Figures are the exposed, n (%)" if self.is_list else "Figures are n (%)"
        if run.cohort and self.is_list:
            figures = "Figures are attack rates"
        short = "RR" if self.measure == "risk ratio" else "OR"
        means, per_unit = (
            (", or mean (SD)", ", for each unit of a number") if has_means else ("", "")
        )
        said = [f"{figures}{means}, among those who have a value."]
        if self._headings(self.rows).keys() & {"crude", "adjusted"}:
            said.append(
                f"{short} is the {self.measure}{per_unit}, with"
                f" its {side}{numbers.percent(result.confidence_level)} confidence interval."
            )
        if run.is_adjusted and not self.is_list:
            said.append(
                f"A {self.stratification.lower()} ratio is of its variable alone. The adjusted"
                f" ones are from one model, of the people who lack no value."
            )
            if any(not row.level for row in self.rows):
                said.append("Where a further term has a variable too, read their ratios together.")
        if run.pools_strata and run.reading and run.reading.strata:
            said.append("The ratio ignores the sets or strata.")
        if self.is_list and (by := run.subgroup_columns):
            said.append(f"After each colon is the subgroup of {numbers.in_words(by)}.")
        if run.reading and not self.is_list and not run.reading.people.present().all():
            said.append("People whose group or set is unknown are not counted.")
        if self.is_list and most is not None and len(self.rows) > most:
            order = "with the smallest p-values" if run.screen else "first"
            said.append(f"These are the {most} {order}, of {len(self.rows):,}.")
        return [" ".join(said)]

    def columns(self) -> dict[str, list[Any]]:
        """The text of each cell, and then the numbers behind it."""
        rows, cells = self.rows, [*map(self._cells, self.rows)]
        texts = ["cases", "controls", "crude", "adjusted"]
        if self._run.cohort:
            texts += ["attack_rate", "attack_rate_unexposed"] if self.is_list else ["attack_rate"]
        found: dict[str, list[Any]] = {
            "variable": [row.variable for row in rows],
            "level": [row.level for row in rows],
        }
        found |= {name: [one.get(name, "") for one in cells] for name in texts}
        for group, name in enumerate(_GROUPS):
            found[f"{name}_n"] = [float(row.people[group]) for row in rows]
            found[f"{name}_percent"] = [_share(row.people[group], row.known[group]) for row in rows]
            found[f"{name}_mean"] = [row.means[group] for row in rows]
            found[f"{name}_sd"] = [row.deviations[group] for row in rows]
        for name in ("crude", "adjusted"):
            ratios = [
                getattr(row, name) or Ratio(math.nan, math.nan, math.nan, math.nan) for row in rows
            ]
            for place, figure in enumerate(["estimate", "low", "high"]):
                found[f"{name}_{figure}"] = [ratio[place] for ratio in ratios]
            found[f"{name}_p_value"] = [math.exp(ratio.log_p) for ratio in ratios]
            found[f"{name}_method"] = [
                "" if ratio.result is None else ratio.result.method for ratio in ratios
            ]
        if self._run.screen:
            found["missing"] = [row.missing for row in rows]
            found["p_adjusted"] = [float(row.p_adjusted) for row in rows]
        return found
