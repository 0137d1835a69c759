"""Whether the matching or the strata of a study mattered (Rothman 1986, chapter 13)."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.plan import matching_steps
from casecontrol.analysis.study_type import grouping_of_counts
from casecontrol.data import Counts, Data, Strata, Subjects
from casecontrol.data.convert import convert
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.data.tables import repeats_of
from casecontrol.display import numbers
from casecontrol.display.grid import Grid, Shown, View
from casecontrol.engine import Result, compute
from casecontrol.errors import InputError

# The exposures of cases and their controls must be this many standard errors from independent.
_BEYOND_CHANCE = 1.96
_HETEROGENEITY_P = 0.01
_RISK_SETS = (
    "Keep the matched analysis. The controls were sampled from risk sets, so only the matched odds"
    " ratio estimates the rate ratio."
)
_DIFFER = (
    "The odds ratio differs between the strata by more than chance. A common odds ratio, and an"
    " attributable risk based on it, may not describe any stratum. Use by= (--by) to see each."
)


class _Words(NamedTuple):
    title: str
    kept: str
    factors: str
    units: str
    little: str


_MATCHED = _Words(
    "The matching", "matched", "matching factors", "sets", "The matching made little difference."
)
_STRATIFIED = _Words(
    "Confounding", "stratified", "strata", "strata", "The strata made little difference."
)


@dataclass(frozen=True, repr=False)
class MatchingEvaluation(Shown):
    """The result of `evaluate_matching`.

    Attributes:
        crude: The odds ratio of the pooled table.
        matched: The conditional maximum likelihood estimate.
        ratio: `crude / matched`.
        informative_share: The proportion of sets that have both exposed and unexposed members. Only
            these sets carry information.
        verdict: What to do, in words.
        notes: Koepsell's warning, and a warning that the odds ratio differs between strata, if they
            apply.
    """

    crude: float
    matched: float
    ratio: float
    informative_share: float
    verdict: str
    notes: tuple[str, ...]
    _words: _Words = _MATCHED

    def to_dict(self) -> dict[str, Any]:
        """Returns every field in a dictionary that is ready for JSON."""
        names = [field.name for field in dataclasses.fields(self) if field.name != "_words"]
        return {name: numbers.jsonable(getattr(self, name)) for name in names}

    def _view(self) -> View:
        words = self._words
        header = ["", "crude", words.kept, f"crude / {words.kept}", f"informative {words.units}"]
        estimates = map(numbers.number, (self.crude, self.matched, self.ratio))
        share = "-" if math.isnan(self.informative_share) else f"{self.informative_share:.0%}"
        row = ["odds ratio", *estimates, share]
        return View(words.title, Grid(header, [row]), [self.verdict, *self.notes])


def evaluate_matching(data: Data, *, tolerance: float = 0.1) -> MatchingEvaluation:
    """Compares the matched or stratified odds ratio with the crude odds ratio.

    As Rothman advises, the verdict depends on the size of the difference, and not on a test. The
    difference is important if either estimate exceeds the other by more than `tolerance`, if the
    crude interval is wider by that much, or if only one of the two 95% intervals contains 1. For
    data other than matched sets, the verdict says whether there is confounding.

    Strata also get a note if the odds ratios
    of the strata differ (p under 0.01).

    In a matched study, the crude odds ratio is seldom further from 1 than the matched one. If it is
    further, the data may be miscoded. A warning about this (Koepsell's warning) appears when two
    conditions hold: the crude odds ratio is materially further from 1 than the matched one, and
    exposed cases are matched with unexposed controls more often than chance would explain
    (one-sided p under 0.025).

    >>> evaluation = cc.evaluate_matching(cc.MatchedSets([[3, 5, 3, 0, 1]], [[5, 1, 0, 0, 0]]))
    >>> evaluation.crude, round(evaluation.matched), evaluation.verdict[:26]
    (7.0, 23, 'Keep the matched analysis.')
    """
    counts = data.tally() if isinstance(data, Subjects) else data
    strata = convert(counts, Strata) if isinstance(counts, Counts) else None
    if strata is None or strata.is_batch:
        raise InputError("evaluate_matching takes one matched or stratified case-control study")
    if not (isinstance(tolerance, int | float) and 0 <= tolerance < math.inf):
        raise InputError(f"tolerance must be a proportion such as 0.1, not {tolerance!r}")
    results = [compute(step.method.name, strata) for step in matching_steps(strata, strata)]
    of_risk_sets = isinstance(data, Subjects) and reading_of(data).is_from_risk_sets
    return evaluation_of(strata, *results, tolerance=tolerance, of_risk_sets=of_risk_sets)


def evaluation_of(
    counts: Counts | None,
    crude: Result,
    matched: Result,
    quoted: Result,
    *tests: Result,
    tolerance: float = 0.1,
    of_risk_sets: bool = False,
) -> MatchingEvaluation:
    """Returns the evaluation from the results of `matching_steps`."""
    strata = counts and convert(counts, Strata)
    assert isinstance(strata, Strata)
    words = _MATCHED if grouping_of_counts(strata).is_matched else _STRATIFIED

    a, b, c, d = strata.cells
    with np.errstate(all="ignore"):
        ratio = float(np.divide(crude.estimate, matched.estimate))
        share = float(strata.total(a * d + b * c > 0)[0] / strata.total(a + b + c + d > 0)[0])
        further = abs(np.log(crude.estimate)) - abs(np.log(matched.estimate))
        anomalous = further > math.log1p(tolerance) and _exposures_correlate_negatively(strata)
        # The interval may be wider on the log scale or on the original scale.
        wider = np.fmax(
            np.divide(crude.standard_error, matched.standard_error),
            np.divide(crude.high - crude.low, matched.high - matched.low),
        )
    differ = any(test.p_value < _HETEROGENEITY_P for test in tests)
    includes_1 = {result.low <= 1 <= result.high for result in (crude, quoted)}
    verdict = _verdict(ratio, float(wider), differ, len(includes_1) > 1, tolerance, words)
    if of_risk_sets:
        verdict = _RISK_SETS
    notes = [_koepsell(words)] if anomalous else []
    if differ:
        notes.append(_DIFFER)
    return MatchingEvaluation(
        crude.estimate, matched.estimate, ratio, share, verdict, tuple(notes), words
    )


def _exposures_correlate_negatively(strata: Strata) -> bool:
    """Whether, at one ratio of controls to cases, exposed cases go with unexposed controls.

    Only that puts the crude odds ratio further from 1 (Rothman 1986, after Koepsell 1984). For
    pairs, this is the one-sided Pearson test of their table.
    """
    a, b, c, d = strata.cells
    cases, controls = a + b, c + d
    present = (repeats_of(strata) > 0) & (cases + controls > 0)
    if len(np.unique((controls / cases)[present])) != 1:
        return False
    p1, p0 = strata.total(a) / strata.total(cases), strata.total(c) / strata.total(controls)
    covariance = strata.total((a - cases * p1) * (c - controls * p0))
    variance = strata.total(cases * controls) * p1 * (1 - p1) * p0 * (1 - p0)
    return bool(covariance[0] < -_BEYOND_CHANCE * np.sqrt(variance[0]))


def _koepsell(words: _Words) -> str:
    return (
        f"The crude odds ratio is further from 1 than the {words.kept} one, by more than chance,"
        " though the ratio of controls to cases is constant. That is unusual (Koepsell 1984): look"
        " for effect modification, and for errors in coding or labelling."
    )


def _verdict(
    ratio: float, wider: float, differ: bool, changes: bool, tolerance: float, words: _Words
) -> str:
    keep = f"Keep the {words.kept} analysis."
    if not 0 < ratio < math.inf:
        return f"{keep} An estimate is 0, infinite or undefined."
    side = "below" if ratio < 1 else "above"
    distance = "within 1% of" if abs(ratio - 1) < 0.01 else f"{abs(ratio - 1):.0%} {side}"
    gap = f"The crude odds ratio is {distance} the {words.kept} one"
    if max(ratio, 1 / ratio) > 1 + tolerance:
        cause = ". That is confounding, and" if words is _STRATIFIED else ", so"
        return f"{keep} {gap}{cause} ignoring the {words.factors} could bias the estimate."
    if differ:
        return f"{keep} {gap}, but both are averages over strata whose odds ratios differ."
    if wider > 1 + tolerance:
        return f"{keep} {gap}, but its interval is {wider - 1:.0%} wider."
    if changes:
        return f"{keep} {gap}, but only one interval includes 1, so the conclusions differ."
    return (
        f"{words.little} {gap}. That may be chance, so it does not show that the {words.factors}"
        " can be ignored."
    )
