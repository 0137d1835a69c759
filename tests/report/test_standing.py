"""Every recommendation, and every remedy that a note names, has been simulated and holds."""

import pytest

import remedies
import standing
import standing_models
from casecontrol.analysis.recommendations import TABLE
from standing_models import LIMIT

pytestmark = pytest.mark.slow

SETTINGS = {
    f"{name} {place}": setting
    for name, grid in standing_models.GRIDS.items()
    for place, setting in enumerate(grid)
}


@pytest.mark.parametrize("design", standing.GRIDS)
def test_what_is_recommended_for_counts_errs_in_under_7_percent_of_studies(design):
    worst = standing.worst(design)
    assert {what: rate for what, rate in worst.items() if not 0.02 < rate[0] < LIMIT} == {}


@pytest.mark.parametrize("name", SETTINGS)
def test_so_does_what_is_recommended_for_subjects(name):
    rates = standing_models.rates(SETTINGS[name])
    assert {what: rate for what, (rate, _) in rates.items() if rate >= LIMIT} == {}


def test_so_do_pooled_limits():
    ((rate, _),) = standing_models.until_clear(standing_models.errors_when_pooled).values()
    assert 0.02 < rate < LIMIT


def test_every_recommendation_is_met_in_some_grid(monkeypatch):
    monkeypatch.setattr(standing, "DRAWS", 40)
    monkeypatch.setattr(standing, "SIZES", [(5, 5), (30, 30)])
    standing.EXERCISED.clear()
    for design in standing.GRIDS:
        standing.worst(design)
    for setting in SETTINGS.values():
        standing_models.rates(setting, 8, 8)
    recommendations = {place for place, advice in enumerate(TABLE) if advice.reason}
    unmet = [TABLE[place] for place in recommendations - standing.EXERCISED]
    assert [(advice.method, advice.reason) for advice in unmet] == []


@pytest.mark.parametrize("name", remedies.OF_MODELS)
def test_a_models_remedy_holds_where_its_note_appears(name):
    ((rate, met),) = standing_models.until_clear(remedies.OF_MODELS[name].trial).values()
    assert rate < LIMIT
    assert met > 0.015


def test_the_remedies_for_counts_hold_and_no_remedy_lacks_a_grid():
    of_counts = remedies.of_counts()
    assert {what: rate for what, rate in of_counts.items() if rate >= LIMIT} == {}
    simulated = [note for note, _ in of_counts] + [*remedies.NOT_A_REMEDY]
    simulated += [x for remedy in remedies.OF_MODELS.values() for x in remedy.sentences]
    named = {*remedies.named_in_the_source()}
    assert len(named) > 20
    assert {x for x in named if not any(x in note for note in simulated)} == set()
