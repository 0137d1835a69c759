import json
import re

import polars as pl
import pytest
import typer

import casecontrol as cc
from casecontrol.cli.app import app


def results(done):
    return json.loads(done.stdout)["results"]


def test_counts_at_hand(command):
    table = results(command("table", 96, 104, 109, 666, "--method", "or.woolf", "--format", "json"))
    assert table[0]["estimate"] == pytest.approx(96 * 666 / (104 * 109))
    pairs = command(
        "pairs",
        27,
        29,
        3,
        4,
        "--method",
        "test.mcnemar",
        "--option",
        "continuity=true",
        "--format",
        "json",
    )
    assert results(pairs)[0]["statistic"] == pytest.approx(25 / 32**0.5)
    assert "1.6e-610" in command("table", 781, 23171, 4963, 2455001).stdout


def test_sample_size_and_its_reverse(command, tmp_path):
    assumed = ["sample-size", "--odds-ratio", 0.2, "--control-exposure", 0.2, "--ratio", 4]
    assert "With 281 cases and 1,124 controls" in command(*assumed, "--width", 0.24).stdout
    done = command(
        *assumed, "--cases", 281, "--cases", 400, "--format", "csv", "--plot", tmp_path / "a.png"
    )
    assert pl.read_csv(done.stdout.encode())["width"][0] == pytest.approx(0.23969, abs=5e-6)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_simulation_equals_the_library(command):
    arguments = [
        "--cases",
        50,
        "--controls",
        100,
        "--control-exposure",
        0.2,
        "--odds-ratio",
        2,
        "--seed",
        4,
    ]
    scenario = cc.Scenario(cases=50, controls=100, control_exposure=0.2, odds_ratio=2)
    done = command("simulate", *arguments, "--method", "or.gart", "--format", "json")
    assert json.loads(done.stdout) == cc.simulate("or.gart", scenario, seed=4).to_dict()
    assert len(results(command("simulate", "--whittemore", "--format", "json"))) == 144 * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table", 1, -2, 3, 4], "cannot be negative"),
        (["table", 1, 2, 3], "Missing argument"),
        (["table", 1, 2, 3, 4, "--option", "nul=2"], "Did you mean 'null'"),
        (["table", 1, 2, 3, 4, "--report", "no/such/folder.html"], "cannot write"),
        (["sample-size", "--control-exposure", 0.2, "--width", 1], "neither was given"),
        (
            ["sample-size", "--control-exposure", 0.2, "--width", 1, "--option", "design=sets"],
            "design cannot be set with --option",
        ),
        (["doses", "--cases", "1,2", "--controls", "3,4", "--scores", "a=0,b=1,c=x"], "not 'c=x'"),
        (
            ["match", "a.csv", "--case", "ill", "--id", "id", "--output", "a.xlsx"],
            "a.xlsx: its name must end in .csv, .csv.gz, .tsv, .tsv.gz, .json or .parquet\n",
        ),
        (["simulate"], "--whittemore"),
        (["simulate", "--whittemore", "--plot", "a.doc"], "must end in"),
    ],
)
def test_a_mistake_exits_with_two(command, arguments, message):
    assert message in command(*arguments, code=2).stderr


def test_version_help_and_the_list_of_methods(command):
    assert command("--version").stdout == f"casecontrol {cc.__version__}\n"
    for name in ["analyze", "table", "pairs", "batch", "sample-size", "simulate", "methods"]:
        assert f"Example:\n    casecontrol {name}" in command(name, "--help").stdout
    assert max(map(len, command("methods").stdout.splitlines())) <= 80
    assert pl.read_csv(command("methods", "--format", "csv").stdout.encode())[
        "name"
    ].to_list() == list(cc.available_methods())


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_help_has_every_flag_in_a_group_with_a_plain_name_for_its_value(name, capsys):
    with pytest.raises(SystemExit):
        app([name, "--help"])
    text = capsys.readouterr().out
    assert not re.search(r"<\w+[\[>]", text)
    assert re.findall(r"--[\w-]+", text.partition("\nHelp:")[2]) == ["--help"]


def test_the_shell_can_complete_a_flag(command):
    asked = {"_CASECONTROL_COMPLETE": "complete_bash", "COMP_WORDS": "casecontrol power --odd"}
    assert command(**asked, COMP_CWORD="2").stdout.split() == ["--odds-ratio"]
