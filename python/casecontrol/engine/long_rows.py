"""The results of a frame of counts, whose rows may be the strata of studies or may lack a count."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import Counts, Floats, Mask
from casecontrol.data.checks import Codes, check_size
from casecontrol.data.convert import strata_of
from casecontrol.data.counts import Held, holding, sampling_of
from casecontrol.data.matched import Paired
from casecontrol.data.subjects.columns.ids import labels_in
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.engine.adjustment import as_p_values
from casecontrol.engine.calls import Assembly, Call, on_counts
from casecontrol.engine.computed import Computed
from casecontrol.engine.discrete import adjusted_batch
from casecontrol.engine.figures import Figures, blank, by_study, taken
from casecontrol.engine.rows import studies_in_rows
from casecontrol.errors import InputError, StudyError

LACKING = "A count is missing, so there is no result."


class Groups(NamedTuple):
    """Each row's study, and each study's first row. Studies are in the order of those rows."""

    of_rows: Codes
    firsts: Codes

    @classmethod
    def of(cls, snapshot: Snapshot, by: Sequence[str]) -> "Groups":
        """A missing key is a key like any other, as it is in SQL."""
        keys = np.zeros(snapshot.rows, np.int64)
        for name in by:
            cells = snapshot.cells(name)
            # Text is compared exactly, spaces included, as a frame's own grouping does.
            codes, labels = (
                labels_in(cells)
                if isinstance(cells, Numbers)
                else (cells.codes, cells.spellings.texts)
            )
            keys = np.unique(keys * (len(labels) + 1) + codes + 1, return_inverse=True)[1]
        firsts = np.unique(keys, return_index=True)[1]
        return cls(np.argsort(np.argsort(firsts))[keys], np.sort(firsts))


def _in_strata(
    tables: Counts, groups: Groups, wanted: Mask, at_once: bool
) -> Iterator[tuple[Codes, Counts]]:
    """Yields batches of the wanted studies, with their indices. Each has studies of like sizes."""
    if isinstance(tables, Paired):
        raise InputError("by (--by) makes strata of 2×2 tables. For pairs, add up the counts first")
    strata, order = strata_of(tables), np.argsort(groups.of_rows, kind="stable")
    sizes = np.bincount(groups.of_rows)
    starts, classes = np.cumsum(sizes) - sizes, np.frexp(sizes * (not at_once))[1]
    for size in np.unique(classes[wanted]):
        studies = np.flatnonzero(wanted & (classes == size))
        places = np.arange(sizes[studies].max())
        is_real = places < sizes[studies, None]
        rows = order[starts[studies, None] + places * is_real]
        cells = tuple(np.asarray(cell[:, 0][rows] * is_real, float) for cell in strata.cells)
        if not sampling_of(type(strata)).has_time:
            check_size(["the strata of a study"], [cell.sum(axis=1) for cell in cells], 1, 0)
        yield (
            studies,
            holding(type(strata), Held(cells if is_real.all() else (*cells, is_real * 1.0), True)),
        )


class Tables(NamedTuple):
    call: Call
    kind: type[Counts]
    # The options as the user gave them.
    options: Mapping[str, Any]
    adjustment: str | None = None
    # Whether a study that lacks a count has no result, and is not an error.
    allows_gaps: bool = False

    @property
    def needs_every_row(self) -> bool:
        return not self.call.entry.method.splittable

    def computed(
        self, counts: Mapping[str, Floats], groups: Groups | None = None, first_row: int = 0
    ) -> tuple[Computed, dict[str, Floats], Mask]:
        """Returns the results, any adjusted p-values, and the studies that lack a count."""
        lacking = np.zeros(len(next(iter(counts.values()))), bool)
        for values in counts.values() if self.allows_gaps else ():
            lacking |= np.isnan(values)
        if lacking.any():
            counts = {name: np.where(lacking, 0, values) for name, values in counts.items()}
        tables = studies_in_rows(self.kind, counts, first_row)
        batches: list[tuple[Any, Counts]] = [(None, tables)]
        if groups and len(lacking):
            lacking = np.bincount(groups.of_rows, lacking) > 0
            batches = [*_in_strata(tables, groups, ~lacking | lacking.all(), self.needs_every_row)]
        elif lacking.any() and not lacking.all():
            batches = [(np.flatnonzero(~lacking), tables[~lacking])]
        figures = self._figures(batches, len(lacking), groups, first_row)
        if lacking.any():
            figures.notes = {note: rows & ~lacking for note, rows in figures.notes.items()}
            blank(figures, lacking, LACKING)
        computed = Computed(self.call.entry.source, self.call.settings, figures, True, self.options)
        return computed, self._adjusted(computed, batches) if self.adjustment else {}, lacking

    def _figures(
        self,
        batches: Sequence[tuple[Any, Counts]],
        studies: int,
        groups: Groups | None,
        first_row: int,
    ) -> Figures:
        assembly, start, places = Assembly(self.call.entry, studies), 0, np.zeros(studies, np.int64)
        for indices, batch in batches:
            try:
                figures = by_study(self.call.entry, on_counts(self.call, batch), len(batch))
            except StudyError as error:
                study = (error.row or 0) if indices is None else indices[error.row or 0]
                row = first_row + int(groups.firsts[study] if groups else study)
                raise StudyError(error.reason, row) from None
            if indices is None:
                return figures
            assembly.add(start, figures)
            places[indices], start = start + np.arange(len(indices)), start + len(indices)
        return taken(assembly.figures, places)

    def _adjusted(
        self, computed: Computed, batches: Sequence[tuple[Any, Counts]]
    ) -> dict[str, Floats]:
        assert self.adjustment is not None
        if not computed.has_test:
            raise InputError(
                f"adjust (--adjust) needs p-values, and {computed.source.method} gives none"
            )
        indices, studies = zip(*batches, strict=True)
        order: Any = slice(None) if indices[0] is None else np.concatenate(indices)
        log_p = np.array(computed.column("log_p_value"))
        log_p[order] = adjusted_batch(self.call, studies, log_p[order], self.adjustment)
        return {"p_adjusted": as_p_values(log_p), "log_p_adjusted": log_p}

    def columns(self, counts: Mapping[str, Floats], groups: Groups | None = None) -> dict[str, Any]:
        """Returns the columns of results. A study that lacks a count has only its status."""
        computed, adjusted, lacking = self.computed(counts, groups)
        return masked(computed.columns(with_details=self.needs_every_row), lacking) | adjusted


def masked(columns: Mapping[str, Any], rows: Mask) -> dict[str, Any]:
    """Returns the columns of results with those rows masked, apart from the status and options."""
    kept = ("status", "options") if rows.any() else columns
    return {name: x if name in kept else np.ma.array(x, mask=rows) for name, x in columns.items()}
