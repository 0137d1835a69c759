"""What the command line does for Windows, tested by imitating Windows on any system."""

import subprocess
import sys

# Only these two modules are told that they run on Windows, since pathlib would fail if it were.
ON_WINDOWS = """
import errno, io, os, stat, sys, types
import typer.core
from casecontrol import cli

cli.os = typer.core.os = types.SimpleNamespace(**vars(os) | {{"name": {system!r}}})
{setup}
cli.main()
"""
FAILING_OUTPUT = """
class Pipe(io.RawIOBase):
    def writable(self):
        return True

    def write(self, data):
        # Like real output, it stops failing once descriptor 1 is no longer the pipe.
        if stat.S_ISFIFO(os.fstat(1).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument", {filename!r})
        return len(data)

sys.stdout = io.TextIOWrapper(io.BufferedWriter(Pipe()), "utf-8")
"""


def run(*arguments, system="nt", setup="", folder=None):
    program = ON_WINDOWS.format(system=system, setup=setup)
    return subprocess.run(
        [sys.executable, "-c", program, *arguments], capture_output=True, text=True, cwd=folder
    )


def test_a_pattern_for_columns_is_not_expanded_to_file_names(tmp_path):
    rows = "1,1,0\n1,1,1\n1,0,1\n0,0,0\n0,1,0\n0,0,1\n"
    (tmp_path / "ate_out.csv").write_text(f"ill,ate_fish,ate_rice\n{rows}")
    roles = "--case", "ill", "--exposure", "ate_*"
    done = run("screen", "ate_out.csv", *roles, "--format", "csv", folder=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "ate_fish" in done.stdout
    assert "ate_rice" in done.stdout


def test_a_closed_pipe_is_not_an_error():
    done = run("--version", setup=FAILING_OUTPUT.format(filename=None))
    assert (done.returncode, done.stderr) == (0, "")


def test_an_invalid_argument_that_names_a_file_is_an_error():
    done = run("--version", setup=FAILING_OUTPUT.format(filename="a?.csv"))
    assert done.returncode != 0
    assert done.stderr.startswith("error: OSError: [Errno 22] Invalid argument: 'a?.csv'")


def test_an_invalid_argument_is_an_error_on_other_systems():
    done = run("--version", system="posix", setup=FAILING_OUTPUT.format(filename=None))
    assert done.returncode != 0
    assert done.stderr.startswith("error: OSError: [Errno 22] Invalid argument.")
