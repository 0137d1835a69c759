import hashlib
import html
import re

import docx
import numpy as np
import pytest

import casecontrol as cc
from synthetic import people

HOSTILE = "<script>alert(1)</script> | *b* [a](http://x)"


def page_of(analysis, tmp_path):
    analysis.save_report(tmp_path / "report.html")
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def cells_of(page, row):
    line = re.search(f"<th>{row}</th>(.*?)</tr>", page)[1]
    return re.findall("<td>(.*?)</td>", line)


@pytest.mark.parametrize(
    ("ratio", "expected"), [((3.9, 1.8, 8.7), (7.263, 3.0)), ((0.80, 0.71, 0.91), (1.809, 1.429))]
)
def test_e_values_are_those_of_vanderweele_and_ding(ratio, expected):
    assert cc.e_value(ratio) == pytest.approx(expected, abs=5e-4)


def test_the_e_value_of_a_result():
    batch = cc.compute("or.woolf", cc.Table([40, 11], 10, 10, 10))
    e_values = cc.e_value(batch)
    assert e_values.estimate[0] == pytest.approx(4 + np.sqrt(12))
    assert e_values.limit[1] == 1
    assert cc.e_value(batch, rare=False).estimate[0] == pytest.approx(2 + np.sqrt(2))
    risks = cc.compute("rr.crude", cc.CohortStrata(40, 10, 60, 90))
    assert cc.e_value(risks, rare=False).estimate == pytest.approx(4 + np.sqrt(12))
    with pytest.raises(cc.InputError, match="does not give one"):
        cc.e_value(cc.compute("test.fisher", cc.Table(1, 2, 3, 4)))
    with pytest.raises(cc.InputError, match="low ≤ ratio ≤ high"):
        cc.e_value((2, 3, 4))


def test_the_flow_and_the_methods_are_true_of_the_run(tmp_path):
    frame = people()
    # A case, whose two controls go with it, and a control of another set.
    frame.loc[[0, 4], "bmi"] = np.nan
    study = cc.Subjects(frame, case="ill", exposure="smoker", strata="set", covariates="bmi")
    page = page_of(cc.analyze(study, firth=True, confidence_level=0.9), tmp_path)
    assert cells_of(page, "Read") == ["120", "240", "360", "120"]
    assert cells_of(page, "Dropped for a missing value") == ["1", "1", "2", "0"]
    assert cells_of(page, "Analysed") == ["119", "237", "356", "119"]
    assert "<h1>smoker: " in page
    for words in ("Firth's", "profile-likelihood", "90% level", "119 cases and 237 controls"):
        assert words in html.unescape(page)


@pytest.mark.parametrize("kind", ["file", "pairs", "sets", "doses"])
def test_the_call_in_the_report_repeats_it(kind, tmp_path):
    people().to_csv(tmp_path / "study.csv", index=False)
    data = {
        "file": cc.Subjects(
            cc.read(tmp_path / "study.csv"), case="ill", exposure="smoker", by="sex"
        ),
        "pairs": cc.MatchedPairs(5, 12, 3, 9),
        "sets": cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]]),
        "doses": cc.Doses([48, 38, 5], [170, 144, 78], scores=[0, 1, 5]),
    }[kind]
    first = cc.analyze(data, confidence_level=0.9)
    page, names = page_of(first, tmp_path), {}
    *setup, call = html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]).splitlines()
    exec("\n".join(setup), names)
    assert eval(call, names).to_dict() == first.to_dict()
    checksum = hashlib.sha256((tmp_path / "study.csv").read_bytes()).hexdigest()
    assert (checksum in page) == (kind == "file")


def test_users_text_stays_text_in_every_form(command, tmp_path):
    people().replace({"veg": HOSTILE}).to_csv(tmp_path / "study.csv", index=False)
    line = ["analyze", tmp_path / "study.csv", "--case", "ill", "--exposure", "smoker"]
    line += ["--covariate", "diet", "--format", "markdown", "--report"]
    markdown = command(*line, tmp_path / "out.docx").stdout
    assert r"\<script\>alert(1)\</script\> \| \*b\* \[a\](http\://x)" in markdown
    word = docx.Document(tmp_path / "out.docx")
    assert HOSTILE in [cell.text for cell in word.tables[0].columns[0].cells]
    assert [cell.text for cell in word.tables[0].rows[0].cells][-2:] == ["Crude OR", "Adjusted OR"]
    assert len(word.inline_shapes) >= 1
    command(*line, tmp_path / "out.html")
    assert "<script" not in (tmp_path / "out.html").read_text(encoding="utf-8")


def study_of(frame=None, exposure="smoker", **roles):
    return cc.Subjects(people() if frame is None else frame, case="ill", exposure=exposure, **roles)


@pytest.mark.parametrize(
    ("roles", "given", "true", "untrue"),
    [
        ({"strata": "set"}, {"methods": "or.crude"}, "ignoring the sets", "Matched OR"),
        ({"exposure": "diet", "design": "cohort"}, {}, "cohort study", "case-control"),
        ({"exposure": "bmi"}, {"formula": "log(bmi)"}, "for each unit of log(bmi)", "no estimate"),
        ({}, {"formula": "smoker * age"}, "no single odds ratio", "E-value"),
        ({}, {"formula": "smoker + C(parity)"}, "adjusted for parity", "another term"),
        ({"design": "cohort"}, {"methods": "rd.crude"}, "Crude RD", "Crude OR"),
        ({"covariates": "age"}, {"methods": "test.score"}, " gives p = ", "no estimate"),
        ({}, {"methods": "or.exact", "null": 2}, "against an odds ratio of 2", "one-sided"),
        ({}, {"alternative": "greater"}, "to infinity; one-sided p", "are two-sided"),
        ({"strata": "set", "covariates": ["sex", "age"]}, {}, "estimated for sex", "for sex and"),
    ],
)
def test_the_report_says_only_what_was_done(roles, given, true, untrue, tmp_path):
    page = html.unescape(page_of(cc.analyze(study_of(**roles), **given), tmp_path))
    assert true in page
    assert untrue not in page


def test_a_screen_by_subgroup_names_the_subgroup(tmp_path):
    study = study_of(people().assign(old=people().age > 60), ["smoker", "old"], by="sex")
    page = page_of(cc.analyze(study), tmp_path)
    assert re.search("Of 4 comparisons tested.* smoker in the subgroup [FM] of sex", page)


def test_the_checksum_is_only_of_a_frame_as_it_was_read(tmp_path):
    people().assign(smoker=people().smoker.replace(0, None)).to_csv(tmp_path / "a.csv", index=False)
    frame = cc.read(tmp_path / "a.csv", blank={"smoker": 0})
    page = page_of(cc.analyze(study_of(frame)), tmp_path)
    assert "SHA-256" in page
    assert f"{(people().smoker == 0).sum()} empty cells of smoker were taken as 0." in page
    frame.replace_column(1, 1 - frame["ill"])
    page = page_of(cc.analyze(study_of(frame)), tmp_path)
    assert "SHA-256" not in page
    assert "cc.read" not in page


@pytest.mark.parametrize(
    ("method", "covariates"), [("homogeneity.score", None), ("homogeneity.conditional", "age")]
)
def test_a_comparison_of_subgroups_can_be_the_only_method(method, covariates, tmp_path):
    study = study_of(strata="set", by="sex", covariates=covariates)
    analysis = cc.analyze(study, methods=method)
    p = f"p = {cc.compute(method, study).p_value:.3f}"
    assert p in " ".join(repr(analysis).split())
    assert p in page_of(analysis, tmp_path)
