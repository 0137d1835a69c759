"""Finding plugins, and reporting their faults."""

import json
import math

import pytest

import casecontrol as cc
from studies import ALCOHOL, COFFEE


def sample_odds_ratio(table, settings):
    a, b, c, d = table.cells
    return cc.Estimates(estimate=a * d / (b * c))


def install(folder, name, source):
    """Lays out a package with an entry point, as pip would."""
    (folder / f"{name}.py").write_text(source)
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[casecontrol]\n{name} = {name}\n")


def offering(*names):
    return f"""
import casecontrol as cc
def f(table, settings): return cc.Estimates(estimate=table.cells[0])
@cc.hookimpl
def casecontrol_methods():
    for name in {names!r}:
        yield cc.Method(name=name, measure="odds_ratio", accepts=cc.Table, function=f, summary="", reference="")
"""


def test_the_example_plugin_is_found_through_its_entry_point(installed_plugin, command, coffee_csv):
    columns = ["--case", "mi", "--exposure", "coffee", "--strata", "set"]
    done = command(
        "analyze",
        coffee_csv,
        *columns,
        "--method",
        "or.peto",
        "--format",
        "json",
        PYTHONPATH=installed_plugin,
    )
    (result,) = json.loads(done.stdout)["results"]
    # O − E and V are the numerator and denominator of Rothman's 13-18.
    excess, variance = 47 - 11 / 2 - 38 / 3 - 26 * 2 / 3, 11 / 4 + 64 * 2 / 9
    assert result["estimate"] == pytest.approx(math.exp(excess / variance))
    assert result["provider"] == "casecontrol-peto 1.0.0"
    assert "or.peto" in command("methods", PYTHONPATH=installed_plugin).stdout


def test_faulty_plugins_are_named_and_everything_else_works(tmp_path, python):
    install(tmp_path, "broken", "raise RuntimeError('no licence')")
    install(tmp_path, "hookless", "")
    install(tmp_path, "first", offering("or.shared", "or.first", "or.exact"))
    install(tmp_path, "second", offering("or.shared"))
    printed = python(
        """
import sys, warnings, casecontrol as cc
table = cc.Table(7, 2, 3, 4)
print(cc.compute("or.exact", table).provider, "first" in sys.modules)
print(cc.compute("or.first", table).estimate)
for name in ("or.shared", "or.lost"):
    try: cc.compute(name, table)
    except cc.CaseControlError as error: print(error)
with warnings.catch_warnings(record=True) as caught:
    print("or.shared" in cc.available_methods(), len(caught) >= 3)
""",
        PYTHONPATH=tmp_path,
    )
    built_in, working, contested, unknown, listing = printed.splitlines()
    assert (built_in, working, listing) == (
        f"casecontrol {cc.__version__} False",
        "7.0",
        "False True",
    )
    assert "first 1.0" in contested
    assert "second 1.0" in contested
    for cause in [
        "broken 1.0 failed to load: RuntimeError('no licence')",
        "hookless 1.0 must",
        "built-in method 'or.exact'",
    ]:
        assert cause in unknown


def test_a_registered_method_gets_batches_statuses_and_no_warnings(add_method):
    add_method(sample_odds_ratio)
    result = cc.compute("or.mine", cc.Table([6, 6], [2, 0], 1, 1))
    assert result.estimate.tolist() == [3, math.inf]
    assert result.status.tolist() == ["ok", "boundary"]


def test_registering_again_replaces_but_another_plugin_may_not(add_method):
    add_method(sample_odds_ratio)
    add_method(lambda table, settings: cc.Estimates(estimate=table.cells[1]))
    assert cc.compute("or.mine", ALCOHOL).estimate == 104
    with pytest.raises(cc.PluginError, match=r"Plugin and .*Rival"):
        add_method(sample_odds_ratio, plugin="Rival")
    with pytest.raises(cc.PluginError, match="built-in"):
        add_method(sample_odds_ratio, name="or.exact", plugin="Usurper")
    assert cc.compute("or.exact", COFFEE).provider.startswith("casecontrol ")


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (cc.Estimates(estimate=[1, 2, 3]), r"estimate of shape \(3,\), not \(2,\)"),
        (cc.Estimates(estimate=1.0), r"estimate of shape \(\)"),
        (cc.Estimates(low=["a", "b"]), "low that is not an array of numbers"),
        (cc.Estimates(details={"x": [1]}), "x of shape"),
        (cc.Estimates(status={"fine": True}), "not a member of Status"),
        ({"estimate": 1}, "dict, not Estimates"),
    ],
)
def test_a_wrong_return_is_blamed_on_the_plugin(add_method, returned, message):
    add_method(lambda table, settings: returned)
    with pytest.raises(cc.PluginError, match=f"or.mine of .*Plugin returned.*{message}"):
        cc.compute("or.mine", cc.Table([1, 2], 1, 1, 1))


def test_a_plugin_keeps_its_own_exception_and_is_named_in_it(add_method):
    add_method(lambda table, settings: 1 / 0)
    with pytest.raises(ZeroDivisionError, match=r"method or\.mine"):
        cc.compute("or.mine", ALCOHOL)


@pytest.mark.parametrize(
    "fault", [{"measure": "odds"}, {"accepts": dict}, {"options": {"threads": (1,)}}]
)
def test_an_invalid_record_is_refused(add_method, fault):
    with pytest.raises(cc.InputError, match=r"Method 'or\.mine'"):
        add_method(sample_odds_ratio, **fault)
