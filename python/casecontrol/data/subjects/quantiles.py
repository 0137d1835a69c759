"""Cutting a numeric column into ordered levels, at the quantiles of the controls."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral

import numpy as np

from casecontrol.data.checks import Floats
from casecontrol.data.subjects.columns.column import Column, Override
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.columns.meaning import read_covariate
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.reading import Reading
from casecontrol.errors import InputError

_MOST = 20
_ARGUMENT = "quantiles (--quantiles)"


def with_quantiles(reading: Reading, quantiles: object) -> tuple[Reading, list[str]]:
    """Returns the reading with those columns as levels in any role, and the warnings."""
    if not isinstance(quantiles, Mapping):
        raise InputError("quantiles must map columns to numbers of levels, as in {'bmi': 4}")
    wanted = {reading.snapshot.find(name, _ARGUMENT): k for name, k in quantiles.items()}
    cut = {name: _cut(reading, name, k) for name, k in wanted.items()}
    doubts = [doubt for column in cut.values() for doubt in column.doubts]
    cut = {name: column._replace(doubts=()) for name, column in cut.items()}

    def in_role(column: Column) -> Column:
        if column.name not in cut:
            return column
        if column.role == "covariate":
            return cut[column.name]
        if column.role not in ("strata", "by"):
            raise InputError(f"{_ARGUMENT}: {column.name!r} is given as {column.role}")
        return cut[column.name]._replace(role=column.role, kind="label", sides=None)

    in_role(reading.case)
    exposures = reading.exposures
    if of_exposures := {
        k: x._replace(role="exposure") for k, x in cut.items() if k in exposures.names
    }:
        if exposures.from_matrix:
            raise InputError(f"{_ARGUMENT} takes a frame's columns, and not those of Exposures")
        exposures = exposures.with_columns(of_exposures)
    roles = {role: [*map(in_role, columns)] for role, columns in reading.roles.items()}
    kinds: dict[str, Override] = {**reading.kinds, **dict.fromkeys(cut, "category")}
    return replace(reading, exposures=exposures, roles=roles, kinds=kinds, quantiles=cut), doubts


def _cut(reading: Reading, name: str, wanted: object) -> Column:
    if not isinstance(wanted, Integral) or not 2 <= int(wanted) <= _MOST:
        raise InputError(
            f"{_ARGUMENT}: {name!r} needs a whole number of levels from 2 to {_MOST}, not"
            f" {wanted!r}"
        )
    kind, people, count = reading.kinds.get(name), reading.people, int(wanted)
    column = reading.snapshot.read(name, lambda cells: read_covariate(name, cells, kind))
    if column.refusal:
        raise column.refusal
    if column.kind != "number":
        raise InputError(f"{_ARGUMENT}: {name!r} is not read as a number, so it has no quantiles")
    values, everyone = column.values, column.present() & people.present() & people.counted()
    has_controls = not reading.sampling.follows_up and (people.case == 1).any()
    whose = "the controls" if has_controls else "everyone"
    rows = everyone if whose == "everyone" else everyone & (people.case == 0)
    if not rows.any() or np.isinf(values).any():
        raise InputError(f"{_ARGUMENT}: {name!r} must have values, all finite, among {whose}")
    cuts = np.unique(people.quantiles(values, rows, np.arange(1, count) / count))
    # A level that none of them is in joins the level below it.
    cuts = cuts[np.unique(np.searchsorted(cuts, values[rows]))[1:] - 1]
    if not len(cuts):
        raise InputError(
            f"{_ARGUMENT}: so many of {whose} have the highest value of {name!r} that there is"
            " only one level. Group the values yourself"
        )
    codes = np.where(column.present(), np.searchsorted(cuts, values), -1)
    names = _names(cuts, np.ptp(cuts) or np.ptp(values[rows]))
    medians = [people.quantiles(values, rows & (codes == x), [0.5])[0] for x in range(len(names))]
    doubts = column.doubts
    if len(names) < count:
        doubts += (
            f"Column {name!r} has tied values, so its {count} quantiles make only {len(names)}"
            " levels, of unequal size.",
        )
    return Column(
        name,
        "covariate",
        "category" if len(names) > 2 else "flag",
        levels=Levels(codes, Spellings.of(names), verbatim=True),
        sides=None if len(names) > 2 else (False, True),
        not_a_flag=f"column {name!r} has {len(names)} quantiles: use or.trend or regression",
        declared=True,
        scale=names,
        doubts=doubts,
        notes=column.notes,
        codebook_notes=(f"The levels of {name} are cut at its quantiles among {whose}.",),
        unit="unit of the median",
        medians=tuple(map(float, medians)),
    )


def _names(cuts: Floats, spread: float) -> list[str]:
    """Returns the levels' labels, with enough digits to tell the cuts apart."""
    for digits in range(4, 18):
        texts = [np.format_float_positional(x, digits, False, False, "-") for x in cuts + 0.0]
        error = np.abs(np.array(texts, float) - cuts).max()
        if len({*texts}) == len(texts) and error <= spread / 200:
            break
    return [
        f"<={texts[0]}",
        *(f">{low} to {high}" for low, high in pairwise(texts)),
        f">{texts[-1]}",
    ]
