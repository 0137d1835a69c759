"""PLINK 2's .pgen, with its dosages, and its .pvar. PLINK's own library reads them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from casecontrol.data.checks import Array, Codes, Floats, Mask
from casecontrol.data.subjects.exposures.bits import Bits, words_of
from casecontrol.data.subjects.exposures.plink import Stamp, in_coding
from casecontrol.data.subjects.exposures.variants import Coded, Variants
from casecontrol.errors import InputError, missing_extra

# This many values stay in the cache between being read and being packed.
_VALUES_AT_ONCE = 2**18
# How many variants are searched for a dosage that is not a whole number.
_SAMPLE = 100
# Opening a file reads its whole index, so each thread keeps the last that it opened.
_opened = threading.local()


@contextmanager
def _pgenlib(path: Path) -> Iterator[Any]:
    """Yields the library, and names the file in any of its errors."""
    try:
        import pgenlib
    except ImportError:
        raise missing_extra("Reading a .pgen file", "pgen", "pgenlib") from None
    try:
        yield pgenlib
    except RuntimeError as error:
        reason = error.args[0].decode() if isinstance(error.args[0], bytes) else error.args[0]
        raise InputError(f"cannot read {path}: {reason.strip()}") from None


def read_pvar(path: Path) -> tuple[Variants, Codes]:
    """Returns the variants, with the first ALT as their allele, and their numbers of alleles."""
    with _pgenlib(path) as pgenlib, pgenlib.PvarReader(os.fsencode(path)) as reader:
        places = range(reader.get_variant_ct())
        counts = np.fromiter(map(reader.get_allele_ct, places), np.int64, len(places))

        def texts(values: Any) -> list[str]:
            return [value.decode(errors="replace") for value in values]

        first, others = (texts(reader.get_allele_code(x, at) for x in places) for at in (1, 0))
        for place in np.flatnonzero(counts > 2).tolist():
            further = (reader.get_allele_code(place, at) for at in range(2, counts[place]))
            others[place] = ",".join([others[place], *texts(further)])
        variants = Variants(
            tuple(texts(map(reader.get_variant_id, places))),
            Coded.of(texts(map(reader.get_variant_chrom, places))),
            np.fromiter(map(reader.get_variant_pos, places), np.int64, len(places)),
            Coded.of(first),
            Coded.of(others),
        )
    return variants, counts


@dataclass(frozen=True, eq=False)
class Pgen:
    stamp: Stamp
    subjects: int
    variants: range
    coding: str
    # The number of variants in the file. Then those with over two alleles, and how many they have.
    total: int
    multiallelic: Codes
    # Whether its values are read as dosages, which takes longer.
    by_dosage: bool = False
    turned: Mask | None = None

    @classmethod
    def of(cls, path: Path, subjects: int, alleles: Codes, coding: str) -> tuple[Self, bool]:
        """Returns the source, and whether a sample of its variants has uncertain dosages."""
        stamp, several = Stamp.of(path), np.flatnonzero(alleles > 2)
        with path.open("rb") as file:
            mode, *_, control = file.read(12).ljust(12, b"\0")[2:]
        # Dosages need a fixed-width mode of their own, or records whose types have eight bits.
        may_have_dosages = (
            mode in (3, 4) or mode >= 0x20 or (mode >= 0x10 and 4 <= control % 16 < 8)
        )
        multiallelic = np.array([several, alleles[several]])
        whole = range(len(alleles))
        source = cls(stamp, subjects, whole, "additive", len(whole), multiallelic, may_have_dosages)
        sample = np.unique(np.linspace(0, len(whole) - 1, _SAMPLE).astype(np.int64))
        is_uncertain = any((values % 1).any() for _, values in source._read(sample))
        by_dosage = may_have_dosages and coding == "additive"
        return replace(source, coding=coding, by_dosage=by_dosage), is_uncertain

    def _reader(self, pgenlib: Any) -> Any:
        self.stamp.check()
        if getattr(_opened, "key", None) != (key := (self.stamp, os.getpid())):
            offsets = None
            if self.multiallelic.size:
                counts = np.full(self.total, 2, np.uintp)
                counts[self.multiallelic[0]] = self.multiallelic[1]
                offsets = np.append(np.uintp(0), np.cumsum(counts))
            path = os.fsencode(self.stamp.path)
            _opened.reader = pgenlib.PgenReader(path, self.subjects, self.total, None, offsets)
            _opened.key = key
        return _opened.reader

    def _read(self, places: Codes) -> Iterator[tuple[slice, Array]]:
        """Yields the copies of the allele in a few variants at a time, with -9 for missing."""
        step = max(_VALUES_AT_ONCE // self.subjects, 1)
        room = np.empty((step, self.subjects), np.float32 if self.by_dosage else np.int8)
        with _pgenlib(self.stamp.path) as pgenlib:
            reader = self._reader(pgenlib)
            read = reader.read_dosages_list if self.by_dosage else reader.read_list
            for start in range(0, len(places), step):
                part = places[start : start + step]
                values = room[: len(part)]
                read((part + self.variants.start).astype(np.uint32), values)
                for row in () if self.turned is None else np.flatnonzero(self.turned[part]):
                    np.subtract(2, values[row], out=values[row], where=values[row] >= 0)
                yield slice(start, start + len(part)), values

    def of_minor_alleles(self) -> Self:
        blocks = self._read(np.arange(len(self.variants)))
        excess = [np.sum(x - 1, axis=1, where=x >= 0, dtype=float) for _, x in blocks]
        return replace(self, turned=np.concatenate(excess) > 0)

    def part(self, start: int, stop: int) -> Self:
        turned = None if self.turned is None else self.turned[start:stop]
        return replace(self, variants=self.variants[start:stop], turned=turned)

    def bits(self, threads: int) -> Bits:
        count = len(self.variants)
        bits, is_additive = Bits.unread(count, self.subjects), self.coding == "additive"
        twos, doses = np.zeros_like(bits.ones), np.ones(count, bool)
        for rows, values in self._read(np.arange(count)):
            bits.gaps[rows] = words_of(values < 0)
            if is_additive:
                bits.ones[rows], twos[rows] = words_of(values == 1), words_of(values == 2)
            else:
                bits.ones[rows] = words_of(values > (self.coding == "recessive"))
            if self.by_dosage:
                doses[rows] = (words_of(values > 0) == bits.ones[rows] | twos[rows]).all(axis=1)
        bits.has_gaps[:] = bits.gaps.any(axis=1)
        if is_additive:
            return bits._replace(twos=twos, doses=doses)
        return bits._replace(first_invalid=np.full(count, -1))

    def numbers(self, places: Codes) -> Floats:
        copies = np.empty((len(places), self.subjects))
        for rows, values in self._read(places):
            copies[rows] = values
            copies[rows][values < 0] = np.nan
        return in_coding(copies, self.coding)
