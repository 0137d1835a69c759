"""The command line, as whole processes."""

import numpy as np
import polars as pl
import pytest

import casecontrol as cc
import workloads
from casecontrol.data.counts import count_names
from peers import peak_megabytes, process, seconds

COMMAND = "from casecontrol.cli import main; main()"


def test_a_million_subjects(best, within, tmp_path):
    rows, path = np.arange(10**6), tmp_path / "subjects.csv"
    exposed = np.random.default_rng(1).binomial(1, np.where(rows % 5 == 0, 0.4, 0.3))
    pl.DataFrame(
        {"set": rows // 5, "ill": (rows % 5 == 0).astype(int), "smokes": exposed}
    ).write_csv(path)
    base = seconds(lambda: process("-c", f"import polars; polars.read_csv({str(path)!r})"))
    ours = best(
        lambda: process(
            "-c",
            COMMAND,
            "analyze",
            path,
            "--case",
            "ill",
            "--exposure",
            "smokes",
            "--strata",
            "set",
        )
    )
    within("analyze a million subjects, of reading them", ours, base, 5)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_memory_of_batch(within, tmp_path, suffix):
    frame = pl.DataFrame(
        dict(zip(count_names(cc.Table), workloads.tables("small", 10**7), strict=True))
    )
    peaks = []
    for rows in (10**7, 10**6):
        source, output = (str(tmp_path / f"{name}.{suffix}") for name in ("in", "out"))
        getattr(frame[:rows], f"write_{suffix}")(source)
        arguments = ["", "batch", source, "--method", "or.exact", "--output", output]
        peaks.append(
            peak_megabytes(
                f"import sys; sys.argv = {arguments}\ntry: exec({COMMAND!r})\nexcept SystemExit as end: assert not end.code"
            )
        )
    within(f"batch, 10 million rows of {suffix}, peak memory, of a million", *peaks, 1.5, "MB")


def test_start_to_answer(best, within):
    base = seconds(lambda: process("-c", "import numpy"), repeat=10)
    within(
        "casecontrol table, of importing numpy",
        best(lambda: process("-c", COMMAND, "table", 96, 104, 109, 666)),
        base,
        5,
    )


def test_a_few_cells_with_quotes(best, within, tmp_path):
    lines = [f"{row // 5},{row % 2},{20 + row % 300 / 10},note" for row in range(10**6)]
    (tmp_path / "plain.csv").write_text("\n".join(["set,ill,bmi,note", *lines]))
    lines[::20_000] = [f'{line} on "home" visit' for line in lines[::20_000]]
    (tmp_path / "quotes.csv").write_text("\n".join(["set,ill,bmi,note", *lines]))
    base = seconds(lambda: cc.read(tmp_path / "plain.csv"))
    ours = best(lambda: cc.read(tmp_path / "quotes.csv"))
    within("a million rows with 50 quoted cells, of none", ours, base, 1.5)
