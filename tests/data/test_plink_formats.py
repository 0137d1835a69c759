"""PLINK's formats as its specification has them, and runs that are split into parts."""

import gzip
import io

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import casecontrol as cc
from synthetic import write_plink

# It has no wheel for Windows.
pgenlib = pytest.importorskip("pgenlib")

RNG = np.random.default_rng(3)
IDS, ILL = [f"p{row}" for row in range(203)], (np.arange(203) % 3 == 0) * 1
PEOPLE = pl.DataFrame({"IID": IDS, "ill": ILL, "age": RNG.normal(50, 9, 203)})
COPIES = np.where(
    RNG.random((203, 8)) < 0.03, -1, RNG.binomial(2, np.linspace(0.1, 0.8, 8), (203, 8))
)
DOSAGES = np.where(COPIES < 0, np.nan, np.abs(COPIES - RNG.integers(0, 20, COPIES.shape) / 64))
DOSAGES[:, 2] = np.where(COPIES < 0, np.nan, COPIES)[:, 2]
CALLS = np.where(COPIES < 0, np.nan, COPIES)


def write_pgen(prefix, values, first=0):
    has_dosages = bool((np.nan_to_num(values) % 1).any())
    path, count = bytes(prefix.with_suffix(".pgen")), values.shape[1]
    with pgenlib.PgenWriter(path, 203, count, False, dosage_present=has_dosages) as writer:
        for column in np.nan_to_num(values.T, nan=-9):
            writer.append_dosages(column.copy()) if has_dosages else writer.append_biallelic(
                column.astype("i1")
            )
    lines = (f"1\t{j + 1}\trs{j}\tG\tA\n" for j in range(first, first + count))
    prefix.with_suffix(".pvar").write_text(
        "##source=x\n#CHROM\tPOS\tID\tREF\tALT\n" + "".join(lines)
    )
    lines = (f"{id}\t{'MF'[ill]}\t{ill + 1}\n" for id, ill in zip(IDS, ILL, strict=True))
    prefix.with_suffix(".psam").write_text("#IID\tSEX\tPHENO1\n" + "".join(lines))
    return prefix


@pytest.fixture
def bed(tmp_path):
    write_plink(tmp_path / "g", COPIES, IDS, ILL)
    return tmp_path / "g"


def screened(exposures, method=None, **roles):
    return cc.screen(
        cc.Subjects(PEOPLE[::-1], case="ill", id="IID", exposure=exposures, **roles), method
    )


def rows_of(done):
    return pl.read_csv(io.StringIO(done.stdout))


@pytest.mark.filterwarnings("ignore:The first allele")
@pytest.mark.parametrize("allele", ["first", "minor"])
@pytest.mark.parametrize("coding", ["dominant", "recessive", "additive"])
def test_hard_calls_give_what_the_bed_gives(bed, tmp_path, coding, allele):
    parts = [write_pgen(tmp_path / "a", CALLS[:, :3]), write_pgen(tmp_path / "b", CALLS[:, 3:], 3)]
    found, expected = (
        screened(cc.Exposures.from_plink(x, coding, allele)).to_frame() for x in (parts, bed)
    )
    assert found.drop("chromosome", "position").equals(expected.drop("chromosome", "position"))


@pytest.mark.parametrize("roles", [{}, {"covariates": "age"}])
@pytest.mark.parametrize("allele", ["first", "minor"])
def test_dosages_are_used_whole(tmp_path, allele, roles):
    values = np.where((np.nanmean(DOSAGES, axis=0) > 1) & (allele == "minor"), 2 - DOSAGES, DOSAGES)
    found = screened(
        cc.read_exposures(write_pgen(tmp_path / "d", DOSAGES), coding="additive", allele=allele),
        **roles,
    )
    expected = screened(cc.Exposures(values, ids=IDS), **roles)
    assert_allclose([found.low, found.p_value], [expected.low, expected.p_value], rtol=1e-9)
    assert_allclose(
        found.to_frame()["allele_frequency_cases"], np.nanmean(values[ILL == 1], axis=0) / 2
    )


def test_dropping_the_uncertain_dosages_is_said_aloud(tmp_path):
    with pytest.warns(UserWarning, match="--coding additive"):
        cc.Exposures.from_plink(write_pgen(tmp_path / "d", DOSAGES))


def test_the_first_alt_allele_is_counted_among_several(tmp_path):
    prefix, alleles = (
        write_pgen(tmp_path / "m", CALLS[:, :1]),
        RNG.integers(0, 3, (203, 2), np.int32),
    )
    with pgenlib.PgenWriter(bytes(prefix.with_suffix(".pgen")), 203, 1, False, 3) as writer:
        writer.append_alleles(np.sort(alleles).ravel(), allele_ct=3)
    prefix.with_suffix(".pvar").write_text("#CHROM\tPOS\tID\tREF\tALT\n1\t5\t.\tG\tA,T\n")
    (row,) = screened(cc.Exposures.from_plink(prefix, "additive")).to_frame().rows(named=True)
    assert [row[x] for x in ("label", "variant", "allele", "other_allele")] == [
        "1:5",
        ".",
        "A",
        "G,T",
    ]
    assert row["allele_frequency"] == pytest.approx((alleles == 1).mean())


def test_files_that_do_not_belong_together_are_refused(bed, tmp_path):
    write_plink(tmp_path / "other", COPIES, IDS[::-1], ILL)
    with pytest.raises(cc.InputError, match="same people in the same order"):
        cc.Exposures.from_plink([bed, tmp_path / "other"])
    prefix = write_pgen(tmp_path / "d", CALLS)
    prefix.with_suffix(".psam").write_text("#IID\np1\n")
    with pytest.raises(cc.InputError, match=r"cannot read .*d\.pgen"):
        cc.Exposures.from_plink(prefix)


def test_a_bim_of_five_columns_with_a_negative_position(bed):
    lines = (f"1 {'twin' if j > 5 else f'rs{j}'}\t{-9 if j == 2 else j} A G\n" for j in range(8))
    bed.with_suffix(".bim").write_text("".join(lines))
    with pytest.warns(UserWarning, match=r"negative position, as PLINK does: 1 variant \('rs2'\)"):
        found = screened(cc.Exposures.from_plink(bed, "additive"))
    assert_allclose(found.p_value, screened(cc.Exposures(np.delete(CALLS, 2, 1), ids=IDS)).p_value)
    assert found.to_frame()["label", "variant"].rows()[-2:] == [
        ("twin", "twin"),
        ("twin (2)", "twin"),
    ]


def test_a_short_fam_is_noticed(bed):
    fam = bed.with_suffix(".fam")
    fam.write_text(fam.read_text().partition("\n")[2])
    with pytest.warns(UserWarning, match="more people than the 202"):
        cc.Exposures.from_plink(bed)


@pytest.mark.parametrize("method", ["test.trend", "test.score"])
def test_a_bed_that_was_replaced_is_noticed(bed, tmp_path, method):
    exposures = cc.Exposures.from_plink(bed, "additive")
    write_plink(tmp_path / "new", COPIES[::-1], IDS, ILL)
    (tmp_path / "new.bed").replace(bed.with_suffix(".bed"))
    with pytest.raises(cc.InputError, match="replaced"):
        screened(exposures, method)


@pytest.mark.parametrize("style", ["mixed spaces", "oxford"])
def test_plinks_codes_for_missing_values(command, bed, tmp_path, style):
    rows = np.arange(203)
    sex, site = (
        np.where(rows % 11, 1 + rows % 2, 0),
        np.where(rows % 13, np.resize([*"1237"], 203), "NONE"),
    )
    status = np.where(rows % 17, (ILL + 1).astype(str), "unknown")
    if style == "oxford":
        cells = zip(
            IDS,
            sex,
            np.char.replace(site, "NONE", "NA"),
            np.where(rows % 17, ILL.astype(str), "NA"),
            strict=True,
        )
        lines = [
            "ID_1 ID_2 missing sex site y",
            "0 0 0 D D B",
            *("fam {} 0 {} {} {}".format(*x) for x in cells),
        ]
    else:
        cells = zip(
            IDS, sex, np.where(site == "NONE", site, np.char.add("s", site)), status, strict=True
        )
        lines = [
            "IID\tsex\tsite\ty",
            *(" \t"[i % 2].join(map(str, x)) for i, x in enumerate(cells)),
        ]
    (tmp_path / "people.txt").write_text("\n".join(lines) + "\n")
    flags = ["--plink", bed, "--coding", "additive", "--covariate", "sex", "--covariate", "site"]
    found = rows_of(command("screen", tmp_path / "people.txt", *flags, "--output", "-"))
    kept = (rows % 11 > 0) & (rows % 13 > 0) & (rows % 17 > 0)
    frame = {"ill": ILL[kept], "sex": sex[kept] == 1, "site": np.char.add("s", site[kept])}
    study = cc.Subjects(
        frame, case="ill", covariates=["sex", "site"], exposure=cc.Exposures(CALLS[kept])
    )
    assert_allclose(found["estimate"], cc.screen(study).estimate, rtol=1e-7)


def test_parts_of_a_list_of_variants_make_up_the_whole(command, tmp_path):
    first, second = (
        write_pgen(tmp_path / "a", DOSAGES[:, :4]),
        write_pgen(tmp_path / "b", CALLS[:, 4:], 4),
    )
    (tmp_path / "list.txt").write_text("rs7\nrs0\nrs2 rs3\nrs5\nrs99\n")
    flags = [
        "--plink",
        first,
        "--plink",
        second,
        "--coding",
        "additive",
        "--extract",
        tmp_path / "list.txt",
    ]
    whole = command("screen", *flags, "--min-exposed", 80, "--output", "-")
    assert "not found: 1 name ('rs99')" in whole.stderr
    files = [tmp_path / f"{part}.tsv.gz" for part in (1, 2, 3)]
    for part, file in enumerate(files, 1):
        command("screen", *flags, "--min-exposed", 80, "--part", f"{part}/3", "--output", file)
    assert gzip.decompress(files[0].read_bytes()).startswith(b"label\tchromosome\tposition")
    command("adjust", *files, "--output", tmp_path / "all.parquet")
    joined, expected = pl.read_parquet(tmp_path / "all.parquet"), rows_of(whole)
    assert joined["variant"].to_list() == ["rs0", "rs2", "rs3", "rs5", "rs7"]
    assert expected["p_value"].null_count() == 1
    assert_array_equal(joined["p_value"], expected["p_value"])
    assert_allclose(joined["p_adjusted"], expected["p_adjusted"])
