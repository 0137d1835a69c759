"""Exposures and outcomes that are stored separately from the frame."""

import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from casecontrol.data.checks import Codes
from casecontrol.data.forking import require_polars
from casecontrol.data.names import told_apart
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.columns.column import read_numbers
from casecontrol.data.subjects.columns.snapshot import Snapshot
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import Numbers, polars_spellings
from casecontrol.data.subjects.exposures import plink
from casecontrol.data.subjects.exposures.groups import Grouping, prefix_lengths
from casecontrol.data.subjects.exposures.long import from_records
from casecontrol.data.subjects.exposures.plink_text import read_people, read_variants
from casecontrol.data.subjects.exposures.sources import Columns, Dense, Mapped, Source, Sparse
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed

if TYPE_CHECKING:
    import polars as pl


class Matrix(NamedTuple):
    """What is known of a matrix, apart from its values and labels."""

    subjects: int
    # Each variant's chromosome, position and alleles.
    variants: "pl.DataFrame | None" = None
    # What 1 means, for the codebook.
    meaning: str = ""
    # The sex codes of a .fam file: 1 for male, 2 for female and 0 for unknown.
    sexes: Codes | None = None
    # The index, if the matrix was a pandas frame.
    index: Any = None
    # Whether it came from a list of records, so that anyone not listed has 0 in every column.
    of_records: bool = False
    doubts: Sequence[str] = ()
    # Whether it holds counts or sums, even where they happen to be 0 and 1.
    of_amounts: bool = False
    # The levels of the tree, if its columns are the prefixes of codes.
    prefix_lengths: Sequence[int] = ()


class Held(NamedTuple):
    """What `Exposures` or `Outcomes` holds."""

    source: Source
    names: tuple[str, ...]
    ids: Spellings | None
    matrix: Matrix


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
            else _labels("names", names, columns, "columns"),
            None if ids is None else Spellings.of(_labels("ids", ids, subjects, "rows")),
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

    Args:
        matrix: A NumPy array in C or Fortran order, a memory map, a SciPy sparse matrix, or a
            pandas, polars or Arrow frame. Methods on counts need values of 0 and 1. Regression
            takes any numbers.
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
        prefix: str | os.PathLike[str],
        coding: Literal["dominant", "recessive", "additive"] = "dominant",
        allele: Literal["first", "minor"] = "first",
    ) -> Self:
        """Read variants from PLINK's .bed, .bim and .fam, for `Subjects(id=)` to join.

        A subject's id is the IID. If an IID occurs in more than one family, all ids are `FID_IID`.

        Args:
            prefix: The files' path, without a suffix.
            coding: `"dominant"` for any copy of the allele, `"recessive"` for two, or `"additive"`
                for their number, which needs regression or a trend.
            allele: `"first"` for the first allele in the .bim, or `"minor"` for the rarer allele
                among everyone in the files. Finding the minor allele reads the .bed once.
        """
        import polars as pl

        require_polars("Reading PLINK's files")
        if coding not in [*plink.CODINGS]:
            raise InputError(
                f"coding (--coding) must be one of {listed(plink.CODINGS)}, not {coding!r}"
            )
        if allele not in plink.ALLELES:
            raise InputError(
                f"allele (--allele) must be one of {listed(plink.ALLELES)}, not {allele!r}"
            )
        bed, bim, fam = plink.paths_of(Path(prefix))
        names, variants = read_variants(bim)
        people = read_people(fam)
        source = plink.Bed(bed.absolute(), len(people), range(len(variants)), coding).checked()
        if allele == "minor":
            source = source.of_minor_alleles()
            is_swapped = pl.when(pl.Series(source.turned))
            variants = variants.with_columns(
                allele=is_swapped.then("other_allele").otherwise("allele"),
                other_allele=is_swapped.then("allele").otherwise("other_allele"),
            )
        exposures = object.__new__(cls)
        exposures._held = Held(
            source,
            names,
            ids_of(people, fam),
            Matrix(
                len(people),
                variants,
                f"{plink.CODINGS[coding]} of the {allele} allele",
                (people["sex"] == "1").to_numpy() + 2 * (people["sex"] == "2").to_numpy(),
            ),
        )
        return exposures


def held_by(matrix: Labelled) -> Held:
    return matrix._held  # noqa: SLF001


def ids_of(fam: "pl.DataFrame", path: Path | None = None) -> Spellings:
    """Returns the individuals' ids, with their families' if that is needed to tell them apart.

    If the .fam's `path` is given, ids that are still the same are refused.
    """
    individual = fam["IID"]
    # Equal ids have equal hashes, which are quicker to compare.
    if np.diff(np.sort(individual.hash().to_numpy())).all() or individual.is_unique().all():
        return polars_spellings(individual)
    ids = polars_spellings(fam["FID"] + "_" + individual)
    if path:
        _labels(f"{path}: the subjects' ids", ids, len(ids), "rows")
    return ids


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


def _labels(argument: str, values: Any, count: int, axis: str) -> tuple[str, ...]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) != count:
        raise InputError(
            f"{argument} must be a list with one entry for each of the matrix's {count:,} {axis}"
        )
    labels = tuple(values)
    if {*map(type, labels)} != {str}:
        labels = tuple(label if type(label) is str else shown(label) for label in labels)
    if len(set(labels)) < count:
        duplicate = next(
            label for label, apart in zip(labels, told_apart(labels), strict=True) if label != apart
        )
        raise InputError(
            f"{argument} must all be different, but {duplicate!r} occurs more than once"
        )
    return labels
