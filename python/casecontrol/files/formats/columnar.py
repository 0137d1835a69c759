"""Parquet and Feather."""

import io
from pathlib import Path

import polars as pl

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import missing_extra
from casecontrol.files.contents import Contents
from casecontrol.files.limits import Budget, check_width

PARQUET_ROWS = 2**17


def _afford(rows: int, schema: pl.Schema) -> None:
    check_width(len(schema))
    sizes = {pl.Boolean: 1, pl.Int8: 1, pl.UInt8: 1, pl.Int16: 2, pl.String: 16}
    Budget().spend(rows, rows * sum(sizes.get(type(dtype), 8) for dtype in schema.values()))


def read_parquet(source: Path | bytes, whole: bool) -> Contents:
    scan = pl.scan_parquet(source if isinstance(source, Path) else io.BytesIO(source), glob=False)
    rows = scan.select(pl.len()).collect().item()
    if whole:
        _afford(rows, scan.collect_schema())
    starts = range(0, rows, PARQUET_ROWS)
    return Contents((scan.slice(start, PARQUET_ROWS).collect() for start in starts), rows=rows)


def read_feather(content: bytes, is_stream: bool, origin: Origin) -> Contents:
    if is_stream:
        frame = pl.read_ipc_stream(io.BytesIO(content))
    else:
        scan = pl.scan_ipc(io.BytesIO(content))
        _afford(scan.select(pl.len()).collect().item(), scan.collect_schema())
        frame = scan.collect()
    if pl.Categorical in frame.dtypes:
        frame = _with_factor_order(frame, content, is_stream, origin)
    return Contents(iter([frame]), rows=len(frame))


def _with_factor_order(
    frame: pl.DataFrame, content: bytes, is_stream: bool, origin: Origin
) -> pl.DataFrame:
    """Polars forgets the order of a factor's levels."""
    try:
        import pyarrow as pa
    except ImportError:
        raise missing_extra("Reading a Feather file's factors", "formats", "pyarrow") from None
    table = (pa.ipc.open_stream if is_stream else pa.ipc.open_file)(content).read_all()

    def ordered(column: pl.Series) -> pl.Series:
        chunks = table[column.name].chunks
        if not table[column.name].type.ordered:
            origin.unordered.add(column.name)
        levels = dict.fromkeys(str(x) for chunk in chunks for x in chunk.dictionary.to_pylist())
        text = column.alias("values").cast(pl.String)
        return text.cast(pl.Enum(list(levels))).alias(column.name)

    return pl.DataFrame([ordered(one) if one.dtype == pl.Categorical else one for one in frame])
