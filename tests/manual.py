"""Runs the examples on a page of the manual. As a script, it runs those of the pages named."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

BLOCK = re.compile(r"^```(python|pycon|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def shell(command):
    """What a command prints, on both streams."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.run(
        command, shell=True, text=True, env=os.environ | {"PATH": path}, **streams
    ).stdout


def run_page(page):
    """From a folder that has `examples/`. Returns how many blocks ran."""
    names, blocks = {"__name__": "__main__"}, BLOCK.findall(Path(page).read_text(encoding="utf-8"))
    for kind, text in blocks:
        if kind == "python":
            exec(text, names)
        elif kind == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, str(page), str(page), 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names = test.globs
        else:
            command, expected = text.removeprefix("$ ").split("\n", 1)
            printed = shell(command)
            assert printed == expected, f"{command}\n{printed}"
    return len(blocks)


if __name__ == "__main__":
    assert all(map(run_page, sys.argv[1:]))
