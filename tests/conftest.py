import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import casecontrol as cc
from casecontrol.engine.registry import REGISTRY

ROOT = Path(__file__).parent.parent

# EXAMPLES=20000 makes the property tests long, and no longer seeded.
EXAMPLES = os.environ.get("EXAMPLES")
settings.register_profile(
    "tests",
    max_examples=int(EXAMPLES or 60),
    derandomize=not EXAMPLES,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("tests")


def pytest_collection_modifyitems(items):
    for item in items:
        if {"command", "python", "executable", "installed_plugin"} & {
            *getattr(item, "fixturenames", ())
        }:
            item.add_marker(pytest.mark.slow)


@pytest.fixture
def rng():
    return np.random.default_rng(20_261_221)


@pytest.fixture
def registry():
    """Forgets whatever the test registers."""
    REGISTRY.load_all()
    before = dict(REGISTRY.entries)
    yield
    REGISTRY.entries.clear()
    REGISTRY.entries.update(before)
    REGISTRY._contested.clear()


@pytest.fixture
def add_method(registry):
    """Registers a function as a method of its own plugin."""

    def add(function, name="or.mine", plugin="Plugin", **described):
        described = {
            "measure": "odds_ratio",
            "accepts": cc.Table,
            "summary": "Mine",
            "reference": "None",
        } | described
        method = cc.Method(name=name, function=function, **described)
        cc.register(type(plugin, (), {"casecontrol_methods": cc.hookimpl(lambda self: [method])})())

    return add


@pytest.fixture
def peto(registry, monkeypatch):
    """The example plugin's method, registered in this process."""
    monkeypatch.syspath_prepend(ROOT / "examples/plugin")
    import casecontrol_peto

    cc.register(casecontrol_peto)
    return "or.peto"


@pytest.fixture(scope="session")
def installed_plugin(tmp_path_factory):
    """A folder into which pip has installed the example plugin."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(ROOT / "examples/plugin", folder / "source")
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        "--target",
        folder / "site",
        source,
    ]
    subprocess.run(install, check=True, capture_output=True)
    return folder / "site"


def _run(command, stdin=b"", **environment):
    done = subprocess.run(
        list(map(str, command)),
        input=stdin,
        capture_output=True,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        timeout=300,
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    return done


@pytest.fixture(scope="session")
def python():
    """Runs code in a fresh interpreter, and gives what it printed."""

    def run(code, **environment):
        done = _run([sys.executable, "-c", code], **environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(scope="session")
def executable():
    return Path(sys.executable).with_name("casecontrol")


@pytest.fixture(scope="session")
def command(executable):
    """Runs the installed command, which must end with `code` and without a traceback."""

    def run(*arguments, code=0, **rest):
        done = _run([executable, *arguments], **rest)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def coffee_csv():
    return ROOT / "examples/coffee.csv"
