"""The false discovery rate, from each test's own null distribution.

It is the step-down procedure of Döhler, Durand and Roquain (2018).
"""

from collections.abc import Iterable

import numpy as np

from casecontrol import _core
from casecontrol.data import Counts, Floats, stratum_arrays
from casecontrol.data.checks import Codes
from casecontrol.data.convert import strata_of
from casecontrol.data.counts import Held, block_of, holding, sampling_of
from casecontrol.engine.adjustment import TIED, adjusted_log_p
from casecontrol.engine.calls import BLOCK_TABLES, Call
from casecontrol.engine.counting import tallies_for
from casecontrol.engine.jobs import Job, jobs_of
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.method import exact_test_of
from casecontrol.errors import InputError, StudyError

# Below this p-value, outcomes are not listed. Each test's probability is taken to be the p-value.
_SMALLEST = 1e-30
# The outcomes that are left out are this much less likely than the smallest p-value.
_NEGLIGIBLE = 1e-14
# A plugin's outcomes are listed for this many studies at once.
_STUDIES_AT_ONCE = 256


class NullOdds:
    """Sums F / (1 − F) over the tests at each observed p-value, where F is a null distribution."""

    def __init__(self, log_p: Floats) -> None:
        """`log_p` is NaN in the rows that are not tests."""
        self._log_p, self._is_test = log_p, ~np.isnan(log_p)
        self._distinct = np.unique(log_p[log_p >= np.log(_SMALLEST)])
        levels = np.exp(self._distinct) * (1 + TIED)
        self._odds, self._floor = (
            (levels, np.zeros(len(levels))),
            _NEGLIGIBLE * levels.min(initial=1),
        )

    def add(self, call: Call, studies: Counts, rows: Codes) -> None:
        """Adds the tests among the studies, which are those rows."""
        is_test, strata = self._is_test[rows], strata_of(studies)
        if not is_test.any():
            return
        strata, rows = (strata, rows) if is_test.all() else (strata[is_test], rows[is_test])
        listing = sampling_of(type(strata)).has_time, self._floor
        try:
            if rule := exact_test_of(call.entry.method, call.options):
                _core.add_null_odds(
                    self._odds, stratum_arrays(strata), listing, rule, call.settings
                )
                return
        except StudyError as error:
            raise StudyError(error.reason, int(rows[error.row or 0])) from None
        for start in range(0, len(rows), _STUDIES_AT_ONCE):
            part = slice(start, start + _STUDIES_AT_ONCE)
            self._add_by_calling(call, strata[part], self._log_p[rows[part]], listing)

    def _add_by_calling(
        self, call: Call, strata: Counts, observed: Floats, listing: tuple[bool, float]
    ) -> None:
        """Adds the tests of a method that must be called on each possible table."""
        arrays, threads = stratum_arrays(strata), call.settings.threads
        firsts, sizes, probabilities = _core.null_outcomes(arrays, listing, threads)
        studies = np.repeat(np.arange(len(sizes)), sizes)
        shifts = np.arange(len(studies)) + (firsts - (np.cumsum(sizes) - sizes))[studies]
        again = _log_p_at(call, strata, np.arange(len(sizes)), np.zeros(len(sizes)))
        if not np.allclose(again, observed, rtol=1e-7, atol=1e-7):
            raise InputError(
                f"the adjustment 'discrete_bh' cannot use {call.entry.method.name} with strata,"
                " because its"
                " p-value depends on more than the total of exposed cases. Use an exact test such"
                " as or.exact, or another adjustment"
            )
        p_values = np.exp(_log_p_at(call, strata, studies, shifts))
        _core.add_listed_odds(self._odds, sizes, p_values, probabilities)

    def adjusted(self) -> Floats:
        """Returns the adjusted log p-values, once every test has been added."""
        tests = int(np.count_nonzero(self._is_test))
        order, adjusted = np.argsort(self._log_p)[:tests], np.full(len(self._log_p), np.nan)
        ordered = self._log_p[order]
        is_listed, log_sums = ordered >= np.log(_SMALLEST), ordered + np.log(max(tests, 1))
        sums = np.cumsum(self._odds[1])[np.searchsorted(self._distinct, ordered[is_listed])]
        with np.errstate(divide="ignore"):
            log_sums[is_listed] = np.log(sums)
        log_sums -= np.log(np.arange(1.0, tests + 1))
        adjusted[order] = np.minimum(np.maximum.accumulate(log_sums), 0)
        return adjusted


def _log_p_at(call: Call, strata: Counts, studies: Codes, shifts: Floats) -> Floats:
    """Returns the log p-values of those studies, each with so many more exposed cases."""
    step, log_p = max(BLOCK_TABLES // strata.cells[0].shape[1], 1), np.empty(len(studies))
    for start in range(0, len(studies), step):
        part = slice(start, start + step)
        tables = _shifted(strata[studies[part]], shifts[part, None])
        log_p[part] = np.fmin(call.on(tables).column("log_p_value"), 0)
    return log_p


def _shifted(strata: Counts, shifts: Floats) -> Counts:
    """Returns tables with the same margins and more exposed cases, filling the strata in turn."""
    a, b, c, d, repeats = stratum_arrays(strata)
    repeats = np.ones_like(a) if repeats is None else repeats
    moves = 0 if sampling_of(type(strata)).has_time else 1
    below, above = (np.minimum(a, d), np.minimum(b, c)) if moves else (a, b)
    room = repeats * (below + above)
    wanted = (repeats * below).sum(axis=1, keepdims=True) + shifts
    each, extra = np.divmod((wanted - (room.cumsum(axis=1) - room)).clip(0, room), repeats.clip(1))
    by = each - below
    if extra.any():
        # Some of a table's repeats take one more than the others.
        a, b, c, d = (np.hstack([cell, cell]) for cell in (a, b, c, d))
        by, repeats = np.hstack([by, by + (extra > 0)]), np.hstack([repeats - extra, extra])
    cells = (a + by, b - by, c - moves * by, d + moves * by)
    return holding(type(strata), Held(cells if (repeats == 1).all() else (*cells, repeats), True))


def adjusted_batch(call: Call, blocks: Iterable[Counts], log_p: Floats, adjustment: str) -> Floats:
    """Returns a batch's adjusted log p-values. Only `"discrete_bh"` needs its studies."""
    if adjustment != "discrete_bh":
        return adjusted_log_p(log_p, adjustment)
    odds, start = NullOdds(log_p), 0
    for studies in blocks:
        for first in range(0, len(studies), BLOCK_TABLES):
            block = block_of(studies, first, first + BLOCK_TABLES)
            odds.add(call, block, start + first + np.arange(len(block)))
        start += len(studies)
    return odds.adjusted()


def discrete_bh(whole: Job, log_p: Floats) -> Floats:
    """Returns a screen's adjusted log p-values, by counting its tables again."""
    odds, transposed = NullOdds(log_p), bool(whole.outcomes) and whole.can_be_transposed()
    for job in jobs_of(whole, False, transposed):
        keys = RowKeys(Shape.of(job.reading))
        rows = keys.within(job.whole, job.outcome, job.exposure, transposed).study
        if not np.isnan(log_p[rows]).all():
            call, threads = job.choice.call_for(job.reading), job.choice.settings.threads
            reading = job.reading.with_exposures(job.reading.exposures.for_counting(threads, False))
            (tally,), _ = tallies_for(call.entry.method, reading, call.options, threads, True)
            odds.add(call, tally.data, rows)
    return odds.adjusted()
