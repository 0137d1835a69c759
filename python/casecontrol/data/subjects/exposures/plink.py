"""PLINK's binary files: .bed for the genotypes, .bim for the variants and .fam for the subjects."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Codes, Floats
from casecontrol.data.subjects.exposures.bits import Bits
from casecontrol.errors import InputError

if TYPE_CHECKING:
    import polars as pl

CODINGS = ("dominant", "recessive", "additive")
FAM_COLUMNS = ("FID", "IID", "father", "mother", "sex", "phenotype")
BIM_COLUMNS = ("chromosome", "variant", "centimorgans", "position", "allele", "other_allele")

_MAGIC, _BY_VARIANT = b"\x6c\x1b", b"\x01"
_HEADER = len(_MAGIC + _BY_VARIANT)
# The copies of the first allele that each pair of bits stands for, for each byte's four pairs.
_COPIES = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3]


def paths_of(prefix: Path) -> tuple[Path, Path, Path]:
    stem = prefix.with_suffix("") if prefix.suffix in (".bed", ".bim", ".fam") else prefix
    bed, bim, fam = (Path(f"{stem}.{suffix}").expanduser() for suffix in ("bed", "bim", "fam"))
    for path in (bed, bim, fam):
        if not path.is_file():
            raise InputError(
                f"there is no file {path}. PLINK's --make-bed writes a .bed, a .bim and a .fam"
            )
    return bed, bim, fam


def read_fields(path: Path, names: tuple[str, ...]) -> "pl.DataFrame":
    """As text. Any white space parts them."""
    import polars as pl

    try:
        text = path.read_bytes().replace(b"\t", b" ").replace(b"\r", b"")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not text.strip():
        raise InputError(f"{path} is empty")
    spaced = text.removesuffix(b"\n").replace(b"\n", b" ")
    if b"  " in spaced or spaced.strip() != spaced:
        text = b"\n".join(b" ".join(line.split()) for line in text.splitlines() if line.strip())
    try:
        schema = dict.fromkeys(names, pl.String)
        fields = pl.read_csv(
            text,
            has_header=False,
            separator=" ",
            quote_char=None,
            schema=schema,
            encoding="utf8-lossy",
        )
        if not fields[names[-1]].null_count():
            return fields
    except pl.exceptions.PolarsError:
        pass
    widths = (
        (line, len(row.split())) for line, row in enumerate(path.read_bytes().splitlines(), 1)
    )
    line, width = next(
        ((line, width) for line, width in widths if width not in (0, len(names))), (1, 0)
    )
    raise InputError(f"{path}, line {line} has {width} values, and must have {len(names)}")


@dataclass(frozen=True)
class Bed:
    path: Path
    subjects: int
    variants: range
    coding: str

    @property
    def _length(self) -> int:
        return -(-self.subjects // 4)

    def checked(self) -> Self:
        try:
            with self.path.open("rb") as file:
                start, size = file.read(_HEADER), self.path.stat().st_size
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        if not start.startswith(_MAGIC):
            raise InputError(f"{self.path} is not a PLINK 1 .bed file. Write one with --make-bed")
        if start[2:] not in (_BY_VARIANT, b""):
            raise InputError(
                f"{self.path} is not stored by variant. Write it afresh with PLINK's --make-bed"
            )
        if size != (expected := _HEADER + self._length * len(self.variants)):
            raise InputError(
                f"{self.path} has {size:,} bytes, but the {self.subjects:,} subjects of its .fam"
                f" and the {len(self.variants):,} variants of its .bim need {expected:,}. It is"
                " truncated, or the three files do not belong together"
            )
        return self

    def part(self, start: int, stop: int) -> Self:
        return replace(self, variants=self.variants[start:stop])

    def codes(self) -> np.typing.NDArray[np.uint8]:
        """A row of bytes a variant."""
        count, offset = (
            self._length * len(self.variants),
            _HEADER + self._length * self.variants.start,
        )
        try:
            found = np.fromfile(self.path, np.uint8, count, offset=offset)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        if len(found) < count:
            raise InputError(f"{self.path} has been truncated since it was opened")
        return found.reshape(-1, self._length)

    def bits(self, threads: int) -> Bits:
        if self.coding == "additive":
            # Every variant counts as a dose, whatever values it happens to have.
            nothing = np.zeros(len(self.variants), bool), np.zeros(len(self.variants), np.int64)
            return Bits.filled(len(self.variants), self.subjects, lambda _: nothing)
        where = str(self.path), (self.variants.start, self.variants.stop), self.subjects
        return Bits.filled(
            len(self.variants),
            self.subjects,
            lambda room: _core.pack_genotypes(*where, self.coding == "recessive", room, threads),
        )

    def numbers(self, places: Codes) -> Floats:
        first = int(places.min())
        codes = self.part(first, int(places.max()) + 1).codes()[places - first]
        table = {"additive": _COPIES, "dominant": np.minimum(_COPIES, 1), "recessive": _COPIES // 2}
        found: Floats = table[self.coding][codes].reshape(len(places), -1)[:, : self.subjects]
        return found
