"""Adjusting the p-values in several files together, one block of rows at a time."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from casecontrol.data import Floats
from casecontrol.data.checks import Codes
from casecontrol.data.names import find_column
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.engine import Status
from casecontrol.engine.adjustment import adjusted_within, as_p_values
from casecontrol.errors import InputError, warn
from casecontrol.files.hints import Hints
from casecontrol.files.source import opened
from casecontrol.files.tidying.cells import plainly_named
from casecontrol.files.tidying.missing import as_text
from casecontrol.files.tidying.numerals import as_numbers
from casecontrol.files.writing import sinks
from casecontrol.files.writing.safely import format_of, replacing

_OF_A_SCREEN = {"label", "cases", "p_value", "p_adjusted", "status"}
_TEXTS = {"label", "outcome", "variant", "chromosome", "allele", "other_allele", "problem"}


def _kind_of_number(
    column: pl.Series, so_far: type[pl.DataType] | None
) -> type[pl.DataType] | None:
    """Returns the type that holds a column's numbers and those so far, or None if it is text."""
    if (
        column.name in _TEXTS
        or so_far is None
        or not (column.dtype.is_numeric() or column.dtype == pl.String)
    ):
        return None
    cells = plainly_named(column).cast(pl.String).replace("NA", None)
    if not cells.count():
        return so_far
    if so_far in (pl.Null, pl.Boolean) and cells.is_in(["true", "false"]).all():
        return pl.Boolean
    if so_far is pl.Boolean:
        return None
    if so_far is not pl.Float64 and cells.str.contains(r"^-?(0|[1-9][0-9]{0,17})$").all():
        return pl.Int64
    # A leading zero marks an identifier.
    is_number = cells.cast(pl.Float64, strict=False).is_not_null() & ~cells.str.contains(r"^0[0-9]")
    return pl.Float64 if (is_number | cells.is_null()).all() else None


def _as_type(column: pl.Series, dtype: pl.DataType) -> pl.Series:
    is_spelt = dtype == pl.Boolean and column.dtype == pl.String
    return column == "true" if is_spelt else column.cast(dtype, strict=False)


def _without_na(block: pl.DataFrame) -> pl.DataFrame:
    """Returns a block of a .tsv file, whose missing values are NA, with those empty."""
    return block.with_columns(pl.col(pl.String).exclude("label", "outcome").replace("NA", None))


@dataclass
class Readjustment:
    method: str
    column: str
    within: str | None
    nan_to_null: bool
    _log_p: list[Floats] = field(default_factory=list)
    # Whether each row has a p-value. A screen's test that has none counts as if it were 1.
    _is_shown: list[np.ndarray] = field(default_factory=list)
    _families: list[pl.Series] = field(default_factory=list)
    _schema: dict[str, pl.DataType] = field(default_factory=dict)
    # The columns of text that are all numbers, which are written as such where a format has types.
    _numeric: dict[str, type[pl.DataType] | None] = field(default_factory=dict)
    _labels: list[np.ndarray] = field(default_factory=list)

    def run(
        self, files: Sequence[Path], output: Path | None, format: str | None
    ) -> tuple[int, int]:
        """Writes the rows, and returns their number and the number of tests."""
        if len({file.resolve() for file in files}) < len(files):
            raise InputError("a file is given twice, which would count its tests twice")
        format = format_of(output, format)
        adjusted_within(np.zeros(0), self.method, None)
        with ExitStack() as stack:
            path = output and stack.enter_context(replacing(output))
            folder = (
                path.parent if path else Path(stack.enter_context(tempfile.TemporaryDirectory()))
            )
            blocks = (block for file in files for block in self._read(file))
            parts, log_p = sinks.spill(blocks, folder, "unadjusted"), np.concatenate(self._log_p)
            self._warn_of_repeats()
            tests = int(np.count_nonzero(~np.isnan(log_p)))
            log_p = adjusted_within(log_p, self.method, self._family_codes())
            log_p[~np.concatenate(self._is_shown)] = np.nan
            if format not in ("csv", "tsv"):
                self._schema |= {
                    name: pl.Int64() if kind is pl.Null else kind()
                    for name, kind in self._numeric.items()
                    if kind
                }
            sinks.write(self._with_adjusted(parts, log_p), path, format)
        return len(log_p), tests

    def _read(self, file: Path) -> Iterator[pl.DataFrame]:
        with opened(file, Hints(), Origin()) as source:
            first = 1
            for block in source.blocks:
                if source.delimiter == "\t":
                    block = _without_na(block)
                try:
                    self._take(block, source.delimiter, first)
                except InputError as error:
                    raise InputError(f"{file}: {error}") from None
                first += len(block)
                for name, dtype in block.schema.items():
                    self._numeric[name] = _kind_of_number(
                        block[name], self._numeric.get(name, pl.Null)
                    )
                    is_alike = self._schema.setdefault(name, dtype) == dtype
                    self._schema[name] = dtype if is_alike else pl.String()
                yield block

    def _take(self, block: pl.DataFrame, delimiter: str | None, first: int) -> None:
        def numbers(name: str) -> Floats:
            column = plainly_named(block[name])
            if not column.dtype.is_numeric():
                column = as_text(column)
                if (parsed := as_numbers(column, None, delimiter or ",")) is None:
                    row = (
                        column.cast(float, strict=False).is_null() & column.is_not_null()
                    ).arg_max()
                    raise InputError(
                        f"column {name!r}, row {first + (row or 0)} is {column[row or 0]!r}, but it"
                        " must be a number or be empty"
                    )
                column = parsed
            return column.cast(pl.Float64).to_numpy()

        name = find_column(self.column, block.columns, "--column")
        p_values = numbers(name)
        if len(invalid := np.flatnonzero((p_values < 0) | (p_values > 1))):
            raise InputError(
                f"column {name!r}, row {first + invalid[0]} is {p_values[invalid[0]]:g}, but a"
                " p-value lies between 0 and 1"
            )
        with np.errstate(divide="ignore"):
            log_p = np.log(p_values)
        if name == "p_value" and "log_p_value" in block.columns:
            log_p = np.where(p_values < 1e-300, np.fmax(numbers("log_p_value"), log_p), log_p)
        self._is_shown.append(has_p := ~np.isnan(log_p))
        if name == "p_value" and {*block.columns} >= _OF_A_SCREEN:
            varies = (
                ~block["status"].is_in([Status.NO_INFORMATION, Status.NOT_ESTIMABLE]).to_numpy()
            )
            is_test = np.where(has_p, ~np.isnan(numbers("p_adjusted")), varies)
            log_p = np.where(is_test, np.fmin(log_p, 0), np.nan)
            keys = [key for key in ("outcome", "label", "chromosome", "position") if key in block]
            self._labels.append(block.select(pl.col(keys).cast(str)).hash_rows().to_numpy())
        self._log_p.append(log_p)
        if self.within:
            families = as_text(
                plainly_named(block[find_column(self.within, block.columns, "--within")])
            )
            if families.null_count():
                row = first + (families.is_null().arg_max() or 0)
                raise InputError(
                    f"column {self.within!r}, row {row} is empty: give each row a family, or leave"
                    " out --within"
                )
            self._families.append(families)

    def _warn_of_repeats(self) -> None:
        labels = np.concatenate([np.zeros(0, np.uint64), *self._labels])
        if repeats := len(labels) - len(np.unique(labels)):
            warn(
                f"Rows that have the same label as an earlier row were counted as"
                f" further tests: {repeats:,}. Check that no part was given twice."
            )

    def _family_codes(self) -> Codes | None:
        return pl.concat(self._families).rank("dense").to_numpy() if self.within else None

    def _with_adjusted(self, parts: Sequence[Path], log_p: Floats) -> Iterator[pl.DataFrame]:
        """Yields the blocks, each with every column that any file has."""
        start = 0
        for block in sinks.restore(parts):
            own, start = log_p[start : start + len(block)], start + len(block)
            columns = {
                name: _as_type(block[name], dtype)
                if name in block
                else pl.repeat(None, len(block), dtype=dtype, eager=True)
                for name, dtype in self._schema.items()
            }
            columns["p_adjusted"] = pl.Series(as_p_values(own), nan_to_null=self.nan_to_null)
            if "log_p_adjusted" in columns:
                columns["log_p_adjusted"] = pl.Series(own, nan_to_null=self.nan_to_null)
            yield pl.DataFrame(columns)
