"""Opening one of PLINK's sets of three files."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from casecontrol.data.forking import require_polars
from casecontrol.data.subjects.columns.spellings import Spellings
from casecontrol.data.subjects.columns.storage import polars_spellings
from casecontrol.data.subjects.exposures import plink
from casecontrol.data.subjects.exposures.held import Held, Matrix, checked_labels
from casecontrol.data.subjects.exposures.pgen import Pgen, read_pvar
from casecontrol.data.subjects.exposures.plink_text import read_people, read_variants
from casecontrol.display.numbers import counted
from casecontrol.errors import InputError, listed, warn

if TYPE_CHECKING:
    import polars as pl


def read_genotypes(prefix: Path, coding: str, allele: str) -> Held:
    require_polars("Reading PLINK's files")
    if coding not in [*plink.CODINGS]:
        raise InputError(
            f"coding (--coding) must be one of {listed(plink.CODINGS)}, not {coding!r}"
        )
    if allele not in plink.ALLELES:
        raise InputError(
            f"allele (--allele) must be one of {listed(plink.ALLELES)}, not {allele!r}"
        )
    genotypes, of_variants, of_people = plink.paths_of(prefix)
    people, doubts = read_people(of_people), []
    source: plink.Bed | Pgen
    if genotypes.suffix == ".bed":
        variants = read_variants(of_variants)
        source = plink.Bed.of(genotypes, len(people), len(variants.ids), coding)
        if source.has_values_in_its_padding():
            doubts.append(
                f"{genotypes} has genotypes for more people than the {len(people):,} of"
                f" {of_people}."
                " If the .fam has lost a line, the people after it get the wrong genotypes. Check"
                " that the files belong together."
            )
    else:
        variants, alleles = read_pvar(of_variants)
        source, has_dosages = Pgen.of(genotypes, len(people), alleles, coding)
        if has_dosages and coding != "additive":
            doubts.append(
                f"{genotypes} has dosages, but the {coding} coding uses only its hard calls, so an"
                " uncertain genotype is missing. To use the dosages, give coding='additive'"
                " (--coding additive)."
            )
    if allele == "minor":
        source = source.of_minor_alleles()
        assert source.turned is not None
        variants = variants.turned(source.turned)
    sexes = (people["sex"] == "1").to_numpy() + 2 * (people["sex"] == "2").to_numpy()
    matrix = Matrix(len(people), variants, coding, allele, sexes)
    held = Held(source, variants.names(), ids_of(people, of_people), matrix)
    if len(excluded := np.flatnonzero(variants.position < 0)):
        if len(excluded) == len(held.names):
            raise InputError(f"every variant of {of_variants} has a negative position")
        doubts.append(
            f"Left out for a negative position, as PLINK does: {counted(len(excluded), 'variant')}"
            f" ({listed((held.names[place] for place in excluded), 3)})."
        )
        held = held.take(np.flatnonzero(~(variants.position < 0)))
    for doubt in doubts:
        warn(doubt)
    return held._replace(matrix=held.matrix._replace(doubts=doubts))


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
        checked_labels(f"{path}: the subjects' ids", ids, len(ids), "rows")
    return ids
