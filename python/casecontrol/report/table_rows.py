"""The rows of a paper's table. Every ratio in them is a row of some `compute` call."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Doses, Floats
from casecontrol.data.convert import strata_of
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import subjects_from
from casecontrol.data.tables import pooled
from casecontrol.engine import Result
from casecontrol.engine.method import RATIO
from casecontrol.engine.result import outcome_of
from casecontrol.report.advice import design_of_screen, recommended_for
from casecontrol.report.levels import Levelled
from casecontrol.report.run import Run

MISSING, PER_UNIT, PER_SCORE = "missing", "for each unit", "for each unit of score"
NOBODY = (math.nan, math.nan)


class Ratio(NamedTuple):
    estimate: float
    low: float
    high: float
    log_p: float
    # None for the reference level.
    result: Result | None = None


REFERENCE = Ratio(1.0, math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Row:
    """Each pair is of the cases, and then of the controls."""

    variable: str
    level: str
    people: tuple[float, float] = NOBODY
    # Those who have any value of the variable.
    known: tuple[float, float] = NOBODY
    means: tuple[float, float] = NOBODY
    deviations: tuple[float, float] = NOBODY
    crude: Ratio | None = None
    adjusted: Ratio | None = None
    is_exposure: bool = False
    # In a screen.
    p_adjusted: float = math.nan
    missing: float = math.nan


def ratios_in(result: Result) -> dict[str, Ratio]:
    """By label. A test has none."""
    outcome = outcome_of(result)
    if outcome.scale is not RATIO:
        return {}
    columns = (outcome.column(name).tolist() for name in ("estimate", "low", "high", "log_p_value"))
    labels = result.labels or map(str, range(len(result)))
    return {
        label: Ratio(estimate, low, high, log_p, result)
        for label, estimate, low, high, log_p in zip(labels, *columns, strict=True)
    }


def only_ratio(result: Result) -> Ratio | None:
    return next(iter(ratios_in(result).values()), None)


def as_pair(values: Any) -> tuple[float, float]:
    return float(values[0]), float(values[1])


def level_rows(
    name: str, levels: Mapping[str, Floats], reference: str, ratios: Mapping[str, Ratio]
) -> list[Row]:
    known = as_pair(np.sum(list(levels.values()), axis=0))
    return [
        Row(
            name,
            level,
            as_pair(people),
            known,
            crude=REFERENCE if level == reference else ratios.get(level),
        )
        for level, people in levels.items()
    ]


def ratios_by_level(levels: Levelled) -> dict[str, Ratio]:
    found = list(ratios_in(levels.by_level.result).values())
    return {levels.names[level]: found[row] for level, row in levels.rows.items()}


def rows_of_counts(run: Run, counts: Counts) -> list[Row]:
    ratios = ratios_in(run.leading.result)
    if isinstance(counts, Doses):
        if (levels := run.levels) is None:
            return [
                Row("Exposure", PER_UNIT, crude=ratio, is_exposure=True)
                for ratio in ratios.values()
            ]
        people = dict(zip(levels.names, np.transpose([levels.cases, levels.controls]), strict=True))
        rows = level_rows(
            "Exposure", people, levels.names[levels.reference], ratios_by_level(levels)
        )
        rows += [Row("Exposure", PER_SCORE, crude=only_ratio(levels.slope))] if levels.slope else []
        return [replace(row, is_exposure=True) for row in rows]
    a, b, c, d = pooled(strata_of(counts))
    if counts.is_batch:
        return [
            Row(
                str(i),
                "",
                (a[i], c[i]),
                (a[i] + b[i], c[i] + d[i]),
                crude=ratios.get(str(i)),
                is_exposure=True,
            )
            for i in range(len(counts))
        ]
    people = {"unexposed": np.array([b[0], d[0]]), "exposed": np.array([a[0], c[0]])}
    rows = level_rows(
        "Exposure", people, "unexposed", dict(zip(["exposed"], ratios.values(), strict=False))
    )
    return [replace(row, is_exposure=True) for row in rows]


def rows_of_screen(run: Run, reading: Reading) -> list[Row]:
    """The smallest p-value first."""
    screen = run.screen
    assert screen is not None
    own, crude = list(ratios_in(screen.result).values()), {}
    if run.is_adjusted:
        alone = replace(reading, covariates=[])
        advice = recommended_for(design_of_screen(replace(alone, cohort=False), {}))
        plain = run.runner._replace(options={})
        crude = ratios_in(plain.run_quietly(advice, subjects_from(replace(alone, cohort=False))))
    weights = reading.people.weights()
    everybody = float(
        np.sum(reading.people.present() * (1 if weights is None else np.nan_to_num(weights)))
    )
    rows, labels = [], screen.result.labels or ()
    for i in np.argsort(outcome_of(screen.result).column("log_p_value"), kind="stable").tolist():
        known, ratio = (screen.cases[i], screen.controls[i]), own[i] if own else None
        if ratio is None:
            ratio = Ratio(math.nan, math.nan, math.nan, screen.result.log_p_value[i], screen.result)
        rows.append(
            Row(
                labels[i],
                "",
                (screen.exposed_cases[i], screen.exposed_controls[i]),
                known,
                crude=crude.get(labels[i]) if run.is_adjusted else ratio,
                adjusted=ratio if run.is_adjusted else None,
                is_exposure=True,
                p_adjusted=screen.p_adjusted[i],
                missing=math.nan if reading.by else everybody - sum(known),
            )
        )
    return rows
