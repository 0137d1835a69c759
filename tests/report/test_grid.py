"""Over a grid of studies and arguments, every output tells of the same results."""

import html
import itertools
import json
import pickle
import random
import re
import warnings

import numpy as np
import pytest

import casecontrol as cc
from casecontrol.analysis import released
from casecontrol.display.numbers import number
from casecontrol.engine import calls, figures, parts
from synthetic import people

pytestmark = pytest.mark.slow

FRAME = people(90).assign(
    region=lambda x: x.index // 90,
    dose=lambda x: np.minimum(x.parity + x.ill * x.smoker, 3),
    cups=lambda x: np.array(["none", "light", "heavy"])[(x.age + x.ill) % 3],
    heavy=lambda x: x.bmi > 27,
    drinks=lambda x: np.where(x.age % 2, "yes", "no"),
)
FRAME.loc[::23, "age"] = None
FRAME.loc[5::41, ["smoker", "dose"]] = None
REFERENCES = {"smoker": 1, "dose": 2, "diet": "veg", "cups": "light"}
AXES = {
    "design": ["case-control", "cohort"],
    "strata": [None, "region", "set"],
    "exposure": [
        "smoker",
        "dose",
        "diet",
        "cups",
        "bmi",
        ["smoker", "heavy"],
        ["smoker", "diet", "bmi"],
    ],
    "covariates": [None, ["age", "drinks"]],
    "by": [None, "sex"],
}
ARGUMENTS = {
    "firth": True,
    "robust": True,
    "interval": "profile",
    "formula": "age + drinks",
    "interaction": "heavy",
    "reference": REFERENCES,
    "null": 2,
    "continuity": True,
    "scores": [0, 1, 5],
    "confidence_level": 0.9,
    "alternative": "greater",
    "methods": "or.mantel_haenszel",
}
CELLS = [dict(zip(AXES, cell, strict=True)) for cell in itertools.product(*AXES.values())]
FIGURES = ["estimate", "low", "high"]


def argument(name, roles):
    if name != "reference":
        return {name: ARGUMENTS[name]}
    named = np.atleast_1d(roles["exposure"])
    return {name: {column: REFERENCES.get(column, "thin") for column in named[:1].tolist()}}


def study_of(frame=FRAME, **roles):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The labels of column 'diet' have no order")
        return cc.Subjects(frame, case="ill", **roles)


def recomputed(row, settings, roles, options):
    """One row of the frame, by a call of `compute` that is made from its keys."""
    frame, variable, strata = FRAME, row["variable"], roles["strata"] or roles["by"]
    if row["subgroup"]:
        frame, strata = frame[frame.sex == row["subgroup"]], roles["strata"]
    accepts = cc.available_methods()[row["method"]].accepts
    model = {
        "strata": strata,
        "design": "cohort" if row["method"].startswith(("rr.", "rd.")) else "case-control",
    }
    texts = frame[variable].map(lambda x: f"{x:g}" if isinstance(x, float) else str(x))
    if accepts is not cc.Subjects:
        if row["reference"]:
            frame = frame.assign(**{variable: texts.map({row["level"]: 1, row["reference"]: 0})})
        scores = options.get("scores") if accepts is cc.Doses else None
        result = cc.compute(
            row["method"], study_of(frame, exposure=variable, scores=scores, **model), **settings
        )
        return [getattr(result, name) for name in FIGURES]
    exposure, settings = variable, {k: x for k, x in settings.items() if k != "reference"}
    if row["purpose"] != "crude":
        model["covariates"] = roles["covariates"]
        if variable in ("age", "drinks"):
            exposure = roles["exposure"]
    if (
        "scores" in options
        and exposure in np.atleast_1d(roles["exposure"])
        and not row["reference"]
        and variable == exposure
    ):
        model["scores"] = options["scores"]
    elif exposure == "cups" and (
        row["purpose"] == "trend" or (row["level"].startswith("for each") and variable == exposure)
    ):
        model["scores"] = [0, 1, 2]
    elif variable == exposure and row["reference"]:
        settings["reference"] = {variable: row["reference"]}
    elif (
        exposure == "dose"
        and variable != exposure
        and row["purpose"] == "main"
        and "formula" not in options
    ):
        model["kinds"] = {"dose": "category"}
    if "scores" in options and row["purpose"] == "trend":
        model["scores"] = options["scores"]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The levels of 'cups' are compared with 'heavy'")
        result = cc.compute(row["method"], study_of(frame, exposure=exposure, **model), **settings)
    labels = [
        variable,
        f"{variable}: {row['level']} vs {row['reference']}",
        f"{variable}[T.{row['level']}]",
    ]
    (label,) = set(labels).intersection(result.labels)
    return [getattr(result[label], name) for name in FIGURES]


def check(screen, roles, options):
    frame, table, mapping = (
        screen.to_frame(),
        screen.table(),
        json.loads(json.dumps(screen.to_dict())),
    )
    rows, text = frame.to_dicts(), " ".join(repr(screen).split())

    # The frame and the JSON are the results, row for row.
    results = [result for result in screen.results for _ in range(len(result))]
    for name in FIGURES:
        expected = np.concatenate([np.ravel(getattr(one, name)) for one in screen.results])
        np.testing.assert_array_equal(frame[name], expected)
        written = [x for one in mapping["results"] for x in np.ravel(one[name]).tolist()]
        np.testing.assert_array_equal(np.array(written, float), expected)
    for name in ("variable", "level", "reference", "subgroup"):
        assert [x for one in mapping["results"] for x in np.ravel(one[name])] == frame[
            name
        ].to_list()

    keys = [
        "method",
        "options",
        "purpose",
        "variable",
        "level",
        "reference",
        "subgroup",
        "exposure",
    ]
    assert not frame.select(keys).is_duplicated().any()

    # Each cell of the table is the row that has its keys.
    shown = [x for x in rows if x["purpose"] in ("main", "crude", "trend")]
    for cell, column in itertools.product(table.to_dicts(), ["crude", "adjusted"]):
        if cell[f"{column}_method"]:
            keys = [(cell["variable"], cell["level"]), (cell["variable"], "")]
            alike = [
                x
                for x in shown
                if (x["variable"], x["level"]) in keys or x["label"] == cell["variable"]
            ]
            wanted = [cell[f"{column}_{name}"] for name in FIGURES]
            assert any(
                np.allclose([x[name] for name in FIGURES], wanted, equal_nan=True) for x in alike
            )

    # The finding quotes the main result, which is the recommended one.
    main = [x for x in rows if x["purpose"] == "main" and x["variable"] == roles["exposure"]]
    finding = text.split("Finding ------- ")[1].split("-------")[0]
    for row in main:
        assert number(row["estimate"], 3).replace("inf", "infinity") in finding
        assert row["recommended"] or options.keys() & {"methods", "continuity"}
        reference = next(one.reference for one in screen.codebook if one.name == row["variable"])
        assert (row["reference"] or None) == reference
    if main:
        compared = [x for x in rows if x["purpose"] == "subgroup" and x["reference"]]
        assert {x["reference"] for x in compared} <= {main[0]["reference"]}

    # Each row is what `compute` gives for the study that its keys describe.
    level = {name: options[name] for name in ("confidence_level", "alternative") if name in options}
    for row, result in zip(rows, results, strict=True):
        of_a_stratum = row["variable"].startswith("strata(")
        is_shown = row["purpose"] in ("main", "crude", "subgroup", "trend")
        # In a list, a covariate has a row in each exposure's model.
        is_shown &= isinstance(roles["exposure"], str) or row["variable"] in roles["exposure"]
        if is_shown and not (of_a_stratum or np.isnan(row["estimate"])):
            again = recomputed(row, result.options | level, roles, options)
            assert again == pytest.approx([row[name] for name in FIGURES], rel=1e-6), row


@pytest.fixture
def runs(monkeypatch):
    """The names of the methods that have been run."""
    names = []

    def evaluate(entry, *arguments):
        names.append(entry.method.name)
        return figures.evaluate(entry, *arguments)

    for module in (calls, parts):
        monkeypatch.setattr(module, "evaluate", evaluate)
    return names


@pytest.mark.parametrize("roles", CELLS, ids=lambda roles: " ".join(map(str, roles.values())))
def test_outputs_agree_and_each_argument_changes_the_results_or_is_refused(roles, runs):
    plain = cc.analyze(study_of(**roles))
    assert runs
    runs.clear()
    repr(plain), plain._repr_html_(), plain.table(), plain.to_dict(), plain.to_frame(), plain.notes
    assert runs == []
    check(plain, roles, {})
    restored = pickle.loads(pickle.dumps(plain))
    assert (repr(restored), restored.to_dict()) == (repr(plain), plain.to_dict())
    # Each cell takes a seeded few of the arguments, which every argument meets in many cells.
    for name in random.Random(str(roles)).sample(sorted(ARGUMENTS), 2):
        options = argument(name, roles)
        try:
            with warnings.catch_warnings(action="ignore"):
                analysis = cc.analyze(study_of(**roles), **options)
        except cc.InputError as error:
            assert re.search(f"{name}|or.mantel_haenszel|must have two|to two", str(error))  # noqa: PT017
            continue
        assert analysis.to_dict()["results"] != plain.to_dict()["results"], name
        check(analysis, roles, options)


@pytest.mark.parametrize(
    "roles",
    [
        {"exposure": "smoker", "strata": "set"},
        {"exposure": "dose", "covariates": "age", "by": "sex"},
    ],
)
def test_a_report_runs_only_its_curves_and_says_once_who_was_dropped(roles, runs, tmp_path):
    analysis = cc.analyze(study_of(**roles))
    runs.clear()
    analysis.save_report(tmp_path / "r.html")
    assert set(runs) == (set() if "covariates" in roles else {"or.exact", "or.mid_p"})
    for text in (
        repr(analysis),
        " ".join(analysis.notes),
        html.unescape((tmp_path / "r.html").read_text()),
    ):
        assert text.count("Dropped for a missing value") == 1


def test_a_plain_table_runs_each_of_its_methods_once(runs):
    analysis = cc.analyze(cc.Table(96, 104, 109, 666))
    assert runs == [result.method for result in analysis.results]


@pytest.mark.parametrize("roles", CELLS[::5], ids=lambda roles: " ".join(map(str, roles.values())))
def test_the_results_of_earlier_releases_change_no_table_and_no_sentence(roles, monkeypatch):
    def said(analysis):
        return sorted(re.findall(r"[\w.%-]+", repr(analysis))), analysis.table().write_csv()

    whole = cc.analyze(study_of(**roles))
    monkeypatch.setattr(released, "with_released_steps", lambda plan, *_: plan.steps)
    monkeypatch.setattr(released, "in_released_order", lambda findings, *_: findings)
    assert said(cc.analyze(study_of(**roles))) == said(whole)
