"""Genotypes as their users have them: alleles, codings, and files of phenotypes and covariates."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from polars.testing import assert_frame_equal

import casecontrol as cc
from synthetic import people, write_plink

PEOPLE = people(133).assign(id=lambda frame: [f"p{row}" for row in frame.index])
_RNG = np.random.default_rng(6)
COPIES = _RNG.binomial(2, [0.02, 0.1, 0.3, 0.7, 0.9, 0.97], (len(PEOPLE), 6))
COPIES[_RNG.random(COPIES.shape) < 0.03] = -1
VALUES = np.where(COPIES < 0, np.nan, COPIES)
MINOR = np.where(np.nanmean(VALUES, axis=0) > 1, 2 - VALUES, VALUES)


@pytest.fixture
def genes(tmp_path):
    write_plink(tmp_path / "g", COPIES, PEOPLE.id, PEOPLE.ill)
    return tmp_path / "g"


def screened(exposure, frame=PEOPLE, method=None, **roles):
    return cc.screen(cc.Subjects(frame, case="ill", exposure=exposure, **roles), method)


@pytest.mark.parametrize(
    ("coding", "values"),
    [("dominant", np.minimum(MINOR, 1)), ("recessive", np.floor(MINOR / 2)), ("additive", MINOR)],
)
@pytest.mark.parametrize("roles", [{}, {"strata": "set"}, {"covariates": "bmi", "by": "sex"}])
def test_the_minor_allele(genes, coding, values, roles):
    given = cc.Exposures.from_plink(genes, coding, "minor")
    screen = screened(given, PEOPLE[::-1], id="id", **roles)
    method = screen.result.method
    # Halved, the values take the route of any numbers.
    scale = 2 if coding == "additive" else 1
    study = cc.Subjects(PEOPLE, case="ill", exposure=cc.Exposures(values / scale), **roles)
    expected = cc.compute(method, study, **screen.result.options)
    assert_allclose(screen.estimate**scale, expected.estimate, rtol=1e-7)
    assert_allclose(screen.p_value, expected.p_value, rtol=1e-4)
    assert screen.to_frame()["allele"].gather_every(len(screen) // 6).to_list() == [*"AAAGGG"]
    assert any("of the minor allele" in note for note in screen.notes)


@pytest.mark.parametrize("roles", [{}, {"strata": "set"}, {"strata": "diet", "by": "sex"}])
@pytest.mark.parametrize("method", ["test.trend", "or.trend"])
def test_doses_counted_from_bits_are_those_of_each_column(genes, method, roles):
    given = cc.Exposures.from_plink(genes, "additive")
    study = cc.Subjects(PEOPLE, case="ill", exposure=given, id="id", **roles)
    result = cc.compute(method, study).log_p_value.reshape(6, -1)
    for row, values in zip(result, VALUES.T, strict=True):
        frame = PEOPLE.assign(x=values)
        alone = cc.Subjects(frame, case="ill", exposure="x", kinds={"x": "number"}, **roles)
        assert_allclose(row, cc.compute(method, alone).log_p_value, rtol=1e-10, atol=1e-12)


def test_additive_rows_have_their_counts_and_frequencies(genes):
    table = screened(cc.Exposures.from_plink(genes, "additive"), id="id").to_frame()
    cases = VALUES[PEOPLE.ill == 1]
    assert_array_equal(table["cases"], np.sum(cases >= 0, axis=0))
    assert_array_equal(table["exposed_cases"], np.sum(cases > 0, axis=0))
    assert_allclose(table["allele_frequency"], np.nanmean(VALUES, axis=0) / 2)
    assert_allclose(table["allele_frequency_cases"], np.nanmean(cases, axis=0) / 2)


def test_dominant_coding_of_the_common_allele_is_doubted(genes):
    with pytest.warns(UserWarning, match=r"common one in 3 variants \('rs3', 'rs4', 'rs5'\)"):
        screened(cc.Exposures.from_plink(genes), id="id")


@pytest.mark.parametrize(
    ("roles", "warns"),
    [({"covariates": "bmi"}, True), ({"covariates": "sex"}, False), ({"strata": "set"}, False)],
)
def test_the_x_chromosome_needs_sex(genes, roles, warns, recwarn):
    bim = genes.with_suffix(".bim")
    bim.write_text(bim.read_text().replace("2\trs5", "23\trs5"))
    sexes = PEOPLE.sex.map({"M": 1, "F": 2})
    lines = (f"f {name} 0 0 {sex} 0\n" for name, sex in zip(PEOPLE.id, sexes, strict=True))
    genes.with_suffix(".fam").write_text("".join(lines))
    screened(cc.Exposures.from_plink(genes, "additive"), id="id", **roles)
    assert ["1 variant ('rs5')" in str(one.message) for one in recwarn] == [True] * warns


@pytest.mark.filterwarnings("ignore:The p-values of test.trend")
def test_columns_of_genotypes_are_doses():
    spellings = [["GG", "AG", "AA", None], ["C/C", "T/C", "T/T", "./."], ["aa", "Aa", "AA", "--"]]
    frame = PEOPLE.assign(**{f"rs{j}": np.array(spellings[j % 3])[COPIES[:, j]] for j in range(6)})
    names = [f"rs{j}" for j in range(6)]
    with pytest.warns(UserWarning, match="'rs[12]' looks like genotypes"):
        screened(["rs2", "rs1"], frame)
    for method, kinds in [("test.trend", {}), (None, dict.fromkeys(names, "genotype"))]:
        screen = screened(names, frame, method, kinds=kinds)
        assert_allclose(screen.p_value, screened(cc.Exposures(MINOR), method=method).p_value)
        assert screen.to_frame()["allele"].to_list() == [*"ATAGCa"]


def test_other_formats_are_refused_with_the_command_that_converts_them(tmp_path):
    for name in ("a.bgen", "b.vcf.gz"):
        (tmp_path / name).write_text("x")
    with pytest.raises(cc.InputError, match=r"ref-last.* --bgen \S+a.bgen ref-first --make-pgen"):
        cc.Exposures.from_plink(tmp_path / "a")
    for read in (cc.Exposures.from_plink, cc.read):
        with pytest.raises(cc.InputError, match=r"plink2 --vcf \S+b\.vcf\.gz dosage=DS"):
            read(tmp_path / "b.vcf.gz")


@pytest.mark.parametrize("style", ["#FID", "#IID", "no header", "shared IIDs"])
def test_files_of_phenotypes_and_covariates_are_joined(command, genes, tmp_path, style):
    ids = pl.DataFrame({"#FID": "fam", "IID": PEOPLE.id.tolist()})
    if style == "shared IIDs":
        ids = pl.DataFrame({"FID": PEOPLE.set.tolist(), "IID": (PEOPLE.index % 3).tolist()})
        lines = (f"{family} {own} 0 0 1 -9\n" for family, own in ids.rows())
        genes.with_suffix(".fam").write_text("".join(lines))
    ids = ids.select(pl.col("IID").alias("#IID")) if style == "#IID" else ids
    phenotypes = np.r_[0, -9, PEOPLE.ill[2:] + 1]
    covariates = {"PC1": PEOPLE.bmi.to_numpy(), "PC2": PEOPLE.age.to_numpy()}
    layout = {"separator": "\t", "include_header": style != "no header"}
    ids.with_columns(y=phenotypes).write_csv(tmp_path / "pheno.txt", **layout)
    ids.with_columns(**covariates).reverse().write_csv(tmp_path / "covar.txt", **layout)
    flags = ["--case", "y", "--covariate", "PC*"]
    flags = ["--case", 3, "--covariate", "COVAR*"] if style == "no header" else flags
    files = [tmp_path / "pheno.txt", tmp_path / "covar.txt", "--output", tmp_path / "out.parquet"]
    done = command("screen", *files, "--plink", genes, "--coding", "additive", *flags)
    assert style == "no header" or "warning" not in done.stderr
    frame = PEOPLE.assign(ill=PEOPLE.ill.where(PEOPLE.index > 1))
    expected = screened(cc.Exposures(VALUES), frame, covariates=["bmi", "age"]).to_frame()
    columns = ["cases", "controls", "estimate", "p_value"]
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet")[columns], expected[columns])


def test_two_files_without_headers_and_of_the_same_width_are_joined(command, genes, tmp_path):
    ids = pl.DataFrame({"FID": "fam", "IID": PEOPLE.id.tolist()})
    files = [tmp_path / "pheno.txt", tmp_path / "covar.txt"]
    for path, values in zip(files, (PEOPLE.ill + 1, PEOPLE.age), strict=True):
        frame = ids.with_columns(value=values.to_numpy())
        frame.write_csv(path, separator="\t", include_header=False)
    flags = ["--coding", "additive", "--case", 3, "--covariate", "COVAR1"]
    command("screen", *files, "--plink", genes, *flags, "--output", tmp_path / "out.parquet")
    expected = screened(cc.Exposures(VALUES), PEOPLE, covariates="age").to_frame()
    columns = ["cases", "controls", "estimate", "p_value"]
    assert_frame_equal(pl.read_parquet(tmp_path / "out.parquet")[columns], expected[columns])


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ({"IID": [f"0{x}" for x in PEOPLE.id]}, "no IID in common"),
        ({"eid": PEOPLE.id}, "no column"),
    ],
)
def test_files_that_cannot_be_joined_are_not_stacked(command, genes, tmp_path, ids, message):
    files = [tmp_path / "pheno.csv", tmp_path / "covar.csv"]
    PEOPLE[["ill"]].assign(**ids).to_csv(files[0], index=False)
    PEOPLE[["age"]].assign(IID=PEOPLE.id).to_csv(files[1], index=False)
    flags = ["--plink", genes, "--case", "ill", "--covariate", "age"]
    assert message in command("screen", *files, *flags, code=2).stderr
