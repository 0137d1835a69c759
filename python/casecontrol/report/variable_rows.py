"""The rows of a paper's table for one study's exposure and covariates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from casecontrol.data import Floats, Subjects
from casecontrol.data.columns.column import Column
from casecontrol.data.columns.levels import natural_order
from casecontrol.data.columns.order import evident_order
from casecontrol.data.exposures.exposure_set import ExposureSet
from casecontrol.data.reading import Reading
from casecontrol.data.subjects import subjects_from
from casecontrol.data.variables import as_categories
from casecontrol.errors import InputError
from casecontrol.report.advice import design_of_regression, recommended_for
from casecontrol.report.dose_response import by_level
from casecontrol.report.levels import Levelled
from casecontrol.report.run import Run
from casecontrol.report.table_rows import (
    MISSING,
    NOBODY,
    PER_SCORE,
    PER_UNIT,
    REFERENCE,
    Ratio,
    Row,
    as_pair,
    level_rows,
    only_ratio,
    ratios_by_level,
    ratios_in,
)


class _Variables:
    """Describes each column among the people whose group and set are known."""

    def __init__(self, run: Run, reading: Reading) -> None:
        self.run, self.reading, people = run, reading, reading.people
        weights = people.weights()
        self.rows = people.present() & people.counted()
        self.group = 1 - people.case[self.rows]
        self.weights = None if weights is None else weights[self.rows]
        shared = {
            k: v for k, v in run.runner.options.items() if k in ("firth", "robust", "interval")
        }
        self.runner = run.runner._replace(options=shared)
        self.adjusted = ratios_in(run.leading.result) if run.is_adjusted else {}

    def _tally(self, codes: Any, levels: int) -> Floats:
        """The cases and controls at each level; and last, those at none."""
        cells = 2 * np.where(codes < 0, levels, codes).astype(np.int64)[self.rows] + self.group
        return np.bincount(cells, self.weights, 2 * levels + 2).reshape(-1, 2).astype(float)

    def _alone(self, column: Column) -> Subjects:
        exposures = ExposureSet.of([column._replace(role="exposure", doubts=())])
        changes: dict[str, Any] = {
            "covariates": [],
            "cohort": False,
            "scores": None,
            "ladder": None,
        }
        return subjects_from(replace(self.reading, exposures=exposures, **changes))

    def _regressed(self, column: Column) -> Ratio | None:
        advice = recommended_for(design_of_regression(replace(self.reading, covariates=[])))
        return only_ratio(self.runner.run(advice, self._alone(column)).result)

    def _missing(self, name: str, people: Floats) -> list[Row]:
        return [Row(name, MISSING, as_pair(people))] if people.any() else []

    def of_flag(self, column: Column, is_exposure: bool) -> list[Row]:
        names, sides = column.labels.names(), column.sides or ()
        no, yes = (
            " or ".join(name for name, side in zip(names, sides, strict=True) if side == which)
            or word
            for which, word in [(False, "no"), (True, "yes")]
        )
        *people, missing = self._tally(column.flags(), 2)
        if is_exposure and not self.run.is_adjusted:
            crude = only_ratio(self.run.leading.result)
        else:
            crude = only_ratio(
                self.runner.run(recommended_for("screen"), self._alone(column)).result
            )
        rows = level_rows(
            column.name,
            dict(zip([no, yes], people, strict=True)),
            no,
            {yes: crude} if crude else {},
        )
        if column.name in self.adjusted:
            rows = [
                replace(rows[0], adjusted=REFERENCE),
                replace(rows[1], adjusted=self.adjusted.pop(column.name)),
            ]
        return rows + self._missing(column.name, missing)

    def of_number(self, column: Column, is_exposure: bool) -> list[Row]:
        values, present = column.values[self.rows], column.present()
        known, missing = self._tally(present.astype(np.int8) - 1, 1)
        moments = np.full((2, 2), np.nan)
        for group in np.flatnonzero(known):
            these = (self.group == group) & present[self.rows]
            weights = None if self.weights is None else self.weights[these]
            mean = np.average(values[these], weights=weights)
            squares = np.average((values[these] - mean) ** 2, weights=weights) * known[group]
            moments[:, group] = (
                mean,
                math.sqrt(squares / (known[group] - 1)) if known[group] > 1 else np.nan,
            )
        own = is_exposure and not self.run.is_adjusted
        crude = only_ratio(self.run.leading.result) if own else self._regressed(column)
        adjusted = self.adjusted.pop(column.name, None)
        means, deviations = map(as_pair, moments)
        row = Row(column.name, PER_UNIT, NOBODY, as_pair(known), means, deviations, crude, adjusted)
        return [row, *self._missing(column.name, missing)]

    def _crude_levels(
        self, column: Column, codes: Any, names: Sequence[str], reference: str
    ) -> dict[str, Ratio]:
        found, places = by_level(
            self._alone(column), column.name, codes, names, names.index(reference), self.runner
        )
        ratios = list(ratios_in(found.result).values())
        return {names[level]: ratios[row] for level, row in places.items()}

    def _term(self, name: str, level: str, reference: str) -> Ratio | None:
        """The adjusted ratio of a level, which a formula labels in its own way."""
        labels = [f"{name}: {level} vs {reference}"]
        labels += [f"{function}({name})[T.{level}]" for function in ("C", "factor")]
        return next((self.adjusted.pop(one) for one in labels if one in self.adjusted), None)

    def of_categories(self, column: Column, is_exposure: bool) -> list[Row]:
        levels, name = column.labels, column.name
        entry = next((one for one in self.run.codebook if one.name == name), None)
        names = levels.names()
        *people, missing = self._tally(levels.codes, len(names))
        reference = entry.reference if entry and entry.reference in names else names[0]
        if is_exposure and not self.run.is_adjusted:
            found = ratios_in(self.run.leading.result)
            crude = {
                level: found[term]
                for level in names
                if (term := f"{name}: {level} vs {reference}") in found
            }
        else:
            crude = (
                self._crude_levels(column, levels.codes, names, reference) if len(names) > 1 else {}
            )
        order = names if column.declared else evident_order(names) or natural_order(names)
        rows = level_rows(
            name, {level: people[names.index(level)] for level in order}, reference, crude
        )
        terms = [self._term(name, row.level, reference) for row in rows]
        if any(terms):
            rows = [
                replace(row, adjusted=REFERENCE if row.level == reference else term)
                for row, term in zip(rows, terms, strict=True)
            ]
        return rows + self._missing(name, missing)

    def of_levels(self, column: Column, levels: Levelled) -> list[Row]:
        names, reference, own = (
            levels.names,
            levels.names[levels.reference],
            ratios_by_level(levels),
        )
        *people, missing = self._tally(levels.codes, len(names))
        crude = (
            self._crude_levels(column, levels.codes, names, reference) if levels.adjusted else own
        )
        rows = level_rows(column.name, dict(zip(names, people, strict=True)), reference, crude)
        slope = only_ratio(levels.slope) if levels.slope is not None else None
        if levels.adjusted:
            rows = [
                replace(row, adjusted=REFERENCE if row.level == reference else own.get(row.level))
                for row in rows
            ]
            self.adjusted = {
                k: v for k, v in self.adjusted.items() if k.partition(": ")[0] != column.name
            }
        if slope and levels.scores is not None:
            trend = Row(column.name, PER_SCORE, crude=slope)
            if levels.adjusted:
                scores = np.append(levels.scores, np.nan)[levels.codes]
                alone = self._regressed(Column(column.name, "exposure", "number", scores))
                trend = replace(trend, crude=alone, adjusted=slope)
            rows.append(trend)
        return rows + self._missing(column.name, missing)

    def of(self, column: Column, is_exposure: bool) -> list[Row]:
        if is_exposure and self.run.levels:
            return self.of_levels(column, self.run.levels)
        terms = self.run.leading.result.labels or ()
        starts = (f"{column.name}: ", f"C({column.name})[", f"factor({column.name})[")
        if column.kind != "category" and any(term.startswith(starts) for term in terms):
            column = as_categories(column)
        if (
            column.kind == "category"
            and is_exposure
            and len(terms) == 0
            and not self.run.is_adjusted
        ):
            # A trend that the user named has one ratio for all the levels.
            slope = Row(column.name, PER_SCORE, crude=only_ratio(self.run.leading.result))
            return [*(replace(row, crude=None) for row in self.of_categories(column, True)), slope]
        describe = {"flag": self.of_flag, "number": self.of_number}
        return describe.get(column.kind, self.of_categories)(column, is_exposure)


def rows_of_subjects(run: Run, reading: Reading) -> list[Row]:
    variables, rows = _Variables(run, reading), []
    given = {column.name: column for column in (*reading.exposures, *reading.covariates)}
    for entry in (one for one in run.codebook if one.role in ("exposure", "covariate")):
        column, is_exposure = (
            given.get(entry.name) or reading.variable(entry.name),
            entry.role == "exposure",
        )
        try:
            rows += [
                replace(row, is_exposure=is_exposure) for row in variables.of(column, is_exposure)
            ]
        except InputError:
            # As for a term alone in rows that the whole model does not use.
            continue
    strata = ", ".join(column.name for column in reading.strata)
    of_strata = (f"{strata}: ", f"strata({strata}): ")
    further = {
        term: ratio for term, ratio in variables.adjusted.items() if not term.startswith(of_strata)
    }
    return rows + [Row(term, "", adjusted=ratio) for term, ratio in further.items()]
