"""Exposures that are kept apart from the frame."""

import os
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np

from casecontrol.data.names import told_apart
from casecontrol.data.spelling import shown
from casecontrol.data.subjects.exposures import plink
from casecontrol.data.subjects.exposures.sources import Dense, Mapped, Source, Sparse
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


class Held(NamedTuple):
    """What `Exposures` holds."""

    source: Source
    names: tuple[str, ...]
    ids: Sequence[str] | None
    matrix: Matrix


class Exposures:
    """A matrix of subjects by exposures, for `Subjects(exposure=)`.

    It is read a block at a time and never copied whole, so leave it unchanged while it is in use.

    Args:
        matrix: A NumPy array in either order, a memory map, or a SciPy sparse matrix. Counting
            needs 0 and 1; regression takes any numbers.
        names: One for each column. The default is their numbers, from 0.
        missing: A code for a missing value, such as -9. NaN is always missing.
        ids: One for each row, for `Subjects(id=)` to find it by. Without them, the matrix has the
            frame's rows in the frame's order.

    >>> import numpy as np
    >>> cc.Exposures(np.eye(3), names=["aspirin", "statin", "insulin"])
    Exposures: 3 subjects by 3 exposures ('aspirin', 'statin', 'insulin')
    """

    __slots__ = ("_held",)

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
            names = [str(name) for name in matrix.columns]
        source, (subjects, exposures) = _source(
            matrix, np.nan if missing is None else float(missing)
        )
        self._held = Held(
            source,
            tuple(map(str, range(exposures)))
            if names is None
            else _labels("names", names, exposures, "columns"),
            None if ids is None else _labels("ids", ids, subjects, "rows"),
            Matrix(subjects),
        )

    @classmethod
    def from_plink(
        cls,
        prefix: str | os.PathLike[str],
        coding: Literal["dominant", "recessive", "additive"] = "dominant",
    ) -> Self:
        """The variants of PLINK's .bed, .bim and .fam, which `Subjects(id=)` joins to a frame.

        A subject's id is its IID; or, if those recur in different families, `FID_IID`.

        Args:
            prefix: The files' path, without a suffix.
            coding: Of the .bim's first allele: `"dominant"` for any copy, `"recessive"` for two, or
                `"additive"` for their number, which needs regression.
        """
        import polars as pl

        if coding not in plink.CODINGS:
            raise InputError(
                f"coding (--coding) must be one of {listed(plink.CODINGS)}, not {coding!r}"
            )
        bed, bim, fam = plink.paths_of(Path(prefix))
        variants, people = (
            plink.read_fields(bim, plink.BIM_COLUMNS),
            plink.read_fields(fam, plink.FAM_COLUMNS),
        )
        source = plink.Bed(bed.absolute(), len(people), range(len(variants)), coding).checked()
        place = pl.concat_str("chromosome", "position", separator=":")
        names = variants.select(
            pl.when(pl.col("variant") == ".").then(place).otherwise("variant")
        ).to_series()
        positions = pl.col("position").cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
        meaning = {"dominant": "any copy", "recessive": "two copies", "additive": "each copy"}
        exposures = object.__new__(cls)
        exposures._held = Held(
            source,
            tuple(
                names.to_list() if names.n_unique() == len(names) else told_apart(names.to_list())
            ),
            _labels(f"{fam}: the subjects' ids", ids_of(people), len(people), "rows"),
            Matrix(
                len(people),
                variants.select("chromosome", positions, "allele", "other_allele"),
                f"{meaning[coding]} of the first allele",
            ),
        )
        return exposures

    @property
    def names(self) -> tuple[str, ...]:
        """The exposures' names."""
        return self._held.names

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of subjects and of exposures."""
        return self._held.matrix.subjects, len(self.names)

    def __repr__(self) -> str:
        subjects, exposures = self.shape
        size = f"{counted(subjects, 'subject')} by {counted(exposures, 'exposure')}"
        return f"Exposures: {size} ({listed(self.names, 3)})"


def held_by(exposures: Exposures) -> Held:
    return exposures._held  # noqa: SLF001


def ids_of(fam: "pl.DataFrame") -> list[str]:
    own = fam["IID"]
    return (own if own.n_unique() == len(own) else fam["FID"] + "_" + own).to_list()


def _source(matrix: Any, missing: float) -> tuple[Source, tuple[int, int]]:
    is_sparse = hasattr(matrix, "tocsc")
    if isinstance(matrix, np.ma.MaskedArray):
        matrix = np.ma.filled(matrix.astype(float), np.nan)
    elif not is_sparse:
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("matrix must have rows of one length") from None
    if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
        raise InputError(
            "matrix must hold numbers, with a row a subject and a column an exposure, and this one"
            f" has the shape {matrix.shape} and the type {matrix.dtype}"
        )
    if matrix.dtype.kind == "f":
        # A code such as -9.9 is another number once the matrix has rounded it.
        missing = float(matrix.dtype.type(missing))
    if not is_sparse:
        return Mapped.of(matrix, missing) or Dense(matrix, missing), matrix.shape
    by_columns = matrix.tocsc()
    if not by_columns.has_canonical_format:
        by_columns = by_columns.copy()
        by_columns.sum_duplicates()
    return Sparse(by_columns, missing), matrix.shape


def _labels(argument: str, given: Any, count: int, of: str) -> tuple[str, ...]:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != count:
        raise InputError(
            f"{argument} must be a list with one for each of the matrix's {count:,} {of}"
        )
    labels = tuple(label if type(label) is str else shown(label) for label in given)
    if len(set(labels)) < count:
        twice = next(
            label for label, apart in zip(labels, told_apart(labels), strict=True) if label != apart
        )
        raise InputError(f"{argument} must all differ, and {twice!r} is there twice")
    return labels
