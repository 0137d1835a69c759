"""What `compute` returns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from casecontrol.display import numbers
from casecontrol.display.frames import Backend, to_frame, with_subgroup_keys
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine.computed import Computed
from casecontrol.engine.estimates import FIELDS
from casecontrol.engine.measure import is_ratio, restored, stored
from casecontrol.engine.registry import Source
from casecontrol.engine.settings import Alternative
from casecontrol.engine.statuses import STATUSES
from casecontrol.errors import InputError, nearest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    class FloatOrArray(NDArray[np.float64], float):  # type: ignore[misc]
        """For type checkers, which cannot know whether a result is of one study or of a batch."""

        def __lt__(self, other: Any) -> Any: ...
        def __le__(self, other: Any) -> Any: ...
        def __gt__(self, other: Any) -> Any: ...
        def __ge__(self, other: Any) -> Any: ...


_KEYS: tuple[str, ...] = ("method", *FIELDS[:3], "confidence_level", "alternative", *FIELDS[3:])
_KEYS += ("labels", "details", "status", "notes", "provider", "options")


def _field(name: str) -> Any:
    """Returns the property of a field: a float for one study, a read-only array for a batch."""

    def get(self: "Result") -> Any:
        computed = self._computed
        column = computed.figures.fields.get(name)
        if column is None or computed.settings.alternative != "two-sided":
            column = computed.column(name)
        return _read_only(column) if computed.batch else column.item()

    return property(get)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view


def _storable(option: object) -> object:
    """Returns the option, or its repr if it cannot be pickled, as with a plugin's lambda."""
    import pickle

    try:
        pickle.dumps(option)
    except Exception:
        return repr(option)
    return option


class Result(Shown):
    """The result of a method. Its fields are floats for one study, and arrays for a batch.

    A field that the method does not give is NaN.

    Index a batch by position, slice, mask or label.

    Attributes:
        estimate: The point estimate.
        low: The lower confidence limit.
        high: The upper confidence limit.
        p_value: The p-value for `alternative`. It underflows to 0 below about 1e-308.
        log_p_value: The natural log of `p_value`, which does not underflow.
        statistic: The test statistic.
        standard_error: The standard error of the estimate. For a ratio it is that of the log of the
            estimate, except in `or.simple` and `or.simple_half`.
    """

    __slots__ = ("_computed",)

    estimate: "FloatOrArray" = _field("estimate")
    low: "FloatOrArray" = _field("low")
    high: "FloatOrArray" = _field("high")
    p_value: "FloatOrArray" = _field("p_value")
    log_p_value: "FloatOrArray" = _field("log_p_value")
    statistic: "FloatOrArray" = _field("statistic")
    standard_error: "FloatOrArray" = _field("standard_error")

    def __init__(self, computed: Computed) -> None:
        self._computed = computed

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """Returns the state to pickle. Keys may be added, but never removed or renamed."""
        computed = self._computed
        notes = {str(note): rows for note, rows in computed.figures.notes.items()}
        parts: dict[str, Any] = {
            "settings": computed.settings,
            "measure": stored(computed.source.measure),
            "figures": replace(computed.figures, notes=notes, keys=None, losses=None),
            "batch": computed.batch,
        }
        parts["options"] = {name: _storable(value) for name, value in computed.options.items()}
        return None, {
            f"_{name}": part for name, part in (computed.source._asdict() | parts).items()
        }

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        parts = {key.removeprefix("_"): part for key, part in state[1].items()}
        parts["measure"] = restored(parts["measure"])
        source = Source(*(parts.pop(name) for name in Source._fields))
        parts.setdefault("options", {})
        self._computed = Computed(source, **parts)

    @property
    def method(self) -> str:
        """The method's name."""
        return self._computed.source.method

    @property
    def provider(self) -> str:
        """The package that has the method, and its version."""
        return self._computed.source.provider

    @property
    def confidence_level(self) -> float:
        """The confidence level of the interval."""
        return self._computed.settings.confidence_level

    @property
    def alternative(self) -> Alternative:
        """The alternative hypothesis, which sets the side of the test and the interval."""
        return self._computed.settings.alternative

    @property
    def options(self) -> dict[str, Any]:
        """The method's own options, as they were given."""
        return dict(self._computed.options)

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names of the rows: exposures, subgroups or the terms of a model."""
        return self._computed.figures.labels

    @property
    def details(self) -> dict[str, Any]:
        """Further values that are specific to the method, by name."""
        details = self._computed.figures.details
        if not self._computed.source.by_row:
            return dict(details)
        if self._computed.batch:
            return {name: _read_only(column) for name, column in details.items()}
        return {name: column.tolist()[0] for name, column in details.items()}

    @property
    def status(self) -> Any:
        """A `Status` for one study, or an array of them for a batch."""
        if self._computed.is_plainly_ok():
            return STATUSES[0]
        codes = self._computed.status_codes()
        if self._computed.batch:
            return np.array(STATUSES, dtype=object)[codes]
        return STATUSES[codes[0]]

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences that explain this result, or warn about it."""
        if not self._computed.figures.notes and self._computed.is_plainly_ok():
            return ()
        return tuple(self._computed.notes().values())

    def __len__(self) -> int:
        return self._computed.figures.rows

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        if isinstance(index, str):
            labels = self.labels or ()
            if index not in labels:
                hint = nearest(index, labels, "labels")
                raise InputError(f"no row is labelled {index!r}. {hint}")
            index = labels.index(index)
        single = isinstance(index, int | np.integer)
        rows = [range(len(self))[index]] if single else np.arange(len(self))[index]
        return type(self)(self._computed.take(rows, batch=not single))

    def to_dict(self) -> dict[str, Any]:
        """Return every field, ready for JSON: NaN is None, and infinities are "inf" and "-inf"."""
        return {name: numbers.jsonable(getattr(self, name)) for name in _KEYS}

    def to_frame(self, backend: Backend = "polars", *, nan_to_null: bool = False) -> Any:
        """Return a polars, pandas or Arrow frame with one row per study.

        With `by=`, it ends with the columns of the subgroups, for joining. With `nan_to_null`, a
        figure that is missing is null and not NaN.
        """
        keys = self._computed.figures.subgroup_keys
        return to_frame(with_subgroup_keys(self._computed.columns(), keys), backend, nan_to_null)

    def plot(self) -> "Figure":
        """Return a forest plot of the rows. It needs the `plot` extra."""
        from casecontrol.display.plots import forest, plot_label

        computed, scale = self._computed, self._computed.scale
        if scale is None:
            raise InputError(f"{self.method} is a test, so it has no interval to plot")
        names = self.labels or (
            [str(i) for i in range(len(self))] if computed.batch else [self.method]
        )
        title = f"{numbers.capitalised(scale.title)} ({computed.level()})"
        if self.options:
            title += f"\n{plot_label(numbers.options_text(self.options), 70)}"
        estimate, low, high = map(computed.column, FIELDS[:3])
        return forest(names, estimate, low, high, title, scale.null, log=is_ratio(scale))

    def _view(self) -> View:
        computed = self._computed
        headings = [name for name in FIELDS[:3] if name in computed.figures.fields]
        if not headings and "statistic" in computed.figures.fields:
            headings.append("statistic")
        if computed.has_test:
            headings.append("p")

        def row(i: int) -> list[str]:
            number = str(i) if computed.batch else ""
            cells = computed.cells(i)
            return [self.labels[i] if self.labels else number, *(cells[name] for name in headings)]

        grid = Grid.abridged(["", *headings], row, len(self))
        return View(
            f"{numbers.with_options(self.method, self.options)}, {computed.level()}",
            grid,
            self.notes,
        )


def computed_of(result: Result) -> Computed:
    return result._computed  # noqa: SLF001
