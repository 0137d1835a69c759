"""The columns of a paper's table that describe the people, for each kind of sampling."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from casecontrol.data.sampling import CASE_CONTROL, COHORT, PERSON_TIME, Sampling
from casecontrol.display import numbers
from casecontrol.report.table_rows import Row


def _share(part: float, whole: float) -> float:
    return 100 * part / whole if whole > 0 else math.nan


def _described(row: Row, group: int) -> str:
    people, mean = row.people[group], row.means[group]
    if not math.isnan(mean):
        deviation = row.deviations[group]
        # The deviation gets two significant digits, and at least one decimal if it is under 100.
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


def _rate(events: float, time: float) -> str:
    return numbers.number(1000 * events / time, 3) if time > 0 else ""


def _unexposed(row: Row) -> tuple[float, float]:
    return row.known[0] - row.people[0], row.known[1] - row.people[1]


class _CasesAndControls(NamedTuple):
    sampling: Sampling
    # Whether a row is a whole exposure, or a whole study, and not a level.
    is_list: bool
    # Whether everyone was chosen for having an event, so that there are no rates.
    has_only_cases: bool

    def cells(self, row: Row) -> dict[str, str]:
        return {"cases": _described(row, 0), "controls": _described(row, 1)}

    def headings(self, sizes: Sequence[float]) -> dict[str, str]:
        """Returns each cell's heading. `sizes` are those of the groups, or NaN."""
        return {
            key: name if math.isnan(size) else f"{name} (N = {numbers.count(size)})"
            for key, name, size in zip(
                ("cases", "controls"), self.sampling.groups, sizes, strict=True
            )
        }

    def footnote(self, has_means: bool, figures: str = "") -> list[str]:
        figures = figures or ("n (%) exposed" if self.is_list else "n (%)")
        return [
            f"Figures are {figures}{', or mean (SD)' * has_means}, among people with a known value."
        ]

    def texts(self) -> tuple[list[str], list[str]]:
        """Returns the cells that a frame has before the ratios' cells, and those after them."""
        return ["cases", "controls"], []

    def figures(self, rows: Sequence[Row]) -> dict[str, list[Any]]:
        columns = {}
        for group, name in enumerate(self.sampling.group_keys):
            columns[f"{name}_n"] = [float(row.people[group]) for row in rows]
            columns[f"{name}_percent"] = [_share(x.people[group], x.known[group]) for x in rows]
            columns[f"{name}_mean"] = [row.means[group] for row in rows]
            columns[f"{name}_sd"] = [row.deviations[group] for row in rows]
        return columns


class _Risks(_CasesAndControls):
    def cells(self, row: Row) -> dict[str, str]:
        if row.is_of_missing:
            return super().cells(row)
        rates = {"attack_rate": row.people, "attack_rate_unexposed": _unexposed(row)}
        return super().cells(row) | {key: _attack_rate(*people) for key, people in rates.items()}

    def headings(self, sizes: Sequence[float]) -> dict[str, str]:
        if not self.is_list:
            return super().headings(sizes) | {"attack_rate": "Attack rate"}
        return {"attack_rate": "Ill among exposed", "attack_rate_unexposed": "Ill among unexposed"}

    def footnote(self, has_means: bool, figures: str = "") -> list[str]:
        return super().footnote(has_means, "attack rates" if self.is_list else "")

    def texts(self) -> tuple[list[str], list[str]]:
        return super().texts()[0], ["attack_rate", *["attack_rate_unexposed"] * self.is_list]


class _Rates(_CasesAndControls):
    def cells(self, row: Row) -> dict[str, str]:
        events, time = row.people
        if math.isnan(events):
            known = [numbers.number(x, 3) for x in row.means if not math.isnan(x)]
            return {"means": "; ".join(known)}
        cells = {"cases": numbers.count(events), "controls": numbers.amount(time)}
        return cells | {"rate": _rate(events, time), "rate_unexposed": _rate(*_unexposed(row))}

    def headings(self, sizes: Sequence[float]) -> dict[str, str]:
        rates = {"rate": "Rate per 1,000"} | (
            {"rate_unexposed": "In the unexposed"} if self.is_list else {}
        )
        headings = super().headings([math.nan] * 2)
        return headings | ({} if self.has_only_cases else rates) | {"means": "Means"}

    def footnote(self, has_means: bool, figures: str = "") -> list[str]:
        rates = f"Rates are events per 1,000 units of time{', among the exposed' * self.is_list}."
        means = "A numeric variable has two means: at the events, and over the time."
        return ([] if self.has_only_cases else [rates]) + ([means] if has_means else [])

    def texts(self) -> tuple[list[str], list[str]]:
        return [], []

    def figures(self, rows: Sequence[Row]) -> dict[str, list[Any]]:
        events, time = ([float(row.people[group]) for row in rows] for group in (0, 1))
        rates = [math.nan if self.has_only_cases else 10 * _share(*row.people) for row in rows]
        return {"events": events, "time": time, "rate_per_1000": rates}


GROUP_COLUMNS = {CASE_CONTROL: _CasesAndControls, COHORT: _Risks, PERSON_TIME: _Rates}
