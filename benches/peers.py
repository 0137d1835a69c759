"""Timing the other programs. If one is not installed, its benchmark is skipped with a reason."""

import shutil
import subprocess
import sys
import timeit
from pathlib import Path

import pytest


def seconds(work, repeat=5, number=1):
    """Returns the best time of one call."""
    return min(timeit.repeat(work, repeat=repeat, number=number)) / number


def in_turns(first, second, turns=11):
    """Returns the times of two timers, from the turn in which their ratio is the median.

    They take turns because a shared machine's speed changes from second to second.
    """
    return sorted(((first(), second()) for _ in range(turns)), key=lambda pair: pair[0] / pair[1])[
        turns // 2
    ]


def require_a_fast_blas():
    """Fails if Debian's R and PLINK 2 would use the reference BLAS, which is far from their best."""
    for name, folder in [("libblas.so.3", "blas"), ("liblapack.so.3", "lapack")]:
        if any(
            path.resolve().parent.name == folder
            for path in Path("/usr/lib").glob(f"*/{name}")
            if path.parent.name != folder
        ):
            pytest.fail(f"{name} is the reference library: install libopenblas0-serial")


def run_r(script, packages=()):
    """Returns the numbers that an R script prints."""
    if shutil.which("Rscript") is None:
        pytest.skip("R is not installed (Debian: r-base-core)")
    require_a_fast_blas()
    needs = "".join(f"if (!require({name}, quietly=TRUE)) quit(status=9);" for name in packages)
    done = subprocess.run(
        ["Rscript", "-"], input=f"{needs}\n{script}", capture_output=True, text=True
    )
    if done.returncode == 9:
        pytest.skip(f"R lacks one of {', '.join(packages)} (Debian: r-cran-...)")
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.split()]


def r_seconds(setup, call, number, repeat=5, packages=()):
    """Returns the best time of one R call, measured inside R."""
    timed = (
        f"t <- Sys.time(); for (i in 1:{number}) {call}; as.numeric(Sys.time() - t, units='secs')"
    )
    (best,) = run_r(f"{setup}\ncat(min(replicate({repeat}, {{{timed}}})) / {number})", packages)
    return best


def r_exact_seconds(sets, number):
    """Returns the time per study of `mantelhaen.test(exact=TRUE)`, with one stratum per set."""
    arrays = []
    for study in range(len(sets)):
        a, b, c, d = (cell[study] for cell in sets.cells)
        tables = zip(a, c, b, d, strict=True)
        repeats = sets.repeats.reshape(len(sets), -1)[study]
        cells = [n for t, times in zip(tables, repeats, strict=True) for n in t * int(times)]
        arrays.append(f"array(c({','.join(f'{n:g}' for n in cells)}), c(2, 2, {len(cells) // 4}))")
    setup = "studies <- list(" + ",\n".join(arrays) + ")"
    return r_seconds(setup, "for (x in studies) mantelhaen.test(x, exact=TRUE)", number) / len(sets)


def plink(program, prefix, *flags):
    """Returns a function that runs PLINK as a process, on one thread."""
    executable = shutil.which(program) or pytest.skip(f"{program} is not installed (Debian has it)")
    if program == "plink2":
        require_a_fast_blas()
    arguments = [executable, "--bfile", prefix, *flags, "--threads", 1, "--out", f"{prefix}-out"]
    return lambda: subprocess.run(list(map(str, arguments)), check=True, capture_output=True)


def command(*arguments):
    """Returns Python source that runs the command line with these arguments."""
    return f"import sys, casecontrol.cli\nsys.argv[1:] = {[*map(str, arguments)]}\ntry: casecontrol.cli.main()\nexcept SystemExit as end: assert not end.code"


def process(*arguments):
    """Runs a Python process, and waits for it to end."""
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def peak_megabytes(code):
    """Returns the peak resident memory of a Python process that runs `code`."""
    if sys.platform != "linux":
        pytest.skip("peak memory is read from /proc")
    report = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{report}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return int(done.stdout.split()[-1]) * 1024 / 1e6
