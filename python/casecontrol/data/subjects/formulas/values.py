"""The value of each factor of a formula, in the rows that the model uses."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas import operators
from casecontrol.data.subjects.formulas.parsing import Expression
from casecontrol.data.subjects.formulas.splines import rcs
from casecontrol.data.subjects.labels import KnotsNote
from casecontrol.data.subjects.variables import MOST_TERMS, Ingredients, too_many_terms
from casecontrol.display.numbers import in_words
from casecontrol.errors import InputError, listed

_LEARN_FROM_DATA = ("bs", "cc", "cr", "cs", "center", "poly", "scale", "standardize")
_STATISTICS = {"mean", "median", "std", "var", "sum", "quantile", "percentile", "qcut", "rank"}
# Knots are placed among at most about this many people.
_MOST_PEOPLE = 5_000_000


class Value(NamedTuple):
    """A factor's value for formulaic to encode, with its levels or its number of columns."""

    values: Any
    levels: list[Any] | None = None
    width: int = 1
    # The frame's column, if the factor is simply that column or its categories.
    column: str | None = None


class Evaluator:
    """Evaluates a formula's factors."""

    def __init__(self, ingredients: Ingredients) -> None:
        self._columns, self._variables, rows, people, self._with_reference = ingredients
        self._rows = rows
        self._people = None if people is None else people[rows]
        self._length = int(np.count_nonzero(rows))
        self._series: dict[str, Any] = {}
        self._categorised: list[tuple[Any, Value]] = []
        self.doubts: list[str] = []
        self.notes: list[str] = []
        self._label = ""
        self._operators = operators.Operators(self._column_of, self.doubts)
        self._functions = TRANSFORMS | {
            name: self._weighted(TRANSFORMS[name]) for name in _LEARN_FROM_DATA
        }
        self._functions |= {"C": self._categories, "factor": self._categories, "pd": pd}
        self._functions |= {
            "rcs": self._weighted(rcs),
            "relevel": self._relevelled,
            "sqrt": np.sqrt,
            "exp10": lambda x: 10.0**x,
        }

    def value(self, label: str, expression: Expression) -> Value:
        if name := expression.lone_column:
            return self._as_a_term(name)
        self._label = label
        used = {node.attr for node in ast.walk(expression.tree) if isinstance(node, ast.Attribute)}
        if self._people is not None and used & _STATISTICS:
            self.doubts.append(
                f"In {label}, the statistic is calculated from the rows, and not from the people"
                " that they stand for. Write its value as a number, or use center() or scale(),"
                " which count people."
            )
        try:
            return self._checked(self._evaluated(expression))
        except InputError:
            raise
        except Exception as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0]
            raise InputError(f"formula: {label} cannot be evaluated: {reason}") from None

    def _as_a_term(self, name: str) -> Value:
        variable = self._variables[name]
        if not isinstance(variable, Levels):
            return Value(variable[self._rows], column=name)
        names = variable.names()
        return Value(
            pd.Series(pd.Categorical.from_codes(variable.codes[self._rows], names)),
            names,
            column=name,
        )

    def _evaluated(self, expression: Expression) -> Any:
        code = operators.rewritten(expression.tree)
        originals = {
            stand_in: self._original_values(name) for stand_in, name in expression.columns.items()
        }
        names = self._functions | {operators.NAME: self._operators}
        with np.errstate(all="ignore"):
            try:
                return eval(code, names | originals)
            except (TypeError, ValueError) as error:
                # A method for numbers, such as astype(float), takes a flag of words as 1 and 0.
                flags = {
                    stand_in: self._operators.flag(values) for stand_in, values in originals.items()
                }
                try:
                    return eval(code, names | flags)
                except (TypeError, ValueError):
                    raise error from None

    def _original_values(self, name: str) -> Any:
        """Returns a column's values in the rows in use. Numbers are floats, to avoid overflow."""
        if name not in self._series:
            column = self._columns[name]
            if column.numbers is not None:
                values = column.numbers[self._rows]
            elif isinstance(column.labels.values, np.ndarray):
                values = np.append(column.labels.values.astype(float), np.nan)[
                    column.labels.codes[self._rows]
                ]
            else:
                values = np.array([*column.labels.names(), None], object)[
                    column.labels.codes[self._rows]
                ]
            self._series[name] = pd.Series(values, dtype=values.dtype, name=name)
        return self._series[name]

    def _column_of(self, values: Any) -> Column | None:
        return next(
            (self._columns[name] for name, series in self._series.items() if series is values), None
        )

    def _weighted(self, transform: Any) -> Callable[..., Any]:
        """Returns `transform` with its centre or knots taken from people, and not from rows."""

        def weighted(values: Any, *arguments: Any, **options: Any) -> Any:
            sizes = [*arguments[:1], options.get("df"), options.get("degree")]
            largest = max(size if isinstance(size, int) else 0 for size in sizes)
            if largest > MOST_TERMS:
                raise too_many_terms(largest)
            values, state = np.asarray(values, float), dict[str, Any]()
            if self._people is not None:
                times = np.ceil(self._people * min(1, _MOST_PEOPLE / self._people.sum()))
                transform(np.repeat(values, times.astype(int)), *arguments, _state=state, **options)
            result = transform(values, *arguments, _state=state, **options)
            if transform is rcs:
                knots = in_words([f"{knot:.6g}" for knot in state["knots"]])
                self.notes.append(KnotsNote(f"The knots of {self._label} are at {knots}."))
            return result

        return weighted

    def _categories(
        self, values: Any, contrasts: Any = None, *, levels: Any = None, **options: Any
    ) -> Any:
        """Returns what formulaic's `C` does, with the model's order of levels and no value lost."""
        column = self._column_of(values)
        if (
            column
            and column.name in self._with_reference
            and not (contrasts is None and levels is None)
        ):
            raise ValueError("it sets its own reference, so leave the column out of reference=")
        categorical = _categorical(values)
        order = list(categorical.categories)
        if levels is not None:
            if unlisted := [level for level in order if level not in list(levels)]:
                raise ValueError(f"levels= lacks {listed(unlisted)}")
            order = list(levels)
        elif column and (column.levels is not None or column.name in self._with_reference):
            order = self._in_order(column, order, reference_first=contrasts is None)
        marked = TRANSFORMS["C"](pd.Series(categorical.set_categories(order)), contrasts, **options)
        self._categorised.append(
            (marked, Value(marked, order, column=column.name if column else None))
        )
        return marked

    def _relevelled(self, values: Any, ref: object) -> Any:
        """Returns what R's `relevel` does. `ref` is a level's name, or its position from 1."""
        known = any(values is marked for marked, _ in self._categorised)
        marked = values if known else self._categories(values)
        value = next(value for other, value in self._categorised if other is marked)
        if value.column in self._with_reference:
            raise ValueError("it sets its own reference, so leave the column out of reference=")
        levels = list(value.levels or ())
        names = [*map(shown, levels)]
        place = Levels(np.empty(0), np.array(names, object)).find(ref)
        if isinstance(ref, int) and 1 <= ref <= len(levels):
            if place not in (None, ref - 1):
                raise ValueError(f"ref={ref} may be a level or a position. Put the level in quotes")
            place = ref - 1
        if place is None:
            raise ValueError(f"it has no level {ref!r}. Its levels are {listed(names)}")
        order = [levels.pop(place), *levels]
        marked = TRANSFORMS["C"](pd.Series(pd.Categorical(marked.__wrapped__, order)))
        self._categorised.append((marked, Value(marked, order, column=value.column)))
        return marked

    def _in_order(self, column: Column, levels: list[Any], reference_first: bool) -> list[Any]:
        variable = self._variables[column.name]
        if isinstance(variable, Levels) and reference_first:
            names = variable.names()
        else:
            names = column.labels.names()
            if column.sides:
                names = [name for _, name in sorted(zip(column.sides, names, strict=True))]
        places: dict[object, int] = {name: place for place, name in enumerate(names)}
        if "True" in places:
            places |= {"0": places.get("False", 0), "1": places["True"]}
        ranks = {level: places.get(level, places.get(shown(level), 0)) for level in levels}
        # A subgroup may lack the reference that the user named.
        lacks = reference_first and column.name in self._with_reference and 0 not in ranks.values()
        return names[:lacks] + sorted(levels, key=ranks.__getitem__)

    def _checked(self, result: Any) -> Value:
        for marked, value in self._categorised:
            if result is marked:
                return self._without_gaps(value, result.__wrapped__)
        unwrapped = getattr(result, "__wrapped__", result)
        if isinstance(unwrapped, pd.Series | pd.DataFrame) and not unwrapped.index.equals(
            pd.RangeIndex(self._length)
        ):
            raise ValueError("it must keep the rows, and their order")
        if isinstance(unwrapped, dict):
            return Value(result, width=len(unwrapped))
        if np.ndim(unwrapped) == 0 or len(unwrapped) != self._length:
            raise ValueError("it must have a value for each row")
        if np.ndim(unwrapped) == 2:
            return Value(result, width=np.shape(unwrapped)[1])
        values = pd.Series(unwrapped).infer_objects()
        if values.dtype.kind in "biuf":
            return Value(values.to_numpy(float, na_value=np.nan))
        if isinstance(result, FactorValues) or values.dtype.kind in "OUS":
            categories = pd.Series(_categorical(values))
            return self._without_gaps(
                Value(categories, list(categories.cat.categories)), categories
            )
        raise ValueError("it must give numbers, text, or True and False")

    def _without_gaps(self, value: Value, categories: Any) -> Value:
        """Returns `value`, or raises if a row has no level: it would be fitted as the reference."""
        if len(categories) != self._length:
            raise ValueError("it must have a value for each row")
        if (gaps := categories.isna().to_numpy()).any():
            raise ValueError(f"it has no level for row {np.flatnonzero(self._rows)[gaps.argmax()]}")
        return value


def _categorical(values: Any) -> Any:
    """Returns a categorical of the levels that occur, with whole numbers as "2", not "2.0"."""
    categorical = pd.Categorical(pd.Series(values)).remove_unused_categories()
    levels = categorical.categories
    if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all() and (levels % 1 == 0).all():
        return categorical.rename_categories(levels.astype(np.int64))
    return categorical
