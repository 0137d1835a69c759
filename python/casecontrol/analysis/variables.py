"""Each exposure and covariate as an analysis takes it: its levels, reference and counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.facts import FEWEST_FOR_WALD
from casecontrol.analysis.study_type import Exposure
from casecontrol.data import Counts, Doses, Floats, Mask
from casecontrol.data.checks import Array
from casecontrol.data.convert import strata_of
from casecontrol.data.doses import level_names, pooled_doses
from casecontrol.data.order import evident_order, natural_order, unexposed_level
from casecontrol.data.subjects.columns.column import FEW_VALUES, Column, for_each
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.dose_counts import exposure_dose_scale
from casecontrol.data.subjects.exposures.exposure_set import ExposureSet
from casecontrol.data.subjects.people import People
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.scores import DoseScale, refuse_suspect_values
from casecontrol.data.subjects.variables import as_categories
from casecontrol.data.tables import pooled
from casecontrol.errors import InputError, listed

# A number with more values than this is a measurement, which gets a ratio for each unit.
MOST_LEVELS_SHOWN = 12
_UNKNOWN = (np.nan, np.nan)


class Summary(NamedTuple):
    """A variable's summary figures. Each pair holds the cases first, and then the controls."""

    # A pair for each level. A number has one level.
    people: Floats
    missing: Any = (0.0, 0.0)
    means: Any = _UNKNOWN
    deviations: Any = _UNKNOWN


class Basis(Enum):
    """Why a level is the reference."""

    # The user named it, or the levels have an order.
    CHOSEN = auto()
    # Its name means no exposure.
    MEANING = auto()
    SORTING = auto()
    FORMULA = auto()


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    kind: Exposure
    # In the order of a table. A flag's reference comes first, and a number has none.
    levels: list[str]
    reference: str
    # By subgroup, and under "" for the whole study.
    summaries: Mapping[str, Summary] = field(default_factory=dict)
    scores: tuple[float, ...] | None = None
    unit: str = ""
    # For `Subjects`: the column, and each row's level or -1.
    column: Column | None = None
    codes: Array | None = None
    basis: Basis = Basis.CHOSEN

    @property
    def has_levels(self) -> bool:
        return self.kind in (Exposure.LEVELS, Exposure.ORDERED)

    @property
    def single_contrast(self) -> tuple[str, str]:
        """The level and the reference of a ratio that stands for the whole variable."""
        if self.kind is Exposure.FLAG:
            return self.levels[1], self.reference
        return for_each(self.unit or ("unit of score" if self.has_levels else "")), ""

    @property
    def is_per_unit(self) -> bool:
        return self.kind is Exposure.NUMBER and not self.unit

    @property
    def is_numeric(self) -> bool:
        """Whether its own values are numbers, as those of `Doses` are."""
        return self.column is None or self.column.kind == "number"

    @property
    def name_in_models(self) -> str:
        return self.name if self.column else "level"

    @cached_property
    def informative_share(self) -> float:
        """For a number, about what share of the people are on each side of its slope."""
        if self.kind is not Exposure.NUMBER or self.column is None:
            return 1.0
        values = self.column.values[np.isfinite(self.column.values)]
        squares = (values - values.mean()) ** 2 if len(values) else values
        # A normal variable has a kurtosis of 3. With a larger one, a few people decide the slope.
        return min(3 * squares.mean() ** 2 / np.mean(squares**2), 1) / 2 if squares.any() else 0.0

    @property
    def is_sparse(self) -> bool:
        """Whether some level has, or would by chance have, few cases or few controls."""
        people, column = self.summaries[""].people, self.column
        groups, sizes = people.sum(axis=0), people.sum(axis=1)
        if column and column.kind == "number" and len(known := column.values[column.present()]):
            sizes = np.append(sizes, groups.sum() * np.mean(known != np.median(known)))
        expected = sizes.min() * groups.min() / max(groups.sum(), 1)
        return bool(min(expected, people.min()) < FEWEST_FOR_WALD)

    @property
    def as_levels(self) -> Column:
        assert self.codes is not None
        levels = Levels(self.codes, np.array(self.levels, object), verbatim=True)
        return Column(self.name, "exposure", "category", levels=levels)

    @property
    def as_scores(self) -> Column:
        scores = np.array([*(self.scores or ()), np.nan])[self.codes]
        return Column(self.name, "exposure", "number", scores)


def _level_named(name: str, levels: list[str], wanted: object) -> str:
    place = Levels(np.empty(0), np.array(levels, object)).find(wanted)
    if place is None:
        raise InputError(
            f"reference (--reference): {name!r} has no level {wanted!r}. Its levels are"
            f" {listed(levels)}"
        )
    return levels[place]


def in_table_order(names: list[str]) -> list[str]:
    return evident_order(names) or natural_order(names)


def with_reference(flag: Column, wanted: object) -> Column:
    """Returns the binary column, with its levels exchanged if "yes" is to be the reference."""
    names, sides = flag.labels.names(), flag.sides or ()
    side = sides[names.index(_level_named(flag.name, names, wanted))]
    if sides.count(side) > 1 or len(sides) > 2:
        raise InputError(
            f"reference (--reference): {flag.name!r} groups the values {listed(names)} into exposed"
            " and unexposed. To compare each value with a reference, leave out exposed_value"
            " (--exposed-value)"
        )
    return flag._replace(sides=tuple(other != side for other in sides))


def with_references(exposures: ExposureSet, references: Mapping[str, object]) -> ExposureSet:
    """Returns the exposures, with each named binary one as `with_reference` gives it."""
    turned = {name: with_reference(exposures.named(name), x) for name, x in references.items()}
    return exposures.with_columns(turned)


def variable_of(column: Column, reference: str | None) -> Variable:
    """Returns the variable as a model uses it.

    `reference` is the model's reference level, if the model uses the column by level.
    """
    if column.kind == "flag" or (column.sides and column.role == "exposure" and not reference):
        column = column if reference is None else with_reference(column, reference)
        named = list(zip(column.labels.names(), column.sides or (), strict=True))
        no, yes = (
            " or ".join(name for name, side in named if side == which) or word
            for which, word in [(False, "no"), (True, "yes")]
        )
        return Variable(
            column.name, Exposure.FLAG, [no, yes], no, column=column, codes=column.flags()
        )
    if column.kind == "number" and reference is None:
        codes = column.present().astype(np.int8) - 1
        return Variable(
            column.name, Exposure.NUMBER, [], "", unit=column.unit, column=column, codes=codes
        )
    levels = as_categories(column).labels
    names = levels.names()
    if not column.declared:
        places = {name: place for place, name in enumerate(names)}
        names = in_table_order(names)
        levels = levels.in_order([places[name] for name in names])
    if reference not in names:
        reference = next(iter(names), "")
    return Variable(
        column.name, Exposure.LEVELS, names, reference, column=column, codes=levels.codes
    )


def few_levels(reading: Reading) -> DoseScale | None:
    """Returns the one exposure's levels, if they are few enough for each to have a ratio."""
    column = reading.exposures[0]
    if reading.is_binary or column.refusal:
        return None
    if not reading.covariates and not reading.dose_scale and column.name not in reading.kinds:
        refuse_suspect_values(column, reading.snapshot)
        if column.kind == "category" and len(column.labels.values) > FEW_VALUES:
            raise InputError(column.not_a_flag)
    if column.kind == "number" and not reading.dose_scale:
        # The first rows are enough to recognise most measurements, which saves sorting them all.
        values = column.values[column.present()]
        if any(len(np.unique(part)) > MOST_LEVELS_SHOWN for part in (values[:100], values)):
            return None
    try:
        dose_scale = exposure_dose_scale(reading, 0)
    except InputError:
        return None
    return dose_scale if 2 < len(dose_scale.names) <= FEW_VALUES else None


def variable_by_level(reading: Reading, dose_scale: DoseScale, wanted: object) -> Variable:
    """Returns the exposure as a variable with levels.

    The reference is the level that the user chose. Without one, it is the lowest level of an
    ordered scale, and otherwise the codebook's reference.
    """
    column = reading.exposures[0]
    variable = Variable(
        column.name,
        Exposure.ORDERED if dose_scale.ordered else Exposure.LEVELS,
        dose_scale.names,
        "",
        scores=dose_scale.scores if dose_scale.ordered else None,
        unit=column.unit,
        column=column,
        codes=dose_scale.codes,
    )
    if wanted is not None:
        return replace(variable, reference=_level_named(column.name, dose_scale.names, wanted))
    in_order = variable.as_levels
    if column.kind == "category" and (not dose_scale.ordered or column.has_chosen_order):
        in_order = column
    first = reading.reference(in_order, reading.complete([column, *reading.covariates]))
    return replace(variable, reference=in_order.labels.name(first or 0))


def against_the_unexposed(variable: Variable) -> Variable:
    """Returns an exposure whose reference came from sorting, with its lowest level instead."""
    unexposed = unexposed_level(variable.levels) or (evident_order(variable.levels) or [""])[0]
    if variable.is_numeric or (variable.column and variable.column.labels.are_numbers):
        # These are codes, which have no order.
        unexposed = unexposed_level(variable.levels) or ""
    if unexposed and variable.summaries[""].people[variable.levels.index(unexposed)].any():
        return replace(variable, reference=unexposed, basis=Basis.MEANING)
    return replace(variable, basis=Basis.SORTING)


def summarised(variable: Variable, people: People, subgroups: Mapping[str, Array]) -> Variable:
    """Returns the variable with summaries of the people whose group and set are known."""
    rows = people.present() & people.counted()
    summaries = {"": summary_of(variable, people, rows, slice(None))}
    summaries |= {name: summary_of(variable, people, rows, x) for name, x in subgroups.items()}
    return replace(variable, summaries=summaries)


def summary_of(variable: Variable, people: People, known: Mask, rows: Any) -> Summary:
    assert variable.codes is not None
    people, known, levels = people.take(rows), known[rows], max(len(variable.levels), 1)
    totals = people.totals_by(variable.codes[rows], levels, known)
    if variable.kind is not Exposure.NUMBER or variable.column is None:
        return Summary(totals[:-1], totals[-1])
    moments = people.means_and_deviations(variable.column.values[rows], known)
    return Summary(totals[:-1], totals[-1], *moments)


def variable_of_counts(counts: Counts, wanted: object) -> Variable:
    """Returns the exposure of one study of counts, as a variable."""
    if not isinstance(counts, Doses):
        a, b, c, d = (float(cell[0]) for cell in pooled(strata_of(counts)))
        summary = Summary(np.array([[b, d], [a, c]]))
        return Variable(
            "Exposure", Exposure.FLAG, ["unexposed", "exposed"], "unexposed", {"": summary}
        )
    names, people = [*level_names(counts)], np.concatenate(pooled_doses(counts)).T
    first = names[int(people.any(axis=1).argmax())]
    reference = first if wanted is None else _level_named("level", names, wanted)
    scores = tuple(counts.scores.tolist())
    return Variable("Exposure", Exposure.ORDERED, names, reference, {"": Summary(people)}, scores)
