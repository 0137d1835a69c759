"""Running a method on a file, one block of rows at a time."""

import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from casecontrol.data import Counts
from casecontrol.data.counts import sampling_of
from casecontrol.data.names import find_column
from casecontrol.data.spelling import label_key
from casecontrol.data.subjects.columns.origin import Origin
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.display.frames import to_frame
from casecontrol.display.progress import reporting
from casecontrol.engine.adjustment import as_p_values
from casecontrol.engine.calls import Call
from casecontrol.engine.discrete import adjusted_batch
from casecontrol.engine.long_rows import Groups, Tables, masked
from casecontrol.engine.rows import result_name, studies_in_rows
from casecontrol.errors import InputError, StudyError
from casecontrol.files.contents import Contents
from casecontrol.files.hints import Hints
from casecontrol.files.source import opened
from casecontrol.files.tidying.cells import plainly_named, with_columns
from casecontrol.files.tidying.missing import check_columns, without_codes
from casecontrol.files.tidying.numerals import as_numbers
from casecontrol.files.tidying.other_rows import data_blocks
from casecontrol.files.writing import sinks
from casecontrol.files.writing.safely import format_of, replacing


def _texts(distinct: Sequence[str], codes: Any) -> pl.Series:
    return pl.Series(distinct).gather(codes)


class Written(NamedTuple):
    rows: int
    # How many rows each note concerns.
    notes: dict[str, int]


@dataclass
class Job:
    call: Call
    kind: type[Counts]
    columns: Mapping[str, str]
    hints: Hints
    adjustment: str | None
    progress: bool
    by: Sequence[str]
    nan_to_null: bool
    _log_p: list[Any] = field(default_factory=list)
    _blocks: list[Counts] = field(default_factory=list)
    _noted: Counter[str] = field(default_factory=Counter)
    _rows: int = 0
    _origin: Origin = field(default_factory=Origin)

    @property
    def _is_whole(self) -> bool:
        """Whether the file must be read whole."""
        return bool(self.by) or not self.call.entry.method.splittable

    def run(self, file: Path, output: Path | None, format: str | None) -> Written:
        format = format_of(output, format)
        with ExitStack() as stack:
            source = stack.enter_context(opened(file, self.hints, self._origin))
            path = output and stack.enter_context(replacing(output))
            blocks = self._results(source)
            if self.adjustment and not self._is_whole:
                if path:
                    folder = path.parent
                else:
                    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                blocks = self._adjusted(self.adjustment, sinks.spill(blocks, folder, "unadjusted"))
            sinks.write(blocks, path, format)
        return Written(self._rows, dict(+self._noted))

    def _counts(self, column: pl.Series, delimiter: str | None) -> pl.Series:
        if column.dtype.is_numeric():
            return column
        text = plainly_named(column).cast(pl.String)
        numbers = as_numbers(text, self.hints.decimal, delimiter or ",")
        if numbers is None:
            row = (text.cast(pl.Int64, strict=False).is_null() & text.is_not_null()).arg_true()[0]
            raise InputError(
                f"column {column.name!r}, row {self._rows + row + 1} is {text[row]!r}: a count"
                " must be a whole number. If it has a thousands separator, give the decimal mark"
                " with --decimal. If it means a missing value, give it with --missing."
                " Row 1 is the first row below the header",
                row=self._rows + row + 1,
            )
        return numbers.alias(column.name)

    def _numbers(self, block: pl.DataFrame, delimiter: str | None) -> pl.DataFrame:
        """Returns the block's counts, with missing-value codes replaced by null."""
        names = [
            find_column(column, block.columns, f"--column {name}=COL")
            for name, column in self.columns.items()
        ]
        if len(set(names)) < len(names):
            raise InputError("--column: each count needs a column of its own")
        check_columns(self.hints, block.columns)
        cells = pl.DataFrame([block.get_column(name) for name in names])
        cells = without_codes(cells, self.hints, self._origin, label_key)
        numbers = pl.DataFrame([self._counts(column, delimiter) for column in cells])
        return without_codes(numbers, self.hints, self._origin)

    def _computed(self, numbers: pl.DataFrame, groups: Groups | None) -> dict[str, Any]:
        """Returns the columns of results, which are blank in the rows that lack a count.

        `--missing` allows such rows.
        """
        counts = {column.name: column.cast(pl.Float64).to_numpy() for column in numbers}
        adjustment = self.adjustment if self._is_whole else None
        tables = Tables(
            self.call, self.kind, self.call.options, adjustment, bool(self.hints.missing)
        )
        result, adjusted, lacking = tables.computed(counts, groups, self._rows + 1)
        if self.adjustment and not result.has_test:
            raise InputError(f"--adjust needs p-values, and {result.source.method} gives none")
        columns = result.columns(with_details=tables.needs_every_row, texts=_texts)
        if self.adjustment and not self._is_whole:
            self._log_p.append(np.array(columns["log_p_value"]))
            if self.adjustment == "discrete_bh":
                complete = {name: np.where(lacking, 0, x) for name, x in counts.items()}
                self._blocks.append(studies_in_rows(self.kind, complete))
        for note, rows in result.noted_rows().items():
            self._noted[note] += int(np.count_nonzero(rows))
        # A float stays NaN, and any other type is kept, since all blocks must share it.
        others = {
            name: x
            for name, x in columns.items()
            if isinstance(x, np.ndarray) and x.dtype.kind != "f"
        }
        return columns | masked(others, lacking) | adjusted

    def _results(self, source: Contents) -> Iterator[pl.DataFrame]:
        with reporting(self.progress, source.rows, self.call.entry.method.name) as report:
            blocks = source.blocks
            if not self.hints.all_rows:
                blocks = data_blocks(blocks, self.hints.counts, self._origin)
            for block in [pl.concat(blocks)] if self._is_whole else blocks:
                numbers, read = self._numbers(block, source.delimiter), self._rows + len(block)
                by = [find_column(name, block.columns, "--by") for name in dict.fromkeys(self.by)]
                if {*by} & {*numbers.columns}:
                    raise InputError("--by: each key needs a column of its own")
                groups = Groups.of(Snapshot(block), by) if by else None
                results = self._computed(numbers, groups)
                if groups:
                    block = pl.DataFrame([block.get_column(x).gather(groups.firsts) for x in by])
                else:
                    counts = {x.name: x.cast(pl.Int64, strict=False) for x in numbers}
                    if sampling_of(self.kind).has_time:
                        counts |= {x.name: x.cast(pl.Float64) for x in numbers[:, 2:]}
                    block = with_columns(block, counts)
                self._rows += len(block)
                report(read)
                yield self._beside(block, results)

    def _beside(self, block: pl.DataFrame, results: Mapping[str, Any]) -> pl.DataFrame:
        names = [result_name(self.call, name, block.columns) for name in results]
        added = dict(zip(names, results.values(), strict=True))
        return block.hstack(to_frame(added, "polars", self.nan_to_null))

    def _adjusted(self, adjustment: str, parts: list[Path]) -> Iterator[pl.DataFrame]:
        log_p = np.concatenate(self._log_p)
        self._log_p = []
        try:
            log_p = adjusted_batch(self.call, self._blocks, log_p, adjustment)
        except StudyError as error:
            raise StudyError(error.reason, (error.row or 0) + 1) from None
        start = 0
        for block in sinks.restore(parts):
            block_log_p = log_p[start : start + len(block)]
            start += len(block)
            yield self._beside(
                block, {"p_adjusted": as_p_values(block_log_p), "log_p_adjusted": block_log_p}
            )
