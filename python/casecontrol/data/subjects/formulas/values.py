"""The value of each factor of a formula, in the rows that the model uses."""

import ast
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS

from casecontrol.data.checks import Floats, Mask
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.column import Column
from casecontrol.data.subjects.columns.levels import Levels
from casecontrol.data.subjects.formulas import operators
from casecontrol.data.subjects.formulas.parsing import Expression
from casecontrol.data.subjects.variables import MOST_TERMS, Variable, too_many_terms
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
    """Evaluates a formula's factors.

    `variables` are the `columns` as model variables, and `people` are the rows' weights.
    """

    def __init__(
        self,
        columns: Mapping[str, Column],
        variables: Mapping[str, Variable],
        rows: Mask,
        people: Floats | None,
        with_reference: set[str],
    ) -> None:
        self._columns, self._variables, self._rows = columns, variables, rows
        self._people = None if people is None else people[rows]
        self._with_reference = with_reference
        self._length = int(np.count_nonzero(rows))
        self._own: dict[str, Any] = {}
        self._categorised: list[tuple[Any, Value]] = []
        self.doubts: list[str] = []
        self._operators = operators.Operators(self._column_of, self.doubts)
        self._functions = TRANSFORMS | {
            name: self._weighted(TRANSFORMS[name]) for name in _LEARN_FROM_DATA
        }
        self._functions |= {"C": self._categories, "factor": self._categories, "pd": pd}
        self._functions |= {
            "relevel": self._relevelled,
            "sqrt": np.sqrt,
            "exp10": lambda x: 10.0**x,
        }

    def value(self, label: str, expression: Expression) -> Value:
        if name := expression.lone_column:
            return self._as_a_term(name)
        used = {node.attr for node in ast.walk(expression.tree) if isinstance(node, ast.Attribute)}
        if self._people is not None and used & _STATISTICS:
            self.doubts.append(
                f"In {label}, the statistic is of the rows, and not of the people that they stand"
                " for. Write its value, or use center() or scale(), which count people."
            )
        try:
            return self._checked(self._evaluated(expression))
        except InputError:
            raise
        except Exception as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0]
            raise InputError(f"formula: {label} cannot be worked out: {reason}") from None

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
        own = {stand_in: self._own_values(name) for stand_in, name in expression.columns.items()}
        names = self._functions | {operators.NAME: self._operators}
        with np.errstate(all="ignore"):
            try:
                return eval(code, names | own)
            except (TypeError, ValueError) as error:
                # A method for numbers, such as astype(float), takes a flag of words as 1 and 0.
                flags = {stand_in: self._operators.flag(values) for stand_in, values in own.items()}
                try:
                    return eval(code, names | flags)
                except (TypeError, ValueError):
                    raise error from None

    def _own_values(self, name: str) -> Any:
        """Numbers are floats, so that no power overflows."""
        if name not in self._own:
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
            self._own[name] = pd.Series(values, dtype=values.dtype, name=name)
        return self._own[name]

    def _column_of(self, values: Any) -> Column | None:
        return next((self._columns[name] for name, own in self._own.items() if own is values), None)

    def _weighted(self, transform: Any) -> Callable[..., Any]:
        """Learns its centre or its knots from the people that the rows stand for."""

        def weighted(values: Any, *arguments: Any, **options: Any) -> Any:
            sizes = [*arguments[:1], options.get("df"), options.get("degree")]
            if most := max(
                size if isinstance(size, int) and size > MOST_TERMS else 0 for size in sizes
            ):
                raise too_many_terms(most)
            values, state = np.asarray(values, float), dict[str, Any]()
            if self._people is not None:
                times = np.ceil(self._people * min(1, _MOST_PEOPLE / self._people.sum()))
                transform(np.repeat(values, times.astype(int)), *arguments, _state=state, **options)
            return transform(values, *arguments, _state=state, **options)

        return weighted

    def _categories(
        self, values: Any, contrasts: Any = None, *, levels: Any = None, **options: Any
    ) -> Any:
        """Formulaic's `C`, with the model's own order of levels, and no value lost."""
        column = self._column_of(values)
        if (
            column
            and column.name in self._with_reference
            and not (contrasts is None and levels is None)
        ):
            raise ValueError("it sets its own reference, so leave the column out of reference=")
        found = _categorical(values)
        order = list(found.categories)
        if levels is not None:
            if strays := [level for level in order if level not in list(levels)]:
                raise ValueError(f"levels= lacks {listed(strays)}")
            order = list(levels)
        elif column and (column.levels is not None or column.name in self._with_reference):
            order = self._in_order(column, order, reference_first=contrasts is None)
        marked = TRANSFORMS["C"](pd.Series(found.set_categories(order)), contrasts, **options)
        self._categorised.append(
            (marked, Value(marked, order, column=column.name if column else None))
        )
        return marked

    def _relevelled(self, values: Any, ref: object) -> Any:
        """R's `relevel`: the reference is a level's name, or its position from 1."""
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
            raise ValueError(f"it has no level {ref!r}, only {listed(names)}")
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
        places |= (
            {"0": places.get("False", 0), "1": places.get("True", 0)} if "True" in places else {}
        )
        ranks = {level: places.get(level, places.get(shown(level), 0)) for level in levels}
        # A subgroup may lack the reference that the user named.
        lacks = reference_first and column.name in self._with_reference and 0 not in ranks.values()
        return names[:lacks] + sorted(levels, key=ranks.__getitem__)

    def _checked(self, found: Any) -> Value:
        for marked, value in self._categorised:
            if found is marked:
                return self._without_gaps(value, found.__wrapped__)
        plain = getattr(found, "__wrapped__", found)
        if isinstance(plain, pd.Series | pd.DataFrame) and not plain.index.equals(
            pd.RangeIndex(self._length)
        ):
            raise ValueError("it must keep the rows, and their order")
        if isinstance(plain, dict):
            return Value(found, width=len(plain))
        if np.ndim(plain) == 0 or len(plain) != self._length:
            raise ValueError("it must have a value for each row")
        if np.ndim(plain) == 2:
            return Value(found, width=np.shape(plain)[1])
        values = pd.Series(plain).infer_objects()
        if values.dtype.kind in "biuf":
            return Value(values.to_numpy(float, na_value=np.nan))
        if isinstance(found, FactorValues) or values.dtype.kind in "OUS":
            categories = pd.Series(_categorical(values))
            return self._without_gaps(
                Value(categories, list(categories.cat.categories)), categories
            )
        raise ValueError("it must give numbers, truth values or text")

    def _without_gaps(self, value: Value, categories: Any) -> Value:
        """Returns `value`, or raises if a row has no level: it would be fitted as the reference."""
        if len(categories) != self._length:
            raise ValueError("it must have a value for each row")
        if (gaps := categories.isna().to_numpy()).any():
            raise ValueError(f"it has no level for row {np.flatnonzero(self._rows)[gaps.argmax()]}")
        return value


def _categorical(values: Any) -> Any:
    """Returns a categorical of the levels that occur, with whole numbers as "2", not "2.0"."""
    found = pd.Categorical(pd.Series(values)).remove_unused_categories()
    levels = found.categories
    if levels.dtype.kind == "f" and (np.abs(levels) < 2**53).all() and (levels % 1 == 0).all():
        return found.rename_categories(levels.astype(np.int64))
    return found
