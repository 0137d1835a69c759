"""Parquet and Feather."""

import io
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import polars as pl

from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.errors import listed, missing_extra
from casecontrol.files.contents import Contents
from casecontrol.files.limits import Budget, check_width
from casecontrol.files.tidying.cells import plainly_named, with_columns

PARQUET_ROWS = 2**17


def _check_size(rows: int, schema: pl.Schema) -> None:
    check_width(len(schema))
    sizes = {pl.Boolean: 1, pl.Int8: 1, pl.UInt8: 1, pl.Int16: 2, pl.String: 16}
    Budget().spend(rows, rows * sum(sizes.get(type(dtype), 8) for dtype in schema.values()))


def read_parquet(source: Path | bytes, all_at_once: bool, origin: Origin) -> Contents:
    scan = pl.scan_parquet(source if isinstance(source, Path) else io.BytesIO(source), glob=False)
    rows = scan.select(pl.len()).collect().item()
    blocks = (scan.slice(start, PARQUET_ROWS).collect() for start in range(0, rows, PARQUET_ROWS))
    if not all_at_once or not rows:
        return Contents(blocks, rows=rows)
    _check_size(rows, scan.collect_schema())
    # Long texts need more memory than the schema shows.
    budget, held = Budget(), []
    for block in blocks:
        budget.spend(len(block), 2 * block.estimated_size())
        held.append(block)
    frame = pl.concat(held)
    factors = [name for name, dtype in frame.schema.items() if dtype == pl.Categorical]
    if factors and not find_spec("pyarrow"):
        origin.doubt(
            f"The order of the levels of {listed(factors)} was not read. To read it, install"
            " pyarrow."
        )
    elif factors:
        from pyarrow import parquet

        file = parquet.ParquetFile(source if isinstance(source, Path) else io.BytesIO(source))
        schema = file.schema_arrow
        # Unless pandas wrote the file or the column is ordered, levels are in order of appearance.
        declared = [x for x in factors if schema.pandas_metadata or schema.field(x).type.ordered]
        frame = _with_factor_order(frame, file.read(declared), origin)
    return Contents(iter([frame]), rows=rows)


def read_feather(content: bytes, is_stream: bool, origin: Origin) -> Contents:
    if is_stream:
        frame = pl.read_ipc_stream(io.BytesIO(content))
    else:
        scan = pl.scan_ipc(io.BytesIO(content))
        _check_size(scan.select(pl.len()).collect().item(), scan.collect_schema())
        frame = scan.collect()
    if pl.Categorical in frame.dtypes:
        try:
            from pyarrow import ipc
        except ImportError:
            raise missing_extra("Reading a Feather file's factors", "formats", "pyarrow") from None
        table = (ipc.open_stream if is_stream else ipc.open_file)(content).read_all()
        frame = _with_factor_order(frame, table, origin)
    return Contents(iter([frame]), rows=len(frame))


def _with_factor_order(frame: pl.DataFrame, table: Any, origin: Origin) -> pl.DataFrame:
    """Returns the frame with each factor's levels in the order that Arrow's `table` has.

    Polars does not keep that order.
    """
    ordered = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if frame.schema[name] == pl.Categorical:
            if not column.type.ordered:
                origin.unordered.add(name)
            levels = (str(x) for chunk in column.chunks for x in chunk.dictionary.to_pylist())
            text = plainly_named(frame.get_column(name)).cast(pl.String)
            ordered[name] = text.cast(pl.Enum(list(dict.fromkeys(levels))))
    return with_columns(frame, ordered)
