"""PASS, chapter 208: both examples and the dropout table."""

import casecontrol as cc
from studies import printed

# Cases, controls, width, case exposure, limits; then those enrolled and lost at 20% dropout.
EXAMPLE_ONE = """
 9694 38776 0.15000 0.04277 0.62901 0.77901 12118 48470 2424  9694
 5469 21876 0.20000 0.04277 0.60711 0.80711  6837 27345 1368  5469
 3514 14056 0.24997 0.04277 0.58608 0.83606  4393 17570  879  3514
11427 45708 0.15000 0.04858 0.72851 0.87851 14284 57135 2857 11427
 6442 25768 0.20000 0.04858 0.70623 0.90623  8053 32210 1611  6442
 4135 16540 0.24999 0.04858 0.68471 0.93470  5169 20675 1034  4135
"""
COLUMNS = ["cases", "controls", "width", "case_exposure", "low", "high"]


def test_example_one():
    plan = cc.sample_size(
        "or.mantel_haenszel",
        odds_ratio=[0.7, 0.8],
        control_exposure=0.06,
        width=[0.15, 0.2, 0.25],
        ratio=4,
        dropout=0.2,
    )
    frame = plan.to_frame().select(
        *COLUMNS, "enrol_cases", "enrol_controls", "dropout_cases", "dropout_controls"
    )
    expected = [tuple(map(printed, line.split())) for line in EXAMPLE_ONE.strip().splitlines()]
    assert frame.rows() == expected


def test_example_two():
    plan = cc.sample_size(
        "or.mantel_haenszel", odds_ratio=0.2, control_exposure=0.2, width=0.24, ratio=4
    )
    expected = ["281", "1124", "0.23969", "0.04762", "0.11331", "0.353"]
    assert [getattr(plan, name) for name in COLUMNS] == list(map(printed, expected))
