"""Cases and controls at several levels of an exposure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from casecontrol.data.checks import Array, Floats, as_array, check_size, checked_counts
from casecontrol.data.counts import Cell, Counts, Held, as_floats, held, holding
from casecontrol.data.order import evident_order
from casecontrol.data.spelling import as_decimals, meaning_of, number_in, shown
from casecontrol.data.tables import Strata
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, View
from casecontrol.errors import InputError, listed, warn

Scores = Mapping[Any, float] | ArrayLike


def checked_scores(scores: Scores, names: Sequence[str]) -> tuple[float, ...]:
    """Returns one score per level, from a list in level order or a mapping from level names."""
    index = getattr(scores, "index", None)
    if not (index is None or callable(index) or type(index).__name__ == "RangeIndex"):
        scores = dict(zip(index, np.asarray(scores).tolist(), strict=True))
    if isinstance(scores, Mapping):
        by_spelling = {shown(name): score for name, score in scores.items()}
        by_meaning = {meaning_of(name): score for name, score in scores.items()}
        if unscored := [name for name in names if meaning_of(name) not in by_meaning]:
            raise InputError(
                f"scores (--scores) has no score for {listed(unscored)}: give one score for each"
                " level"
            )
        scores = [by_spelling.get(name, by_meaning[meaning_of(name)]) for name in names]
    try:
        values = as_decimals(np.asarray(scores))
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(
            f"scores (--scores) must be {len(names)} finite numbers, one for each of"
            f" {listed(names)}, in that order"
        )
    return tuple(values.tolist())


class Doses(Counts):
    """Cases and controls at each level of an exposure, in one table, strata or matched sets.

    The last axis indexes the levels. An axis before it indexes the strata, and an axis before that
    indexes the studies of a batch.

    Args:
        cases: The number of cases at each level.
        controls: The number of controls at each level.
        scores: A number for each level; 0, 1, 2 and so on by default.
        labels: The levels' names.
        repeats: How many strata have each table.

    >>> Doses([48, 38, 5], [170, 144, 78], labels=["none", "light", "heavy"])
    Doses
    level  score  cases  controls
    none       0     48       170
    light      1     38       144
    heavy      2      5        78
    """

    __slots__ = ()
    cases, controls = map(Cell, range(2))

    def __init__(
        self,
        cases: ArrayLike,
        controls: ArrayLike,
        scores: Scores | None = None,
        *,
        labels: Sequence[Any] | None = None,
        repeats: ArrayLike | None = None,
    ) -> None:
        named = {"cases": cases, "controls": controls}
        arrays, batch, _ = checked_counts(named, ["row", "stratum", "level"], False)
        levels = arrays[0].shape[2]
        if levels < 2:
            raise InputError("cases and controls must have counts for at least two levels")
        if repeats is not None:
            (times,), _, _ = checked_counts({"repeats": repeats}, ["row", "stratum"], False)
            if times.shape[1] != arrays[0].shape[1] or len(times) not in (1, len(arrays[0])):
                shape = as_array("repeats", repeats).shape
                raise InputError(f"repeats has shape {shape}: give one number for each stratum")
            arrays = (*arrays, np.broadcast_to(times, arrays[0].shape[:2]))
        check_size(list(named), arrays[:2], 1 if repeats is None else arrays[2][..., None])
        names = None if labels is None else tuple(map(shown, labels))
        if names is not None and not len(names) == len({*names}) == levels:
            raise InputError(f"labels must have a different name for each of the {levels} levels")
        if names and scores is None:
            _warn_of_default_scores(names)
        default_scores = tuple(map(float, range(levels)))
        level_scores = (
            default_scores
            if scores is None
            else checked_scores(scores, names or [*map(shown, default_scores)])
        )
        self._held = Held(
            arrays if batch else tuple(map(as_floats, arrays)), batch, False, (level_scores, names)
        )

    @property
    def cells(self) -> tuple[Floats, Floats]:  # type: ignore[override]
        """The cases and the controls, as floats by study, stratum and level."""
        return as_floats(self._held.arrays[0]), as_floats(self._held.arrays[1])

    @property
    def scores(self) -> Floats:
        """Each level's score."""
        return np.array(_dose_scale(self)[0])

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The levels' names."""
        return _dose_scale(self)[1]

    @property
    def repeats(self) -> Any:
        """How many strata have each table."""
        return self._held.as_given(repeats_of_doses(self))

    def total(self, terms: ArrayLike) -> Floats:
        """Return the sum of `terms` over each study's strata, counting repeats and skipping NaN."""
        terms = np.ascontiguousarray(np.asarray(terms) * repeats_of_doses(self), dtype=float)
        sums: Floats = np.where(np.isnan(terms), 0.0, terms).sum(axis=1)
        return sums

    def with_scores(self, scores: Scores) -> "Doses":
        """Returns the same counts with other scores, by the levels' names or in their order."""
        checked = checked_scores(scores, level_names(self))
        return doses_from(self._held.arrays, checked, self.labels, self.is_batch)

    def by_level(self) -> Strata:
        """Return a batch that compares each later level with the first, for each study in turn.

        A matched set then counts only if it has people at both levels. Regression uses every set.
        """
        (cases, controls), arrays = self.cells, self._held.arrays
        studies, strata, levels = cases.shape

        def rows(counts: Array) -> Floats:
            spread = np.broadcast_to(counts, (studies, strata, levels - 1))
            return as_floats(spread.transpose(0, 2, 1).reshape(-1, strata))

        parts = [cases[..., 1:], cases[..., :1], controls[..., 1:], controls[..., :1]]
        return holding(Strata, Held(tuple(map(rows, parts + [x[..., None] for x in arrays[2:]]))))

    def _view(self) -> View:
        cases, controls = pooled_doses(self)
        names = level_names(self)
        if self.is_batch:

            def study(i: int) -> list[str]:
                return [str(i), *(" ".join(map(numbers.count, x[i])) for x in (cases, controls))]

            grid = Grid.abridged(["row", "cases", "controls"], study, len(self))
            return View(f"Doses at {listed(names, 6)}, a batch of {len(self):,}", grid)

        def level(i: int) -> list[str]:
            return [
                names[i],
                f"{self.scores[i]:g}",
                *(numbers.count(x[0, i]) for x in (cases, controls)),
            ]

        strata = float(repeats_of_doses(self).sum())
        caption = "Doses" if strata == 1 else f"Doses, summed over {numbers.count(strata)} strata"
        return View(
            caption, Grid.abridged(["level", "score", "cases", "controls"], level, len(names))
        )


def _warn_of_default_scores(names: Sequence[str]) -> None:
    values = [number_in(name) for name in names]
    uneven = None not in values and (np.diff(np.array(values, float)) != 1).any()
    if uneven or (evident_order(names) or [*names]) != [*names]:
        warn(
            f"The levels {listed(names)} were scored 0, 1, 2 and so on, in the order given, but"
            " their labels suggest other scores. To set the scores, give scores= (--scores)."
        )


def _dose_scale(doses: Doses) -> tuple[tuple[float, ...], tuple[str, ...] | None]:
    scores, names = held(doses).labels or ((), None)
    return scores, names


def level_names(doses: Doses) -> tuple[str, ...]:
    return doses.labels or tuple(map(shown, doses.scores))


def repeats_of_doses(doses: Doses) -> Array:
    """Returns the repeats with one row per study, even if there is only one study."""
    arrays = held(doses).arrays
    return arrays[2] if len(arrays) > 2 else np.ones(arrays[0].shape[:2])


def pooled_doses(doses: Doses) -> tuple[Floats, Floats]:
    """Returns the cases and the controls by study and level, summed over the strata."""
    cases, controls = ((x * repeats_of_doses(doses)[..., None]).sum(axis=1) for x in doses.cells)
    return cases, controls


def doses_from(
    arrays: Sequence[Array], scores: Sequence[float], names: Sequence[str] | None, batch: bool
) -> Doses:
    """Builds `Doses` without the constructor's checks."""
    dose_scale = tuple(scores), None if names is None else tuple(names)
    return holding(Doses, Held(tuple(map(as_floats, arrays)), batch, False, dose_scale))
