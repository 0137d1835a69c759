"""The one table of which methods answer which question, and why.

docs/validation.md reports the coverage of the recommended methods, and a test checks it.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.facts import Facts, LevelFacts
from casecontrol.analysis.questions import Form, Purpose, Question, Route
from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    MatchedPairs,
    MatchedSets,
    PersonTime,
    Strata,
    Table,
)
from casecontrol.engine import Measure, Method
from casecontrol.engine.measure import (
    ATTRIBUTABLE_RISK,
    HOMOGENEITY,
    ODDS_RATIO,
    RATE_RATIO,
    RISK_RATIO,
)
from casecontrol.engine.registry import REGISTRY

# The Wald limits of a separated term are 0 and infinity, but one profile limit is finite.
IF_SEPARATED = {"interval": "profile"}
SADDLEPOINT = {"tail": "saddlepoint"}
SEPARATED = ". The data show separation, so only profile likelihood limits are informative"


class Scope(NamedTuple):
    """Which questions an entry answers. Its fields are those of `Question`, and None means any."""

    route: Route
    purpose: Purpose | None = None
    ratio: Measure | None = None
    form: Form | None = None
    adjusted: bool | None = None
    by_subgroup: bool | None = None
    conditional: bool | None = None
    is_screen: bool | None = None
    # The types of counts, for `Route.COUNTS`.
    counts: tuple[type, ...] = ()

    def where(self, **fields: Any) -> "Scope":
        return self._replace(**fields)

    def includes(self, question: Question) -> bool:
        wanted = zip(self._fields[:-1], self, strict=False)
        return all(value is None or value is getattr(question, name) for name, value in wanted)


class Advice(NamedTuple):
    """A method to run for the questions in `scope`, whenever `when` is true of the data's facts.

    Among the entries with a `reason`, only the first that applies is run for each measure. That
    one is the recommended method.

    Results come in the order of the table.
    """

    # None for a method that only the user chose.
    scope: Scope | None
    method: str
    when: Callable[[Any], Any] | None = None
    reason: str = ""
    options: Mapping[str, Any] = {}
    # Whether it is left out if the study is too large for it.
    optional: bool = False

    @property
    def described(self) -> Method:
        return REGISTRY.find(self.method).method

    @property
    def measure(self) -> Measure:
        return REGISTRY.find(self.method).source.measure

    def answers(self, question: Question, kind: type | None, is_batch: bool = False) -> bool:
        """`kind` is the type of the counts, if the question is about them."""
        if not (self.scope and self.scope.includes(question)):
            return False
        if kind and kind not in self.scope.counts:
            return False
        if question.measure is None:
            return not (is_batch and self.measure in (ATTRIBUTABLE_RISK, HOMOGENEITY))
        return self.measure is question.measure

    def applies(self, facts: Facts | LevelFacts | None) -> Any:
        """Returns, for each study, whether this advice applies. A screen has no facts."""
        if isinstance(facts, Facts) and self.described.exact and not facts.whole_counts:
            return False
        return self.when is None or (facts is not None and self.when(facts))


def _counts(*kinds: type) -> Scope:
    return Scope(Route.COUNTS, counts=kinds)


def _subgroups(*kinds: type) -> Scope:
    return Scope(Route.COUNTS, Purpose.HOMOGENEITY, counts=kinds)


def _fills_each_level(facts: LevelFacts) -> bool:
    return facts.fills_each_level(has_time=False)


def _nested_tests(scope: Scope, when: Callable[[Any], Any], **options: Any) -> list[Advice]:
    """Returns the advice for the tests that compare a regression with a smaller one."""
    for_the_terms = "there are enough people for so many terms"
    tests = [
        (Purpose.NONLINEAR, Form.TREND, "test.nonlinear", "every level has enough people for it"),
        (Purpose.NONLINEAR, Form.GIVEN, "test.nonlinear", for_the_terms),
        (Purpose.OVERALL, Form.GIVEN, "test.overall", for_the_terms),
        (Purpose.HOMOGENEITY, Form.GIVEN, "test.overall", for_the_terms),
    ]
    return [
        Advice(scope.where(purpose=purpose, form=form), method, condition, why, options, True)
        for purpose, form, method, reason in tests
        for condition, why in ((None, ""), (when, reason))
    ]


_TABLE, _PAIRS, _UNMATCHED = _counts(Table), _counts(MatchedPairs), _counts(Table, Strata)
_STRATA = _counts(Strata).where(by_subgroup=False)
_IN_STRATA = _counts(MatchedPairs, MatchedSets, Strata)
_CASE_CONTROL = _counts(Table, *_IN_STRATA.counts)
_COHORT, _COHORT_PAIRS = _counts(CohortStrata), _counts(CohortPairs)
_ANY_COHORT, _RATES = _counts(CohortStrata, CohortPairs), _counts(PersonTime)
_SUBGROUPS, _COHORT_SUBGROUPS = _subgroups(*_CASE_CONTROL.counts), _subgroups(*_ANY_COHORT.counts)
_TABLES, _SCREEN = Scope(Route.TABLES), Scope(Route.TABLES, is_screen=True)
_ANY_LEVELS, _DOSES = Scope(Route.DOSES, form=Form.GIVEN), Scope(Route.DOSES, form=Form.TREND)
_MODEL, _WHOLE = Scope(Route.MODEL), Scope(Route.MODEL, by_subgroup=False)
_SETS, _TERMS = _MODEL.where(conditional=True), _MODEL.where(conditional=False)
# Counts would serve for one flag, so its model is there only for the user's options.
_ONLY_BY_OPTION: dict[str, Any] = {"purpose": Purpose.MAIN, "adjusted": False}
_suits_a_sandwich = attrgetter("suits_a_sandwich")

_CONDITIONAL = "or.conditional_logistic"
_CORRECTED = {"continuity": True}
_WHERE_SPARSE = {"continuity": "sparse"}

_EXACT = "its limits are valid even with very small counts"
_NOT_WHOLE = "the counts are not whole numbers, which exact methods need"
_AMPLE = "the total counts are large enough for its normal approximation"
_SCORE = "its score limits are reliable with small counts and zeros"
_FEW = "some count is only one or two, which needs score limits with a continuity correction"
_ANY_ESTIMATE = "it compares odds ratios, even if a subgroup's estimate is 0 or infinite"
_ADJUSTED = "it compares the regression's ratios, even if a subgroup's estimate is 0 or infinite"
_EVERY_SET = "it uses every set, and not only the sets with people at both levels of a comparison"
_AS_ASKED = "the options that were given need a regression, and this one suits the design"
_AS_TERMS = "the study has no strata, or few enough to fit a term for each"
_EXACT_TAIL = "it is reliable even for rare exposures"
_FAR_TAIL = "it suits the design, and its p-values are reliable for rare exposures"
_PAIRED = "its score limits allow for the pairing, and are reliable with zero counts"
_OF_RATES = "it allows any covariates, and any number of strata"
_MANY_ILL = (
    "the study is a cohort, with enough people, ill and well, for robust (sandwich) standard errors"
)
_WITHIN_STRATA = "it allows any covariates, and compares people within each stratum"
_OVERDISPERSED = "the events vary more than Poisson counts do, which its robust errors allow for"
_OF_A_MODEL = "it compares the regression's ratios"

TABLE = [
    Advice(_CASE_CONTROL, "or.exact", reason=_EXACT),
    Advice(_CASE_CONTROL, "or.mid_p"),
    Advice(_TABLE, "or.woolf"),
    Advice(_PAIRS, "or.wilson"),
    Advice(_counts(MatchedSets, Strata), "or.mantel_haenszel"),
    Advice(_TABLE, "or.woolf", reason=_NOT_WHOLE),
    Advice(_PAIRS, "or.wilson", reason=_NOT_WHOLE),
    Advice(_counts(MatchedSets, Strata), "or.mantel_haenszel", reason=_NOT_WHOLE),
    Advice(_COHORT_PAIRS, "rr.tang"),
    Advice(_COHORT_PAIRS, "rd.tango", reason=_PAIRED),
    Advice(_COHORT, "rr.mantel_haenszel"),
    Advice(_COHORT, "rd.mantel_haenszel"),
    Advice(_COHORT_PAIRS, "rr.tang", lambda facts: ~facts.few, _PAIRED),
    Advice(_COHORT, "rr.mantel_haenszel", lambda facts: facts.ample, _AMPLE),
    Advice(_COHORT, "rd.mantel_haenszel", lambda facts: facts.ample, _AMPLE),
    Advice(_COHORT, "rr.miettinen_nurminen", lambda facts: ~facts.few, _SCORE),
    Advice(_COHORT, "rd.miettinen_nurminen", lambda facts: ~facts.few, _SCORE),
    Advice(_ANY_COHORT, "rr.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice(_COHORT, "rd.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice(
        _ANY_COHORT,
        "test.mid_p",
        reason="it needs no large sample, and is not too conservative",
    ),
    Advice(
        _UNMATCHED,
        "ar.log",
        lambda facts: facts.ample & facts.suits_whittemore & facts.whittemore_is_unbiased,
        "its limits can reach 0, and it does not assume a common odds ratio",
    ),
    Advice(
        _IN_STRATA,
        "ar.mantel_haenszel",
        lambda facts: facts.ample,
        "it is valid with very small strata, if they all have the same odds ratio",
    ),
    Advice(
        _CASE_CONTROL,
        "ar.conservative",
        reason="some count is too small for a normal approximation",
    ),
    Advice(_UNMATCHED, "ar.whittemore", lambda facts: facts.suits_whittemore),
    Advice(_counts(MatchedPairs, MatchedSets), "ar.mantel_haenszel"),
    Advice(
        _UNMATCHED,
        "ar.mantel_haenszel",
        lambda facts: ~facts.suits_whittemore | facts.cases_without_controls,
    ),
    Advice(_COHORT, "ar.population", lambda facts: facts.like_a_population),
    Advice(
        _COHORT,
        "ar.population",
        lambda facts: (
            facts.like_a_population
            & facts.unexposed_in_each
            & facts.every_cell_filled
            & facts.enough_well
        ),
        "it does not assume a common risk ratio",
    ),
    Advice(
        _STRATA,
        "homogeneity.breslow_day",
        lambda facts: facts.suits_whittemore | facts.each_stratum_filled,
    ),
    Advice(
        _STRATA,
        "homogeneity.breslow_day",
        lambda facts: facts.each_stratum_filled & facts.ample,
        "the counts in every stratum are large enough",
    ),
    Advice(
        _STRATA,
        "homogeneity.zelen",
        lambda facts: facts.several_informative,
        "it is exact, and the strata are too sparse for Breslow and Day's test",
        optional=True,
    ),
    Advice(
        _COHORT_SUBGROUPS,
        "homogeneity.risk_ratio",
        lambda facts: facts.ill_in_both_groups,
        "every subgroup has a finite risk ratio",
    ),
    Advice(
        _COHORT_SUBGROUPS,
        "homogeneity.score",
        reason="it works even if a subgroup's risk ratio is 0 or infinite",
        options={"ratio": "risk", **_WHERE_SPARSE},
    ),
    Advice(
        _SUBGROUPS, "homogeneity.score", lambda facts: facts.each_subgroup_filled, _ANY_ESTIMATE
    ),
    Advice(
        _SUBGROUPS,
        "homogeneity.score",
        reason=f"{_ANY_ESTIMATE}. A continuity correction is used, because a subgroup is small",
        options=_WHERE_SPARSE,
    ),
    Advice(_subgroups(Table, MatchedSets, Strata), "homogeneity.wald"),
    Advice(_subgroups(MatchedPairs), "homogeneity.discordant"),
    Advice(_COHORT_SUBGROUPS, "homogeneity.risk_ratio"),
    Advice(_subgroups(PersonTime), "homogeneity.poisson", reason=_OF_A_MODEL),
    Advice(_RATES, "irr.exact", reason=_EXACT),
    Advice(_RATES, "irr.mid_p"),
    Advice(_RATES, "irr.mantel_haenszel"),
    Advice(_RATES, "irr.mantel_haenszel", reason=_NOT_WHOLE),
    Advice(_RATES, "ird.mantel_haenszel", lambda facts: facts.has_rates),
    Advice(
        _RATES, "ird.mantel_haenszel", lambda facts: facts.has_rates & facts.many_events, _AMPLE
    ),
    Advice(
        _RATES.where(by_subgroup=False),
        "homogeneity.rates",
        lambda facts: facts.several_with_events,
    ),
    Advice(
        _RATES.where(by_subgroup=False),
        "homogeneity.rates",
        lambda facts: facts.events_fill_each_stratum,
        "the counts in every stratum are large enough",
    ),
    Advice(Scope(Route.TABLES, purpose=Purpose.MATCHING), "or.crude"),
    Advice(Scope(Route.TABLES, purpose=Purpose.MATCHING), "or.conditional_mle"),
    Advice(_TABLES, "or.exact", reason=_EXACT),
    Advice(Scope(Route.TABLES, purpose=Purpose.P_VALUE_FUNCTION), "or.mid_p"),
    Advice(_TABLES, "irr.exact", reason=_EXACT),
    Advice(_SCREEN, "rr.miettinen_nurminen", reason=_EXACT_TAIL, options={"tail": "exact"}),
    Advice(_SCREEN, "rd.miettinen_nurminen", reason=_SCORE, options=_CORRECTED),
    Advice(_TABLES, "rr.miettinen_nurminen", lambda facts: not facts.few, _SCORE),
    Advice(_TABLES, "rr.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice(_ANY_LEVELS, "test.levels"),
    Advice(
        _ANY_LEVELS,
        "test.levels",
        lambda facts: not facts.ordered,
        "it does not need the levels to have an order",
    ),
    Advice(_DOSES, "test.trend", reason="the levels have an order"),
    Advice(_DOSES, "or.trend", optional=True),
    Advice(_SETS.where(is_screen=True), _CONDITIONAL, reason=_FAR_TAIL, options=SADDLEPOINT),
    Advice(_SETS.where(**_ONLY_BY_OPTION), _CONDITIONAL, lambda facts: facts.is_flag, _AS_ASKED),
    Advice(_SETS.where(form=Form.LEVELS, adjusted=False), _CONDITIONAL, reason=_EVERY_SET),
    Advice(_SETS, _CONDITIONAL, reason=_WITHIN_STRATA),
    Advice(_TERMS.where(is_screen=True), "or.logistic", reason=_FAR_TAIL, options=SADDLEPOINT),
    Advice(_TERMS.where(**_ONLY_BY_OPTION), "or.logistic", lambda facts: facts.is_flag, _AS_ASKED),
    Advice(_TERMS, "or.logistic", reason=_AS_TERMS),
    Advice(_MODEL.where(is_screen=True), "irr.poisson", reason=_FAR_TAIL, options={"sparse": True}),
    Advice(_MODEL, "irr.poisson", lambda facts: facts.is_overdispersed, _OVERDISPERSED),
    Advice(_MODEL.where(**_ONLY_BY_OPTION), "irr.poisson", lambda facts: facts.is_flag, _AS_ASKED),
    Advice(_MODEL, "irr.poisson", reason=_OF_RATES),
    Advice(_MODEL, "rr.poisson"),
    Advice(_WHOLE.where(adjusted=True), "rr.poisson", _suits_a_sandwich, _MANY_ILL),
    Advice(_WHOLE.where(form=Form.GIVEN), "rr.poisson", _suits_a_sandwich, _MANY_ILL),
    Advice(
        _WHOLE,
        "rr.poisson",
        lambda facts: facts.is_clustered and facts.suits_a_sandwich,
        "it allows for the clusters, and enough people are ill, and enough well",
    ),
    Advice(_SETS.where(ratio=ODDS_RATIO), "homogeneity.conditional", reason=_ADJUSTED),
    Advice(_TERMS.where(ratio=ODDS_RATIO), "homogeneity.logistic", reason=_ADJUSTED),
    Advice(_MODEL.where(ratio=RATE_RATIO), "homogeneity.poisson", reason=_OF_A_MODEL),
    Advice(_MODEL.where(ratio=RISK_RATIO), "homogeneity.poisson"),
    Advice(_MODEL.where(ratio=RISK_RATIO), "homogeneity.poisson", _suits_a_sandwich, _OF_A_MODEL),
    *_nested_tests(_SETS.where(ratio=ODDS_RATIO), _fills_each_level, conditional=True),
    *_nested_tests(_TERMS.where(ratio=ODDS_RATIO), _fills_each_level, conditional=False),
    *_nested_tests(_MODEL.where(ratio=RISK_RATIO), _suits_a_sandwich, ratio="risk"),
    *_nested_tests(_MODEL.where(ratio=RATE_RATIO), lambda facts: facts.fills_each_level(True)),
    Advice(_MODEL, "ar.adjusted", optional=True),
    Advice(
        _MODEL,
        "ar.adjusted",
        lambda facts: facts.suits_a_fraction,
        "it allows any levels and covariates, and the counts are large enough for it",
        optional=True,
    ),
]


@lru_cache(maxsize=1024)
def _answering(question: Question, kind: type | None, is_batch: bool) -> list[Advice]:
    return [advice for advice in TABLE if advice.answers(question, kind, is_batch)]


def advice_for(question: Question, facts: Facts | LevelFacts | None) -> list[Advice]:
    """Returns each method to run, once. For a batch, the facts must hold in every study."""
    chosen: dict[str, Advice] = {}
    recommended = set()
    of_counts = (facts.kind, facts.is_batch) if isinstance(facts, Facts) else (None, False)
    for advice in _answering(question._replace(variable=None), *of_counts):
        if advice.reason and advice.measure in recommended:
            continue
        if (applies := advice.applies(facts)) is True or np.all(applies):
            recommended |= {advice.measure} if advice.reason else set()
            if advice.reason or advice.method not in chosen:
                chosen[advice.method] = advice
    if question.is_optional:
        return [advice._replace(reason="", optional=True) for advice in chosen.values()]
    return [x._replace(reason="") if x.measure in question.yields else x for x in chosen.values()]


def recommended_for(question: Question, facts: Facts | LevelFacts | None = None) -> Advice:
    return next(advice for advice in advice_for(question, facts) if advice.reason)
