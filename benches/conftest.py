"""Collects each benchmark's ratio to its peer, and prints them beside their targets.

A missed target is shown but fails no test, because times vary with the machine.
"""

import compileall
from pathlib import Path

import pytest

from casecontrol import _core
from casecontrol.display.grid import Grid
from casecontrol.display.numbers import number

ROWS = []


def pytest_sessionstart():
    if not _core.is_release():
        pytest.exit("benchmarks need a release build: run make bench")
    # pip compiles an installed package to bytecode, but may not do so for an editable one.
    compileall.compile_dir(Path(_core.__file__).parent, quiet=1)


def _time(seconds):
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{number(seconds * scale, 3)} {unit}"


def _record(work, ours, other, ratio, at_least, at_most):
    target, met = "", ""
    if at_least or at_most:
        target = f">= {at_least}" if at_least else f"<= {at_most}"
        met = "met" if (ratio >= at_least if at_least else ratio <= at_most) else "MISSED"
    ROWS.append([work, ours, other, number(ratio, 3), target, met])
    # With -s, a run that is stopped early has still shown its rows.
    print(*ROWS[-1], sep=" | ", flush=True)


@pytest.fixture
def best(benchmark):
    """Returns a function that benchmarks some work, and gives its best time divided by `per`."""

    def measure(work, per=1):
        benchmark(work)
        return benchmark.stats.stats.min / per

    return measure


@pytest.fixture
def faster():
    """Returns a function that records how many times as fast as the peer we are."""

    def record(work, ours, peer, target=None):
        _record(work, _time(ours), _time(peer), peer / ours, target, None)

    return record


@pytest.fixture
def within():
    """Returns a function that records a cost, in seconds or `unit`, as a multiple of another."""

    def record(work, cost, base, target=None, unit=None):
        shown = [f"{x:.0f} {unit}" if unit else _time(x) for x in (cost, base)]
        _record(work, *shown, cost / base, None, target)

    return record


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section(f"ratios ({_core.instruction_set()})")
    grid = Grid(["work", "ours", "other", "ratio", "target", ""], ROWS)
    terminalreporter.line(grid.text(width=130))
