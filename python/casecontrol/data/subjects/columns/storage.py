"""A column as numbers or as texts, whatever its library and storage type."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Array, Codes, Mask
from casecontrol.data.spelling import MISSING_WORDS, caseless, folded, number_in, shown

if TYPE_CHECKING:
    import polars as pl


# What follows each text when they go to the core as one.
_END = "\0"


class Numbers(NamedTuple):
    """Whole numbers stay whole, since floats would merge long identifiers."""

    values: Array
    # None if every row is. What `values` has in the other rows means nothing.
    present: Mask | None


class Texts(NamedTuple):
    """Each row's place among the distinct `spellings`, which are as typed."""

    codes: Codes
    spellings: "pl.Series"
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
    """`places[code]` for each row, and still -1 where it is missing."""
    found: Array = np.append(np.asarray(places, dtype), np.full(1, -1, dtype))[codes]
    return found


def ranked(
    texts: "pl.Series", skipped: Iterable[str] = (), *, spacing: bool = True, case: bool = True
) -> tuple[Codes, Codes]:
    """Each text's place among the distinct ones, or -1 if it is `skipped`; and one text of each.

    `spacing` and `case` say whether those tell texts apart. A null is an empty text.
    """
    texts = texts.fill_null("")
    # One more text puts an end after the last, without a copy of them all.
    joined = texts.clone().append(texts.clear(1).fill_null("")).str.join(_END).item()
    codes, examples = _core.rank_texts(
        joined if case else caseless(joined), [*skipped], not spacing
    )
    if len(codes) == len(texts):
        return codes, examples
    without_ends = texts.str.replace_all(_END, "␀", literal=True)
    return ranked(without_ends, skipped, spacing=spacing, case=case)


def _texts(texts: "pl.Series") -> Texts:
    codes, examples = ranked(texts, [""])
    return Texts(codes, texts.gather(examples))


def _coded(codes: Array, names: Sequence[str]) -> Texts:
    """From codes into `names`, which need not be distinct or all in use."""
    import polars as pl

    in_use = np.bincount(codes[codes >= 0], minlength=len(names)) > 0
    kept = [name if used else "" for name, used in zip(names, in_use, strict=True)]
    distinct = _texts(pl.Series("values", kept, dtype=pl.String))
    return distinct._replace(codes=recoded(codes, distinct.codes))


def _numbers(values: Array, present: Mask | None = None) -> Numbers:
    if values.dtype.kind == "f":
        present = values == values if present is None else present & (values == values)
    return Numbers(values, None if present is None or present.all() else present)


def _name(value: object) -> str:
    return value if isinstance(value, str) else shown(value)


def _from_objects(codes: Array, distinct: Sequence[Any]) -> Cells:
    """Numbers if that is what the objects are, though some may be written as text."""
    gaps = [
        folded(value) in MISSING_WORDS if isinstance(value, str) else value != value
        for value in distinct
    ]
    values = [value for value, gap in zip(distinct, gaps, strict=True) if not gap]
    typed = [value for value in values if isinstance(value, Real | Decimal | np.bool_)]
    # Only as a number would print, so that the label 01 is not merged with 1.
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


def taken(cells: Cells, rows: Codes) -> Cells:
    if isinstance(cells, Texts):
        return cells._replace(codes=cells.codes[rows])
    return _numbers(cells.values[rows], None if cells.present is None else cells.present[rows])


def concatenated(columns: Sequence[Cells]) -> Cells:
    """One under another: as numbers if all are, and else as texts."""
    numbers = [one for one in columns if isinstance(one, Numbers)]
    present = [np.ones(len(x), bool) if known is None else known for x, known in numbers]
    if len(numbers) == len(columns):
        return _numbers(np.concatenate([x for x, _ in numbers]), np.concatenate(present))
    codes, names = [], list[str]()
    for one in columns:
        if isinstance(one, Numbers):
            distinct, places = np.unique(one.values, return_inverse=True)
            own, spellings = np.where(present.pop(0), places, -1), [*map(shown, distinct.tolist())]
        else:
            own, spellings = one.codes, one.spellings.to_list()
        codes.append(np.where(own < 0, -1, own + len(names)))
        names += spellings
    texts = [one for one in columns if isinstance(one, Texts)]
    found = _coded(np.concatenate(codes), names)
    order = list(dict.fromkeys(name for one in texts for name in one.order or ()))
    label_codes = {label: code for one in texts for label, code in (one.label_codes or {}).items()}
    return texts[0]._replace(
        codes=found.codes, spellings=found.spellings, order=order or None, label_codes=label_codes
    )


def _factorized(values: Sequence[Any]) -> tuple[Codes, list[Any]]:
    seen: dict[Any, int] = {}
    codes = [-1 if value is None else seen.setdefault(value, len(seen)) for value in values]
    return np.array(codes, np.int64), list(seen)


def _from_times(series: "pl.Series") -> Texts:
    import polars as pl

    if series.dtype == pl.Duration:
        found = _texts(series.dt.to_string("polars"))
    else:
        found = _texts(series.cast(pl.String).str.replace(r"\.0+($|[-+])", "$1"))
    return found._replace(temporal=True)


def from_polars(series: "pl.Series") -> Cells:
    import polars as pl

    dtype = series.dtype
    if type(dtype) in (pl.Float64, pl.Int64, pl.Int32, pl.Int8) and not series.null_count():
        return _numbers(series.to_numpy())
    # Polars reads a name like `*` or `^a$` as a pattern, even in a column's own methods.
    series = series.alias("values")
    if dtype == pl.String:
        return _texts(series)
    if isinstance(dtype, pl.Enum):
        names = dtype.categories.to_list()
        codes = series.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return _coded(codes, names)._replace(categorical=True, order=names, ordered=True)
    if dtype == pl.Categorical:
        return _texts(series.cast(pl.String))._replace(categorical=True)
    if dtype.is_temporal():
        return _from_times(series)
    if re.fullmatch(r"U?Int128", str(dtype)):
        narrow = series.cast(pl.Int64, strict=False)
        fits = narrow.null_count() == series.null_count()
        return from_polars(narrow if fits else series.cast(pl.String))
    if not (dtype.is_integer() or dtype.is_float() or dtype == pl.Boolean):
        return _from_objects(*_factorized(series.to_list()))
    if not series.null_count():
        return _numbers(series.to_numpy())
    return _numbers(series.fill_null(strategy="zero").to_numpy(), series.is_not_null().to_numpy())


def from_arrow(column: Any, was_categorical: bool = False) -> Cells:
    """`was_categorical` says that the column came from a pandas categorical."""
    import polars as pl
    import pyarrow as pa

    if not pa.types.is_dictionary(column.type):
        return from_polars(pl.Series(column))
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    codes = whole.indices.cast(pa.int64()).fill_null(-1).to_numpy()
    names = ["" if value is None else _name(value) for value in whole.dictionary.to_pylist()]
    # Encoding a column lists its values as they first appear, which is no order of the user's.
    highest_yet = np.maximum.accumulate(np.append(-1, codes))
    as_they_appear = highest_yet[-1] == len(names) - 1 and (np.diff(highest_yet) <= 1).all()
    declared = column.type.ordered or was_categorical or not as_they_appear
    return _coded(codes, names)._replace(
        categorical=True, order=names if declared else None, ordered=column.type.ordered
    )


def from_pandas(series: Any) -> Cells:
    import pandas as pd
    import polars as pl

    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        names = [_name(value) for value in dtype.categories]
        return _coded(series.cat.codes.to_numpy(), names)._replace(
            categorical=True, order=names, ordered=bool(dtype.ordered)
        )
    if isinstance(series.array, pd.arrays.ArrowExtensionArray):
        import pyarrow as pa

        return from_arrow(pa.chunked_array(pa.array(series.array)))
    if dtype.kind in "biuf" and isinstance(dtype, np.dtype):
        return _numbers(series.to_numpy())
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return _numbers(series.to_numpy(dtype.numpy_dtype, na_value=0), series.notna().to_numpy())
    if pd.api.types.infer_dtype(series, skipna=True) == "string":
        texts = series.to_numpy(object, na_value="").tolist()
        return _texts(pl.Series("values", texts, dtype=pl.String))
    codes, distinct = pd.factorize(series)
    if dtype.kind in "mM":
        return _coded(codes, [str(value) for value in distinct])._replace(temporal=True)
    return _from_objects(codes, list(distinct))
