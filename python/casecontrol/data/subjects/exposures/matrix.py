"""Exposures and outcomes that are stored separately from the frame."""

import os
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import numpy as np

from casecontrol.data.subjects.columns.meaning import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Numbers
from casecontrol.data.subjects.exposures.genotype_files import read_genotypes
from casecontrol.data.subjects.exposures.groups import Grouping, prefix_lengths
from casecontrol.data.subjects.exposures.held import Held, Matrix, checked_labels
from casecontrol.data.subjects.exposures.long import from_records
from casecontrol.data.subjects.exposures.sources import (
    Columns,
    Dense,
    Mapped,
    Sliced,
    Source,
    Sparse,
)
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, nearest

AnyPath: TypeAlias = str | os.PathLike[str]
Kind = TypeVar("Kind", bound="Labelled")
_MOST_SUGGESTED = 10_000


class Labelled:
    """The base class of `Exposures` and `Outcomes`."""

    __slots__ = ("_held",)
    _NOUN: ClassVar[str]

    def __init__(
        self,
        matrix: Any,
        names: Sequence[str] | None = None,
        missing: float | None = None,
        *,
        ids: Sequence[object] | None = None,
    ) -> None:
        if missing is not None and (not isinstance(missing, Real) or missing in (0, 1)):
            raise InputError(f"missing must be one number other than 0 and 1, not {missing!r}")
        if names is None and hasattr(matrix, "columns"):
            names = [str(name) for name in getattr(matrix, "column_names", None) or matrix.columns]
        source, (subjects, columns) = _source(matrix, np.nan if missing is None else float(missing))
        self._held = Held(
            source,
            tuple(map(str, range(columns)))
            if names is None
            else checked_labels("names", names, columns, "columns"),
            None if ids is None else Spellings.of(checked_labels("ids", ids, subjects, "rows")),
            Matrix(subjects, index=matrix.index if hasattr(matrix, "iloc") else None),
        )

    @classmethod
    def from_long(
        cls, frame: Any, *, id: str, name: str, value: str | None = None, groups: Grouping = None
    ) -> Self:
        """Build the matrix from a table of records, such as prescriptions or diagnoses.

        No dense copy is made. The records have no times: for dated records, use `Records`.

        `Subjects(id=)` joins the matrix to a frame of people. A person with no record of a name has
        0 for it. The names are sorted.

        Args:
            frame: A pandas, polars or Arrow frame with one row per record. A record may be
                repeated.
            id: The column that identifies each person.
            name: The column of codes, each of which becomes a column of the matrix.
            value: A column of amounts, or of yes and no, if a record is not simply 1. A person may
                have only one value for a name.
            groups: Groups of codes, as for `Records`. A group has the sum of its codes' amounts, or
                yes if any of them has.
        """
        source, names, ids, doubts = from_records(frame, id, name, value, groups)
        matrix = object.__new__(cls)
        matrix._held = Held(
            source,
            tuple(names),
            Spellings.of(ids),
            Matrix(len(ids), of_records=True, doubts=doubts, prefix_lengths=prefix_lengths(groups)),
        )
        return matrix

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names."""
        return self._held.names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of subjects and of columns."""
        return self._held.matrix.subjects, len(self.names)

    # Python would otherwise iterate by asking for the columns 0, 1 and so on.
    __iter__ = None

    def __getitem__(self, key: slice | str | Iterable[str]) -> Self:
        """Return some of the columns, without reading them: a slice, a name or a list of names."""
        names = self.names
        if isinstance(key, slice):
            places = np.arange(len(names))[key]
        else:
            known = dict(zip(names, range(len(names)), strict=True))
            wanted = [key] if isinstance(key, str) or not isinstance(key, Iterable) else [*key]
            for name in wanted:
                if not isinstance(name, str):
                    raise InputError(
                        f"choose {self._NOUN}s by a slice or by names, not by {name!r}"
                    )
                if name not in known:
                    hint = nearest(name, names[:_MOST_SUGGESTED], "names")
                    raise InputError(f"there is no {self._NOUN} named {name!r}. {hint}")
            places = np.array([known[name] for name in dict.fromkeys(wanted)], np.int64)
        if not len(places):
            raise InputError(f"that choice has none of the {counted(len(names), self._NOUN)}")
        return holding(type(self), self._held.take(places))

    def __repr__(self) -> str:
        subjects, columns = self.shape
        size = f"{counted(subjects, 'subject')} by {counted(columns, self._NOUN)}"
        return f"{type(self).__name__}: {size} ({listed(self.names, 3)})"


class Outcomes(Labelled):
    """A matrix of subjects by outcomes, for `Subjects(case=)` and then `screen`.

    A case is 1, and anybody else is 0. A person with a missing value is left out for that outcome
    only. The arguments are the same as for `Exposures`.

    >>> import polars as pl
    >>> records = pl.DataFrame({"person": [7, 7, 9], "code": ["I21", "E11", "I21"]})
    >>> cc.Outcomes.from_long(records, id="person", name="code")
    Outcomes: 2 subjects by 2 outcomes ('E11', 'I21')
    """

    __slots__ = ()
    _NOUN = "outcome"


class Exposures(Labelled):
    """A matrix of subjects by exposures, for `Subjects(exposure=)`.

    It is read a block at a time and never copied whole, so leave it unchanged while it is in use.
    `exposures[i:j]` and `exposures[names]` give some of the exposures, without reading them.

    Args:
        matrix: A NumPy array in C or Fortran order, a memory map, a SciPy sparse matrix, a
            pandas, polars or Arrow frame, or anything with a `shape` that gives
            `matrix[:, start:stop]`, such as a Zarr or HDF5 array. Methods on counts need values of
            0 and 1. Regression takes any numbers.
        names: One name per column. The default is the column numbers, from 0.
        missing: A code for a missing value, such as -9. NaN is always missing.
        ids: One id per row, which `Subjects(id=)` joins on. Without ids, the matrix must have the
            frame's rows in the frame's order.

    >>> import numpy as np
    >>> cc.Exposures(np.eye(3), names=["aspirin", "statin", "insulin"])
    Exposures: 3 subjects by 3 exposures ('aspirin', 'statin', 'insulin')
    """

    __slots__ = ()
    _NOUN = "exposure"

    @classmethod
    def from_plink(
        cls,
        prefix: AnyPath | Sequence[AnyPath],
        coding: Literal["dominant", "recessive", "additive"] = "dominant",
        allele: Literal["first", "minor"] = "first",
    ) -> Self:
        """Read variants from PLINK's .bed, .bim and .fam, or its .pgen, .pvar and .psam.

        `Subjects(id=)` joins them to a frame. A subject's id is the IID. If an IID occurs in more
        than one family, all ids are `FID_IID`. A .pgen needs the `pgen` extra.

        Args:
            prefix: The files' path, without a suffix. A list, such as one for each chromosome, is
                read in the order given.
            coding: `"dominant"` for any copy of the allele, `"recessive"` for two, or `"additive"`
                for their number, which needs regression or a trend. Only the last uses dosages.
            allele: `"first"` for the first allele in a .bim or the first ALT allele in a .pvar, or
                `"minor"` for the rarer allele among everyone in the files. Finding the minor allele
                reads the genotypes once.
        """
        paths = distinct_paths("prefix (--plink)", prefix)
        parts = [read_genotypes(path, coding, allele) for path in paths]
        return holding(cls, Held.joined(parts, paths))


def distinct_paths(argument: str, given: Any) -> list[Path]:
    is_one = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    paths = [given] if is_one else [*given]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(f"{argument} must be a path or a list of them, not {given!r:.60}")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError(f"{argument} has a file twice, which would test its exposures twice")
    return [*map(Path, paths)]


def holding(kind: type[Kind], held: Held) -> Kind:
    matrix = object.__new__(kind)
    matrix._held = held
    return matrix


def held_by(matrix: Labelled) -> Held:
    return matrix._held  # noqa: SLF001


def _is_a_mixed_frame(matrix: Any) -> bool:
    """Returns whether this is a frame, other than a pandas frame of one NumPy numeric type."""
    if not hasattr(matrix, "iloc") or matrix.ndim != 2:
        return hasattr(matrix, "columns")
    first, *others = {*matrix.dtypes} or [None]
    return bool(others) or not (isinstance(first, np.dtype) and first.kind in "biuf")


def _of_frame(snapshot: Snapshot, missing: float) -> tuple[Source, tuple[int, int]]:
    def numbers(name: str) -> Numbers:
        cells = snapshot.cells(name)
        return cells if isinstance(cells, Numbers) else Numbers(read_numbers(name, cells), None)

    if not (snapshot.rows and snapshot.names):
        raise InputError("matrix must have rows and columns, but this frame is empty")
    return Columns([*map(numbers, snapshot.names)], missing), (snapshot.rows, len(snapshot.names))


def _source(matrix: Any, missing: float) -> tuple[Source, tuple[int, int]]:
    if _is_a_mixed_frame(matrix):
        return _of_frame(Snapshot(matrix), missing)
    is_sparse = hasattr(matrix, "tocsc")
    is_in_memory = (
        is_sparse or isinstance(matrix, np.ndarray | memoryview) or hasattr(matrix, "iloc")
    )
    shape: Any = getattr(matrix, "shape", ())
    if not is_in_memory and len(shape) == 2 and min(shape) > 0:
        sliced = Sliced(matrix, range(shape[1]), missing)
        sliced.numbers(np.zeros(1, np.int64))
        return sliced, (int(shape[0]), int(shape[1]))
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    elif not is_sparse:
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("matrix must have rows of the same length") from None
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        raise InputError(
            "matrix must hold numbers, with one row per subject and one column per exposure, but"
            f" this one has the shape {matrix.shape} and the type {matrix.dtype}"
        )
    if matrix.dtype.kind == "f":
        # Compare in the matrix's own precision, which rounds a code such as -9.9.
        missing = float(matrix.dtype.type(missing))
    if not is_sparse:
        return Mapped.of(matrix, missing) or Dense(matrix, missing), matrix.shape
    by_columns = matrix.tocsc()
    if not by_columns.has_canonical_format:
        by_columns = by_columns.copy()
        by_columns.sum_duplicates()
    entries = by_columns.indptr.astype(np.int64), by_columns.indices, by_columns.data
    return Sparse(*entries, matrix.shape[0], missing), matrix.shape
