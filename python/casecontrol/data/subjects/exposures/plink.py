"""Finding PLINK's files, and reading the genotypes of a .bed."""

import platform
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from casecontrol import _core
from casecontrol.data.checks import Codes, Floats, Mask
from casecontrol.data.subjects.exposures.bits import Bits
from casecontrol.errors import InputError

# What the exposure means in each coding.
CODINGS = {"dominant": "any copy", "recessive": "two copies", "additive": "each copy"}
ALLELES = ("first", "minor")
# The PLINK 2 flag that reads each of these formats, with its dosages.
OTHER_FORMATS = {
    ".vcf": "--vcf {file} dosage=DS",
    ".vcf.gz": "--vcf {file} dosage=DS",
    ".vcf.bgz": "--vcf {file} dosage=DS",
    ".bcf": "--bcf {file} dosage=DS",
    ".bgen": "--bgen {file} ref-first",
}

# For each file of genotypes, the suffixes that its files of variants and of people may have.
_FILES = {
    ".bed": ([".bim"], [".fam"]),
    ".pgen": ([".pvar", ".pvar.zst", ".bim"], [".psam", ".fam"]),
}
_SUFFIXES = {
    ".bed": ".bed",
    ".bim": "",
    ".fam": "",
    ".pgen": ".pgen",
    ".pvar": ".pgen",
    ".psam": ".pgen",
}
# The padding of this many variants is checked.
_SAMPLE = 200
_MAGIC, _BY_VARIANT = b"\x6c\x1b", b"\x01"
_HEADER = len(_MAGIC + _BY_VARIANT)
# The copies of the first allele that each pair of bits stands for, for each byte's four pairs.
_COPIES = np.array([2, np.nan, 1, 0])[np.arange(256)[:, None] >> np.array([0, 2, 4, 6]) & 3]


def in_coding(copies: Floats, coding: str) -> Floats:
    """Returns the exposure that each number of copies gives in that coding."""
    if coding == "additive":
        return copies
    return np.floor(copies / 2) if coding == "recessive" else np.minimum(copies, 1)


def refuse_other_genotypes(path: Path) -> None:
    """Raises if the file holds genotypes in another format, with the command to convert it."""
    for suffix, flags in OTHER_FORMATS.items():
        if path.name.lower().endswith(suffix) and path.expanduser().is_file():
            import shlex

            stem = shlex.quote(str(path)[: -len(suffix)])
            reading, caution = flags.format(file=shlex.quote(str(path))), ""
            if suffix == ".bgen":
                has_people = path.expanduser().with_suffix(".sample").is_file()
                reading += f" --sample {stem}.sample" * has_people
                caution = " (if PLINK wrote the BGEN, give ref-last in place of ref-first)"
            raise InputError(
                f"{path} holds genotypes, which --plink and Exposures.from_plink accept only in"
                " PLINK's formats. Convert it, with any dosages"
                f"{caution}, by: plink2 {reading} --make-pgen --out {stem}"
            )


def _stem_and_format(prefix: Path) -> tuple[Path, str]:
    """Returns the prefix, and the suffix of its genotypes if they exist. A .bed is preferred."""
    prefix = prefix.expanduser()
    if prefix.name.endswith(".pvar.zst"):
        prefix = prefix.with_suffix("")
    stem = prefix.with_suffix("") if prefix.suffix in _SUFFIXES else prefix
    formats = [named] if (named := _SUFFIXES.get(prefix.suffix)) else [*_FILES]
    return stem, next((suffix for suffix in formats if Path(f"{stem}{suffix}").is_file()), "")


def paths_of(prefix: Path) -> tuple[Path, Path, Path]:
    """Returns the files of the genotypes, the variants and the people."""
    stem, format = _stem_and_format(prefix)
    format, paths = format or _SUFFIXES.get(prefix.suffix) or ".bed", []
    for suffixes in ([format], *_FILES[format]):
        choices = [Path(f"{stem}{suffix}") for suffix in suffixes]
        paths.append(next((path for path in choices if path.is_file()), choices[0]))
        if not paths[-1].is_file():
            for other in (prefix, *(Path(f"{stem}{suffix}") for suffix in OTHER_FORMATS)):
                refuse_other_genotypes(other)
            raise InputError(
                f"there is no file {paths[-1]}. PLINK's --make-bed writes a .bed, a .bim and a"
                " .fam, and --make-pgen writes a .pgen, a .pvar and a .psam"
            )
    return paths[0], paths[1], paths[2]


class Stamp(NamedTuple):
    """Tells a file from one that has since been changed, or has taken its name."""

    path: Path
    size: int
    # Another machine may have its own copy, so the last two count only on the same host.
    host: str
    inode: int
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        try:
            about = path.stat()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        return cls(path.absolute(), about.st_size, platform.node(), about.st_ino, about.st_mtime_ns)

    def check(self) -> None:
        now = Stamp.of(self.path) if self.path.is_file() else None
        if now is None or now.size != self.size or (now.host == self.host and now != self):
            raise InputError(
                f"{self.path} has been moved, deleted, replaced or truncated since it was opened."
                " Open it again"
            )


@dataclass(frozen=True, eq=False)
class Bed:
    stamp: Stamp
    subjects: int
    variants: range
    coding: str
    # The variants whose second allele is the one counted.
    turned: Mask | None = None

    @classmethod
    def of(cls, path: Path, subjects: int, variants: int, coding: str) -> "Bed":
        return cls(Stamp.of(path), subjects, range(variants), coding).checked()

    @property
    def path(self) -> Path:
        return self.stamp.path

    @property
    def _for_core(self) -> tuple[str, int, int, int]:
        self.stamp.check()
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

    def has_values_in_its_padding(self) -> bool:
        """Returns whether the bits after the last subject, which PLINK leaves 0, are in use."""
        if not (used := self.subjects % 4):
            return False
        with self.path.open("rb", buffering=0) as file:
            for variant in self.variants[:: len(self.variants) // _SAMPLE + 1]:
                file.seek(_HEADER + self._length * (variant + 1) - 1)
                if file.read(1)[0] >> 2 * used:
                    return True
        return False

    def part(self, start: int, stop: int) -> Self:
        turned = None if self.turned is None else self.turned[start:stop]
        return replace(self, variants=self.variants[start:stop], turned=turned)

    def codes(self) -> np.typing.NDArray[np.uint8]:
        """Returns the packed genotypes, with one row of bytes per variant."""
        self.stamp.check()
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
        return in_coding(copies, self.coding)
