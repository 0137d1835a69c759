import json
import signal
import subprocess
import sys
import time

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import casecontrol as cc
from casecontrol.engine.adjustment import adjusted_log_p

CELLS = ["exposed_cases", "unexposed_cases", "exposed_controls", "unexposed_controls"]
HEADER = ",".join(CELLS)


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Enough rows for several blocks, as CSV and as Parquet."""
    cells = np.random.default_rng(1).integers(0, 30, (4, 300_000))
    frame = pl.DataFrame(dict(zip(CELLS, cells, strict=True))).with_columns(
        id=pl.format("00{}-gene", pl.int_range(pl.len()))
    )
    folder = tmp_path_factory.mktemp("tables")
    frame.write_csv(folder / "in.csv")
    frame.write_parquet(folder / "in.parquet")
    return folder, frame


@pytest.mark.parametrize(
    ("source", "output"), [("csv", "parquet"), ("parquet", "csv"), ("csv", "csv.gz")]
)
def test_other_columns_are_kept_and_results_added(command, tables, tmp_path, source, output):
    folder, frame = tables
    command(
        "batch",
        folder / f"in.{source}",
        "--method",
        "or.exact",
        "--adjust",
        "bh",
        "--output",
        tmp_path / f"out.{output}",
    )
    (written,) = tmp_path.iterdir()
    output_rows = (
        pl.read_parquet(written)
        if output == "parquet"
        else pl.read_csv(written, infer_schema_length=1000)
    )
    expected = cc.compute("or.exact", cc.Table(*frame[CELLS]))
    assert output_rows[frame.columns].equals(frame)
    assert_array_equal(output_rows["high"].to_numpy(), expected.high)
    assert output_rows["status"].to_list() == expected.status.tolist()
    assert_allclose(
        output_rows["p_adjusted"], stats.false_discovery_control(expected.p_value), rtol=1e-12
    )


def test_holm_by_hand_and_in_logs():
    adjusted = adjusted_log_p(np.log([0.04, np.nan, 0.01, 0.03, 0.9]), "holm")
    assert_allclose(np.exp(adjusted), [0.09, np.nan, 0.04, 0.09, 0.9])
    assert_allclose(adjusted_log_p(np.array([-5000.0, 0]), "bh"), [np.log(2) - 5000, 0])


def test_mapped_columns_name_clashes_and_formulas(command):
    text = b"A;b;c;d;low;=x\n9;1;4;2;-3;@SUM(1)\n"
    mapped = [
        part
        for cell, name in zip(CELLS, "abcd", strict=True)
        for part in ("--column", f"{cell}={name}")
    ]
    header, row = command("batch", "-", *mapped, stdin=text).stdout.splitlines()
    assert header.startswith("A,b,c,d,low,'=x,estimate,or.exact.low,high")
    assert row.startswith("9,1,4,2,-3,'@SUM(1),")
    (output_rows,) = json.loads(
        command(
            "batch", "-", *mapped, "--method", "or.woolf", "--format", "json", stdin=text
        ).stdout
    )["results"]
    assert (output_rows["=x"], output_rows["estimate"]) == ("@SUM(1)", 4.5)


@pytest.mark.parametrize(
    ("bad", "message"), [("-1", "is -1"), ("", "is missing"), ("x", "is 'x'"), ("1.5", "is 1.5")]
)
def test_a_late_fault_names_its_row_and_leaves_the_old_output(
    command, tables, tmp_path, bad, message
):
    (tmp_path / "out.csv").write_text("old")
    text = (tables[0] / "in.csv").read_bytes() + f"1,{bad},3,4,last\n".encode()
    done = command("batch", "-", "--output", tmp_path / "out.csv", stdin=text, code=2)
    assert f"'unexposed_cases', row 300001 {message}" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT")
def test_ctrl_c_leaves_the_old_output(executable, tables, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    arguments = [
        executable,
        "batch",
        tables[0] / "in.csv",
        "--method",
        "or.blaker",
        "--output",
        tmp_path / "out.csv",
    ]
    # A shell that ran the tests in the background would have passed on an ignored SIGINT.
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".*/*")):
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_closed_pipe_is_no_error(executable, tables):
    with subprocess.Popen(
        [executable, "batch", tables[0] / "in.csv"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(HEADER.encode())
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_p_value_that_needs_no_adjusting_keeps_its_bits(command):
    rows = b"exposed_cases,unexposed_cases,exposed_controls,unexposed_controls\n6,3,4,7\n"
    output_rows = pl.read_csv(command("batch", "-", "--adjust", "bh", stdin=rows).stdout.encode())
    assert output_rows["p_adjusted"][0] == output_rows["p_value"][0]


def test_a_missing_count_beside_an_option(tmp_path, capsysbinary):
    from casecontrol.cli.batch import batch
    from casecontrol.cli.file_flags import FileFlags

    head = "exposed_cases,unexposed_cases,exposed_controls,unexposed_controls"
    (tmp_path / "t.csv").write_text(f"{head}\n9,1,4,2\nNA,4,5,6\n")
    batch(file=tmp_path / "t.csv", option=["null=2"], flags=FileFlags(missing=["NA"]))
    rows = pl.read_csv(capsysbinary.readouterr().out)
    assert rows["estimate"].is_null().to_list() == [False, True]
    assert rows["options"].to_list() == ["null=2.0"] * 2


def test_adjust_keeps_a_column_of_numbers_and_words_as_text(command, tmp_path):
    for name, value in [("a", "5"), ("b", "true")]:
        (tmp_path / f"{name}.csv").write_text(f"p_value,extra\n0.1,{value}\n")
    command("adjust", tmp_path / "a.csv", tmp_path / "b.csv", "--output", tmp_path / "all.parquet")
    assert pl.read_parquet(tmp_path / "all.parquet")["extra"].to_list() == ["5", "true"]
