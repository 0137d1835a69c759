"""PLINK's binary files: .bed for the genotypes, .bim for the variants and .fam for the subjects."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.exposures.bits import Bits
from casecontrol.errors import InputError

# What the exposure means in each coding.
CODINGS = {"dominant": "any copy", "recessive": "two copies", "additive": "each copy"}
ALLELES = ("first", "minor")
# The PLINK 2 flag that reads each of these formats.
OTHER_FORMATS = {
    ".pgen": "--pfile {stem}",
    ".vcf": "--vcf {file}",
    ".vcf.gz": "--vcf {file}",
    ".vcf.bgz": "--vcf {file}",
    ".bcf": "--bcf {file}",
    ".bgen": "--bgen {file} ref-first --sample {stem}.sample",
}

_SUFFIXES = (".bed", ".bim", ".fam", ".pvar", ".psam")
_MAGIC, _BY_VARIANT = b"\x6c\x1b", b"\x01"
_HEADER = len(_MAGIC + _BY_VARIANT)
# The copies of the first allele that each pair of bits stands for, for each byte's four pairs.
_COPIES = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3]


def refuse_other_genotypes(path: Path) -> None:
    """Raises if the file holds genotypes in another format, with the command to convert it."""
    for suffix, flags in OTHER_FORMATS.items():
        if path.name.lower().endswith(suffix) and path.expanduser().is_file():
            import shlex

            stem = shlex.quote(str(path)[: -len(suffix)])
            reading = flags.format(file=shlex.quote(str(path)), stem=stem)
            raise InputError(
                f"{path} holds genotypes, which --plink and Exposures.from_plink accept only as"
                f" PLINK's .bed, .bim and .fam. Convert it with: plink2 {reading} --max-alleles 2"
                f" --make-bed --out {stem}"
            )


def paths_of(prefix: Path) -> tuple[Path, Path, Path]:
    stem = prefix.with_suffix("") if prefix.suffix in _SUFFIXES else prefix
    bed, bim, fam = (Path(f"{stem}.{suffix}").expanduser() for suffix in ("bed", "bim", "fam"))
    for path in (bed, bim, fam):
        if not path.is_file():
            for other in (prefix, *(Path(f"{stem}{suffix}") for suffix in OTHER_FORMATS)):
                refuse_other_genotypes(other)
            raise InputError(
                f"there is no file {path}. PLINK's --make-bed writes a .bed, a .bim and a .fam"
            )
    return bed, bim, fam


@dataclass(frozen=True, eq=False)
class Bed:
    path: Path
    subjects: int
    variants: range
    coding: str
    # The variants whose second allele is the one counted.
    turned: Mask | None = None

    @property
    def _for_core(self) -> tuple[str, int, int, int]:
        return str(self.path), self.variants.start, self.variants.stop, self.subjects

    def of_minor_alleles(self) -> Self:
        return replace(self, turned=_core.first_is_commoner(self._for_core))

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
                f"{self.path} is not stored by variant. Write it again with PLINK's --make-bed"
            )
        if size != (expected := _HEADER + self._length * len(self.variants)):
            raise InputError(
                f"{self.path} has {size:,} bytes, but the {self.subjects:,} subjects of its .fam"
                f" and the {len(self.variants):,} variants of its .bim need {expected:,}. It is"
                " truncated, or the three files do not belong together"
            )
        return self

    def part(self, start: int, stop: int) -> Self:
        turned = None if self.turned is None else self.turned[start:stop]
        return replace(self, variants=self.variants[start:stop], turned=turned)

    def codes(self) -> np.typing.NDArray[np.uint8]:
        """Returns the packed genotypes, with one row of bytes per variant."""
        count = self._length * len(self.variants)
        offset = _HEADER + self._length * self.variants.start
        try:
            packed = np.fromfile(self.path, np.uint8, count, offset=offset)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        if len(packed) < count:
            raise InputError(f"{self.path} has been truncated since it was opened")
        return packed.reshape(-1, self._length)

    def outline(self) -> Bits:
        """Returns `Bits` with empty planes, for a census, which reads the file itself."""
        count, additive = len(self.variants), self.coding == "additive"
        unread = np.zeros((count, 0), np.uint64)
        first_invalid = np.full(count, 0 if additive else -1)
        doses = (unread, np.ones(count, bool)) if additive else (None, None)
        return Bits(unread, unread, np.zeros(count, bool), first_invalid, self.subjects, *doses)

    def counted_by(self, census: _core.Census, threads: int) -> tuple[Floats, Codes]:
        return census.count_genotypes(self._for_core, self.coding, self.turned, threads)

    def bits(self, threads: int) -> Bits:
        count, recessive = len(self.variants), self.coding == "recessive"
        additive = self.coding == "additive"
        twos = np.zeros((count, -(-self.subjects // 64)), np.uint64) if additive else None
        bits = Bits.filled(
            count,
            self.subjects,
            lambda planes: _core.pack_genotypes(
                self._for_core, recessive, self.turned, planes, twos, threads
            ),
        )
        if not additive:
            return bits
        # Every variant counts as a dose, whatever values it happens to have.
        return bits._replace(
            first_invalid=np.zeros(count, np.int64), twos=twos, doses=np.ones(count, bool)
        )

    def numbers(self, places: Codes) -> Floats:
        first = int(places.min())
        codes = self.part(first, int(places.max()) + 1).codes()[places - first]
        copies: Floats = _COPIES[codes].reshape(len(places), -1)[:, : self.subjects]
        if self.turned is not None:
            copies[self.turned[places]] = 2 - copies[self.turned[places]]
        if self.coding == "additive":
            return copies
        return np.floor(copies / 2) if self.coding == "recessive" else np.minimum(copies, 1)
