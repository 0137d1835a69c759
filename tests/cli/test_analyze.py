import json

import pytest

COLUMNS = ["--case", "mi", "--exposure", "coffee", "--strata", "set"]


def test_the_coffee_study_from_its_csv(command, coffee_csv):
    done = command(
        "analyze", coffee_csv, *COLUMNS, "--level", 0.9, "--method", "or.exact", "--format", "json"
    )
    (result,) = json.loads(done.stdout)["results"]
    got = result["estimate"], result["low"], result["high"]
    assert got == pytest.approx((1.9835236713548, 1.283196170717, 3.0962009842044), rel=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--level", 95], "give 0.95"),
        (["--method", "exact"], "'or.exact'"),
        (["--case", "mj"], "no column 'mj'"),
    ],
)
def test_a_mistake_exits_with_two(command, coffee_csv, arguments, message):
    done = command("analyze", coffee_csv, *COLUMNS, *arguments, code=2)
    assert message in done.stderr
    assert done.stdout == ""
