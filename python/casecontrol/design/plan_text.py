"""The sentences and the printed table that `Plan` and `Power` share."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from casecontrol.design.rows import varying
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View

# These assumptions get a column only if they differ between scenarios.
_OPTIONAL_TITLES = {"confidence_level": "level", "correlation": "corr.", "dropout": "dropout"}


def study_named(design: str, row: Mapping[str, Any], strata: int = 0) -> str:
    """Returns a phrase such as "a 1:4 matched study"."""
    if design == "sets":
        return f"a 1:{row['controls'] // row['cases']} matched study"
    if design == "strata":
        return f"a study in {numbers.counted(strata, 'stratum', 'strata')}"
    return "an unmatched study"


def group_sizes(cases: int, controls: int) -> str:
    return f"{numbers.counted(cases, 'case')} and {numbers.counted(controls, 'control')}"


def assumptions(design: str, row: Mapping[str, Any]) -> str:
    """Returns the assumed exposure in words, to follow "This assumes"."""
    text = (
        f"exposure in {100 * row['control_exposure']:.4g}% of controls and"
        f" {100 * row['case_exposure']:.4g}% of cases"
    )
    if design != "sets":
        return text
    text += (
        f", and a correlation of {row['correlation']:g} between the exposures of a case and its"
        " control"
    )
    if row["correlation"] and row["controls"] > row["cases"]:
        text += (
            ". As in Dupont (1988), these figures determine how many people in a set are exposed,"
            " and the odds ratio determines the probability that the case is one of them"
        )
    return text


def enrolment_sentence(design: str, row: Mapping[str, Any]) -> str:
    """Returns a sentence on enrolment, with a leading space, or "" if there is no dropout."""
    if not row["dropout"]:
        return ""
    of_sets = " of whole sets" if design == "sets" else ""
    return (
        f" To allow for {numbers.percent(row['dropout'])} dropout{of_sets},"
        f" {row['enrol_cases']:,} cases and {row['enrol_controls']:,} controls will be enrolled."
    )


def plan_view(
    caption: str,
    rows: Sequence[Mapping[str, Any]],
    titles: Mapping[str, str],
    figures: Mapping[str, Sequence[str]],
) -> View:
    """Returns a table of the assumptions, the sample size, the `figures` and the numbers to enrol.

    `titles` names the assumptions that are always shown. `figures` has formatted columns by title.
    """
    titles = {**titles} | {
        name: _OPTIONAL_TITLES[name] for name in varying(rows, *_OPTIONAL_TITLES)
    }
    columns: dict[str, Sequence[str]] = {
        title: [numbers.MISSING if math.isnan(row[name]) else f"{row[name]:.4g}" for row in rows]
        for name, title in titles.items()
    }
    for group in ("cases", "controls"):
        columns[group] = [numbers.count(row[group]) for row in rows]
    columns.update(figures)
    if any(row["dropout"] for row in rows):
        columns["enrol"] = [f"{row['enrol_cases']:,} + {row['enrol_controls']:,}" for row in rows]
    lines = [list(line) for line in zip(*columns.values(), strict=True)]
    notes = dict.fromkeys(note for row in rows for note in row["notes"])
    return View(caption, Grid(list(columns), lines), list(notes))
