"""A column as numbers or as texts, whatever its library and storage type."""

import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from casecontrol.data.checks import Array, Codes, Mask
from casecontrol.data.forking import polars_would_hang
from casecontrol.data.spelling import MISSING_WORDS, as_decimals, folded, number_in, shown
from casecontrol.data.subjects.columns.spellings import END, Spellings

if TYPE_CHECKING:
    import polars as pl


class Numbers(NamedTuple):
    """A numeric column. Integers stay integers, since floats would merge long identifiers."""

    values: Array
    # Which rows have a value, or None if all do. `values` is meaningless in the other rows.
    present: Mask | None


class Texts(NamedTuple):
    """A text column: each row's index into the distinct `spellings`, which are as typed."""

    codes: Codes
    spellings: Spellings
    # Whether the frame says that these are categories, and in what order if it gives one.
    categorical: bool = False
    order: Sequence[str] | None = None
    temporal: bool = False
    # Whether that order is from the least to the most.
    ordered: bool = False
    # If the texts are a file's labels, the code of each.
    label_codes: Mapping[str, Any] | None = None


Cells: TypeAlias = Numbers | Texts


def recoded(codes: Array, places: Any, dtype: type = np.int64) -> Array:
    """Returns `places[code]` for each row, keeping -1 for a missing value."""
    new_codes: Array = np.append(np.asarray(places, dtype), np.full(1, -1, dtype))[codes]
    return new_codes


def _texts(texts: Spellings) -> Texts:
    codes, examples = texts.ranked([""])
    return Texts(codes, texts[examples])


def _joined(joined: str, as_list: Callable[[], list[str]], rows: int) -> Spellings:
    """Returns the texts of a column that its library has joined into one string.

    If some text contains the end marker, it uses `as_list` instead.
    """
    splits_correctly = joined.count(END) == rows
    return Spellings(joined, rows) if splits_correctly else Spellings.of(as_list())


def _polars_texts(series: "pl.Series") -> Texts:
    return _texts(polars_spellings(series))


def polars_spellings(series: "pl.Series") -> Spellings:
    texts = series.fill_null("")
    # Appending an empty text adds the final end marker without copying the whole string.
    joined = texts.clone().append(texts.clear(1).fill_null("")).str.join(END).item()
    return _joined(joined, texts.to_list, len(texts))


def _arrow_texts(column: Any) -> Texts:
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = column.cast(pa.large_string()).fill_null("")
    ended = pa.concat_arrays([*texts.chunks, pa.array([""], texts.type)])
    single_list = pa.LargeListArray.from_arrays([0, len(ended)], ended)
    joined = pc.binary_join(single_list, pa.scalar(END, texts.type))[0].as_py()
    return _texts(_joined(joined, texts.to_pylist, len(texts)))


def _coded(codes: Array, names: Sequence[str]) -> Texts:
    """Returns texts from codes into `names`, which need not be distinct or all in use."""
    in_use = np.bincount(codes[codes >= 0], minlength=len(names)) > 0
    kept = [name if used else "" for name, used in zip(names, in_use, strict=True)]
    distinct = _texts(Spellings.of(kept))
    return distinct._replace(codes=recoded(codes, distinct.codes))


def ordered_texts(codes: Array, levels: Sequence[str]) -> Texts:
    return _coded(codes, levels)._replace(categorical=True, order=levels, ordered=True)


def spelt(cells: Numbers, spellings: Mapping[float, str]) -> Texts:
    """Returns numbers as text, in these spellings where they have one."""
    distinct, codes = np.unique(cells.values, return_inverse=True)
    names = [spellings.get(value) or shown(value) for value in distinct.tolist()]
    return _coded(codes if cells.present is None else np.where(cells.present, codes, -1), names)


def _numbers(values: Array, present: Mask | None = None) -> Numbers:
    if values.dtype.kind == "f":
        values = as_decimals(values) if values.itemsize < 8 else values
        present = values == values if present is None else present & (values == values)
    return Numbers(values, None if present is None or present.all() else present)


def _name(value: object) -> str:
    return value if isinstance(value, str) else shown(value)


def _from_objects(codes: Array, distinct: Sequence[Any]) -> Cells:
    """Returns numbers if the objects are numbers, even with some written as text; else texts."""
    gaps = [
        folded(value) in MISSING_WORDS if isinstance(value, str) else value != value
        for value in distinct
    ]
    values = [value for value, gap in zip(distinct, gaps, strict=True) if not gap]
    typed = [value for value in values if isinstance(value, Real | Decimal | np.bool_)]
    # Text counts as a number only if a number would print that way, so that the label 01 is not
    # merged with 1.
    written = [
        v for v in values if isinstance(v, str) and shown(number_in(v)) == v.strip() != "None"
    ]
    if not typed or len(typed) + len(written) < len(values):
        return _coded(codes, [_name(value) for value in distinct])

    filled = [False if gap else value for value, gap in zip(distinct, gaps, strict=True)]
    if all(isinstance(value, bool | np.bool_) for value in filled):
        numbers = np.array(filled, bool)
    elif not all(isinstance(value, Integral) or float(value).is_integer() for value in filled):
        numbers = np.array([float(value) for value in filled])
    elif all(abs(int(value)) < 2**63 for value in filled):
        numbers = np.array([int(value) for value in filled], np.int64)
    elif any(isinstance(value, float) for value in filled):
        numbers = np.array([float(value) for value in filled])
    else:
        return _coded(codes, [_name(value) for value in distinct])
    return _numbers(numbers[codes], recoded(codes, gaps) == 0)


def taken(cells: Cells, rows: Codes | slice) -> Cells:
    if isinstance(cells, Texts):
        return cells._replace(codes=cells.codes[rows])
    return _numbers(cells.values[rows], None if cells.present is None else cells.present[rows])


def concatenated(columns: Sequence[Cells]) -> Cells:
    """Concatenates columns, as numbers if all are numeric, and otherwise as texts."""
    numbers = [column for column in columns if isinstance(column, Numbers)]
    present = [np.ones(len(x), bool) if known is None else known for x, known in numbers]
    if len(numbers) == len(columns):
        return _numbers(np.concatenate([x for x, _ in numbers]), np.concatenate(present))
    codes, names = [], list[str]()
    for column in columns:
        if isinstance(column, Numbers):
            distinct, places = np.unique(column.values, return_inverse=True)
            column_codes, spellings = (
                np.where(present.pop(0), places, -1),
                [*map(shown, distinct.tolist())],
            )
        else:
            column_codes, spellings = column.codes, column.spellings.texts
        codes.append(np.where(column_codes < 0, -1, column_codes + len(names)))
        names += spellings
    texts = [column for column in columns if isinstance(column, Texts)]
    combined = _coded(np.concatenate(codes), names)
    order = list(dict.fromkeys(name for column in texts for name in column.order or ()))
    label_codes = {
        label: code for column in texts for label, code in (column.label_codes or {}).items()
    }
    return texts[0]._replace(
        codes=combined.codes,
        spellings=combined.spellings,
        order=order or None,
        label_codes=label_codes,
    )


def _factorized(values: Sequence[Any]) -> tuple[Codes, list[Any]]:
    seen: dict[Any, int] = {}
    values = [None if type(value).__name__ in ("NAType", "NaTType") else value for value in values]
    codes = [-1 if value is None else seen.setdefault(value, len(seen)) for value in values]
    return np.array(codes, np.int64), list(seen)


def _from_times(series: "pl.Series") -> Texts:
    import polars as pl

    if series.dtype == pl.Duration:
        texts = _polars_texts(series.dt.to_string("polars"))
    else:
        texts = _polars_texts(series.cast(pl.String).str.replace(r"\.0+($|[-+])", "$1"))
    return texts._replace(temporal=True)


def _from_decimals(series: "pl.Series") -> Cells | None:
    """Returns the cells of decimals, or None if they have more digits than a float holds."""
    import polars as pl

    units = series.to_physical().cast(pl.Int64, strict=False)
    if units.null_count() > series.null_count() or series.null_count() == len(series):
        return None
    return _in_units(from_polars(units), series.dtype.scale)  # type: ignore[attr-defined]


def _in_units(cells: Cells, places: int) -> Cells | None:
    """Returns whole numbers divided by 10 to that power, or None if that would round twice."""
    assert isinstance(cells, Numbers)
    if places == 0:
        return cells
    if not 0 < places <= 18:
        return None
    wholes = cells.values // 10**places
    if (wholes * 10**places == cells.values).all():
        return cells._replace(values=wholes)
    is_exact = cells.values.min() > -(2**53) and cells.values.max() < 2**53
    return cells._replace(values=cells.values / 10**places) if is_exact else None


def _from_arrow_decimals(column: Any) -> Cells | None:
    import pyarrow as pa

    try:
        # The same bytes with no decimal places are the units.
        whole = pa.decimal128(column.type.precision, 0)
        units = pa.chunked_array([x.view(whole) for x in column.chunks], whole).cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    is_empty = column.null_count == len(column)
    return None if is_empty else _in_units(from_arrow(units), column.type.scale)


def from_polars(series: "pl.Series") -> Cells:
    import polars as pl

    dtype = series.dtype
    if type(dtype) in (pl.Float64, pl.Int64, pl.Int32, pl.Int8) and not series.null_count():
        return _numbers(series.to_numpy())
    # Polars reads a name like `*` or `^a$` as a pattern, even in a column's own methods.
    series = series.alias("values")
    if polars_would_hang() and not (dtype.is_numeric() and not series.null_count()):
        cells = from_values(series.to_list())
        if isinstance(cells, Texts) and isinstance(dtype, pl.Enum):
            return cells._replace(categorical=True, order=dtype.categories.to_list(), ordered=True)
        if isinstance(cells, Texts) and dtype == pl.Categorical:
            return cells._replace(categorical=True)
        if dtype != pl.Float32:
            return cells
    if dtype == pl.String:
        return _polars_texts(series)
    if isinstance(dtype, pl.Enum):
        names = dtype.categories.to_list()
        codes = series.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return ordered_texts(codes, names)
    if dtype == pl.Categorical:
        return _polars_texts(series.cast(pl.String))._replace(categorical=True)
    if dtype.is_temporal():
        return _from_times(series)
    if re.fullmatch(r"U?Int128", str(dtype)):
        narrow = series.cast(pl.Int64, strict=False)
        fits = narrow.null_count() == series.null_count()
        return from_polars(narrow if fits else series.cast(pl.String))
    if dtype == pl.Decimal and (numbers := _from_decimals(series)) is not None:
        return numbers
    if not (dtype.is_integer() or dtype.is_float() or dtype == pl.Boolean):
        return _from_objects(*_factorized(series.to_list()))
    if not series.null_count():
        return _numbers(series.to_numpy())
    return _numbers(series.fill_null(strategy="zero").to_numpy(), series.is_not_null().to_numpy())


def with_usual_units(values: Any) -> Any:
    """Returns NumPy's dates and durations in days or microseconds, which every library accepts."""
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "mM":
        return values
    return values if values.dtype == "M8[D]" else values.astype(f"{values.dtype.kind}8[us]")


def from_values(values: Any) -> Cells:
    """Returns the cells of a list or a NumPy array."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return _numbers(np.ma.getdata(values), ~np.ma.getmaskarray(values))
    values = with_usual_units(values)
    codes, distinct = _factorized(values.tolist() if isinstance(values, np.ndarray) else values)
    if distinct and all(isinstance(value, date | time | timedelta) for value in distinct):
        return _coded(codes, [*map(str, distinct)])._replace(temporal=True)
    return _from_objects(codes, distinct) if distinct else _coded(codes, [])


def from_arrow(column: Any, was_categorical: bool = False, was_enum: bool = False) -> Cells:
    """Returns the cells of a chunked Arrow array, without using polars.

    The array may have been a pandas categorical or a polars Enum.
    """
    import pyarrow as pa

    kind, types = column.type, pa.types
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return _arrow_texts(column)
    if types.is_integer(kind) or types.is_boolean(kind):
        zero = pa.scalar(0).cast(kind)
        return _numbers(column.fill_null(zero).to_numpy(), column.is_valid().to_numpy())
    if types.is_floating(kind):
        return _numbers(column.to_numpy())
    if types.is_decimal128(kind) and (numbers := _from_arrow_decimals(column)) is not None:
        return numbers
    if types.is_temporal(kind):
        encoded = column.combine_chunks().dictionary_encode()
    elif types.is_dictionary(kind):
        encoded = column.combine_chunks()
    else:
        return from_values(column.to_pylist())
    codes = encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    names = ["" if value is None else _name(value) for value in encoded.dictionary.to_pylist()]
    if types.is_temporal(kind):
        return _coded(codes, names)._replace(temporal=True)
    # Any other dictionary may list its values in order of appearance, which means nothing.
    ordered = kind.ordered or was_enum
    declared = ordered or was_categorical
    return _coded(codes, names)._replace(
        categorical=True, order=names if declared else None, ordered=ordered
    )


def from_pandas(series: Any) -> Cells:
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        names = [_name(value) for value in dtype.categories]
        return _coded(series.cat.codes.to_numpy(), names)._replace(
            categorical=True, order=names, ordered=bool(dtype.ordered)
        )
    if isinstance(dtype, pd.SparseDtype):
        return from_pandas(series.sparse.to_dense())
    if isinstance(series.array, pd.arrays.ArrowExtensionArray):
        import pyarrow as pa

        return from_arrow(pa.chunked_array(pa.array(series.array)))
    if dtype.kind in "biuf" and isinstance(dtype, np.dtype):
        return _numbers(series.to_numpy())
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return _numbers(series.to_numpy(dtype.numpy_dtype, na_value=0), series.notna().to_numpy())
    if pd.api.types.infer_dtype(series, skipna=True) == "string":
        texts = series.to_numpy(object, na_value="").tolist()
        return _texts(Spellings.of(texts))
    codes, distinct = pd.factorize(series)
    if dtype.kind in "mM":
        return _coded(codes, [str(value) for value in distinct])._replace(temporal=True)
    return _from_objects(codes, list(distinct))


def from_any(column: Any) -> Cells:
    """Returns the cells of one column from any library."""
    library = type(column).__module__.partition(".")[0]
    if library == "pyarrow":
        import pyarrow as pa

        return from_arrow(pa.chunked_array(getattr(column, "chunks", [column]), column.type))
    if library == "pandas":
        import pandas as pd

        return from_pandas(pd.Series(column))
    return from_polars(column) if library == "polars" else from_values(column)
