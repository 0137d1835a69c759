import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import casecontrol as cc
from manual import BLOCK, run_page

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.skipif(sys.platform == "win32", reason="the examples are for a POSIX shell")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("registry")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if BLOCK.search(p.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_every_example_prints_what_the_page_shows(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    assert run_page(page)


def test_every_method_and_status_is_documented():
    methods, results = (
        (ROOT / "docs/methods.md").read_text(encoding="utf-8"),
        (ROOT / "docs/results.md").read_text(encoding="utf-8"),
    )
    assert [name for name in cc.available_methods() if f"`{name}`" not in methods] == []
    assert [status for status in cc.Status if f"`{status}`" not in results] == []


@pytest.mark.parametrize("name", sorted(set(cc.__all__) - {"__version__"}))
def test_every_public_name_is_documented(name):
    assert f"::: casecontrol.{name}\n" in (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert inspect.getdoc(getattr(cc, name))


@pytest.mark.slow
def test_a_users_type_checker_sees_useful_types(tmp_path):
    (tmp_path / "user.py").write_text(
        "import casecontrol as cc\n"
        "reveal_type(cc.compute('or.exact', cc.Table(1, 2, 3, 4))[0].notes)\n"
        "cc.compute('or.exact', cc.Table(1, 2, 3, 4), alternative='both')\n"
    )
    check = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--cache-dir",
        ROOT / ".mypy_cache",
        "user.py",
    ]
    printed = subprocess.run(check, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "tuple[str, ...]" in printed.replace("builtins.", "")
    assert 'user.py:3: error: Argument "alternative"' in printed
