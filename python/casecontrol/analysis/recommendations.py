"""The one table of which methods suit which study, and why.

docs/validation.md reports the coverage of the recommended methods, and a test checks it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.facts import AMPLE, Facts
from casecontrol.analysis.study_type import Grouping, StudyType, grouping_of_people
from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    Counts,
    Floats,
    MatchedPairs,
    MatchedSets,
    PersonTime,
    Strata,
    Table,
)
from casecontrol.data.counts import sampling_of
from casecontrol.data.subjects.reading import Reading, sets_within_subgroups
from casecontrol.data.subjects.strata_sizes import strata_can_be_terms
from casecontrol.engine import Measure, Method
from casecontrol.engine.measure import ATTRIBUTABLE_RISK, HOMOGENEITY
from casecontrol.engine.registry import REGISTRY

# The options that only a regression has.
FIT_OPTIONS = frozenset({"firth", "robust", "interval", "scaled", "sparse"})
# The Wald limits of a separated term are 0 and infinity, but one profile limit is finite.
IF_SEPARATED = {"interval": "profile"}
SADDLEPOINT = {"tail": "saddlepoint"}
# With fewer people than this in a cell, small p-values from a normal approximation are unreliable.
FEWEST_FOR_WALD = 10
# Robust errors are too small with fewer clusters than this (Mancl and DeRouen 2001).
_FEWEST_CLUSTERS = 40
SEPARATED = ". The data show separation, so only profile likelihood limits are informative"


class Advice(NamedTuple):
    """A method to run on `designs` whenever `when` is true of the study's facts.

    Among the entries with a `reason`, only the first that applies is run for each measure. That
    one is the recommended method.
    Results come in the order of the table.
    """

    designs: str
    method: str
    when: Callable[[Facts], Any] = lambda facts: True
    reason: str = ""
    options: Mapping[str, Any] = {}
    # Whether it is only for comparison, and is left out if the study is too large for it.
    optional: bool = False

    @property
    def described(self) -> Method:
        return REGISTRY.find(self.method).method

    @property
    def measure(self) -> Measure:
        return REGISTRY.find(self.method).source.measure

    def applies(self, facts: Facts) -> Any:
        """Returns, for each study, whether this advice applies."""
        return (facts.whole_counts or not self.described.exact) & self.when(facts)


_DESIGNS = {
    Table: "table",
    MatchedPairs: "pairs",
    MatchedSets: "sets",
    Strata: "strata",
    CohortPairs: "cohort_pairs",
    CohortStrata: "cohort",
    PersonTime: "rates",
}
_CASE_CONTROL = "table pairs sets strata"
_SUBGROUPS = "subgroups pair_subgroups"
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
_MANY_ILL = "the study is a cohort, with enough ill people for robust (sandwich) standard errors"

TABLE = [
    Advice(_CASE_CONTROL, "or.exact", reason=_EXACT),
    Advice(_CASE_CONTROL, "or.mid_p"),
    Advice("table", "or.woolf"),
    Advice("pairs", "or.wilson"),
    Advice("sets strata", "or.mantel_haenszel"),
    Advice("table", "or.woolf", reason=_NOT_WHOLE),
    Advice("pairs", "or.wilson", reason=_NOT_WHOLE),
    Advice("sets strata", "or.mantel_haenszel", reason=_NOT_WHOLE),
    Advice(
        "adjusted_sets",
        "or.conditional_logistic",
        reason="it allows any covariates, and compares people within each stratum",
    ),
    Advice("adjusted_strata", "or.conditional_logistic", optional=True),
    Advice("adjusted_strata", "or.logistic", reason=_AS_TERMS),
    Advice("screen", "or.exact", reason=_EXACT),
    Advice("screen_sets", "or.conditional_logistic", reason=_FAR_TAIL, options=SADDLEPOINT),
    Advice("screen_strata", "or.logistic", reason=_FAR_TAIL, options=SADDLEPOINT),
    Advice(
        "cohort_screen cohort_list",
        "rr.miettinen_nurminen",
        reason=_EXACT_TAIL,
        options={"tail": "exact"},
    ),
    Advice("cohort_list", "rd.miettinen_nurminen", reason=_SCORE, options=_CORRECTED),
    Advice("fitted_sets", "or.conditional_logistic", reason=_AS_ASKED),
    Advice("fitted_strata", "or.logistic", reason=_AS_ASKED),
    Advice("matching", "or.crude"),
    Advice("matching", "or.conditional_mle"),
    Advice("curve", "or.exact"),
    Advice("curve", "or.mid_p"),
    Advice("cohort_pairs", "rr.tang"),
    Advice("cohort_pairs", "rd.tango", reason=_PAIRED),
    Advice("cohort", "rr.mantel_haenszel"),
    Advice("cohort", "rd.mantel_haenszel"),
    Advice("cohort_pairs", "rr.tang", lambda facts: ~facts.few, _PAIRED),
    Advice("cohort", "rr.mantel_haenszel", lambda facts: facts.ample, _AMPLE),
    Advice("cohort", "rd.mantel_haenszel", lambda facts: facts.ample, _AMPLE),
    Advice("cohort", "rr.miettinen_nurminen", lambda facts: ~facts.few, _SCORE),
    Advice("cohort", "rd.miettinen_nurminen", lambda facts: ~facts.few, _SCORE),
    Advice("cohort cohort_pairs", "rr.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice("cohort", "rd.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice(
        "cohort cohort_pairs",
        "test.mid_p",
        reason="it needs no large sample, and is not too conservative",
    ),
    Advice(
        "table strata",
        "ar.log",
        lambda facts: facts.ample & facts.suits_whittemore & facts.whittemore_is_unbiased,
        "its limits can reach 0, and it does not assume a common odds ratio",
    ),
    Advice(
        "pairs sets strata",
        "ar.mantel_haenszel",
        lambda facts: facts.ample,
        "it is valid with very small strata, if they all have the same odds ratio",
    ),
    Advice(
        _CASE_CONTROL,
        "ar.conservative",
        reason="some count is too small for a normal approximation",
    ),
    Advice("table strata", "ar.whittemore", lambda facts: facts.suits_whittemore),
    Advice("pairs sets", "ar.mantel_haenszel"),
    Advice(
        "table strata",
        "ar.mantel_haenszel",
        lambda facts: ~facts.suits_whittemore | facts.cases_without_controls,
    ),
    Advice("cohort", "ar.population", lambda facts: facts.like_a_population),
    Advice(
        "cohort",
        "ar.population",
        lambda facts: facts.like_a_population & facts.unexposed_in_each & facts.every_cell_filled,
        "it does not assume a common risk ratio",
    ),
    Advice(
        "strata",
        "homogeneity.breslow_day",
        lambda facts: facts.suits_whittemore | facts.each_stratum_filled,
    ),
    Advice(
        "strata",
        "homogeneity.breslow_day",
        lambda facts: facts.each_stratum_filled & facts.ample,
        "the counts in every stratum are large enough",
    ),
    Advice(
        "strata",
        "homogeneity.zelen",
        lambda facts: facts.several_informative,
        "it is exact, and the strata are too sparse for Breslow and Day's test",
        optional=True,
    ),
    Advice("levels_in_a_table", "or.exact", reason=_EXACT),
    Advice("levels_in_sets", "or.conditional_logistic", reason=_EVERY_SET),
    Advice("levels_in_strata", "or.logistic", reason=_AS_TERMS),
    Advice("unordered", "test.levels", reason="it does not need the levels to have an order"),
    Advice("ordered", "test.levels"),
    Advice("ordered", "test.trend", reason="the levels have an order"),
    Advice("ordered", "or.trend", optional=True),
    Advice(
        "cohort_subgroups",
        "homogeneity.risk_ratio",
        lambda facts: facts.ill_in_both_groups,
        "every subgroup has a finite risk ratio",
    ),
    Advice(
        "cohort_subgroups",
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
    Advice("adjusted_sets_subgroups", "homogeneity.conditional", reason=_ADJUSTED),
    Advice("adjusted_strata_subgroups", "homogeneity.logistic", reason=_ADJUSTED),
    Advice("subgroups", "homogeneity.wald"),
    Advice("pair_subgroups", "homogeneity.discordant"),
    Advice("cohort_subgroups", "homogeneity.risk_ratio"),
    Advice("rates rate_screen", "irr.exact", reason=_EXACT),
    Advice("rates", "irr.mid_p"),
    Advice("rates", "irr.mantel_haenszel"),
    Advice("rates", "irr.mantel_haenszel", reason=_NOT_WHOLE),
    Advice("rates", "ird.mantel_haenszel"),
    Advice("rates", "ird.mantel_haenszel", lambda facts: facts.many_events, _AMPLE),
    Advice("rates", "homogeneity.rates", lambda facts: facts.several_with_events),
    Advice(
        "rates",
        "homogeneity.rates",
        lambda facts: facts.events_fill_each_stratum,
        "the counts in every stratum are large enough",
    ),
    Advice("adjusted_rates levels_in_rates", "irr.poisson", reason=_OF_RATES),
    Advice("fitted_rates", "irr.poisson", reason=_AS_ASKED),
    Advice("screen_rates", "irr.poisson", reason=_FAR_TAIL, options={"sparse": True}),
    Advice(
        "adjusted_rates_subgroups adjusted_risks_subgroups rate_subgroups",
        "homogeneity.poisson",
        reason="it compares the regression's ratios",
    ),
    Advice("adjusted_risks levels_in_risks", "rr.poisson", reason=_MANY_ILL),
    Advice("risks_by_level", "rr.miettinen_nurminen", reason=_SCORE),
    Advice("few_risks_by_level", "rr.miettinen_nurminen", reason=_FEW, options=_CORRECTED),
    Advice(
        "attributable",
        "ar.adjusted",
        reason="it allows any levels and covariates, and the counts are large enough for it",
        optional=True,
    ),
]


def design_of_study(counts: Counts) -> str:
    return _DESIGNS[type(counts)]


def needs_conditioning(reading: Reading) -> bool:
    """Whether the strata are too small to be terms, among the people that a model can use."""
    people = reading.people
    if not reading.strata:
        return False
    if reading.by:
        people = replace(people, stratum=sets_within_subgroups(reading))
    exposures = [] if reading.screen else list(reading.exposures)
    return not strata_can_be_terms(people, reading.complete([*exposures, *reading.covariates]))


def suits_a_sandwich(ill: Floats, well: Floats, terms: int, study: StudyType) -> bool:
    """Whether a cohort's risk ratios can have sandwich limits, from the people at each level."""
    enough_sets = not study.conditional or study.grouping.size >= _FEWEST_CLUSTERS
    enough_ill = ill.min() >= AMPLE and min(ill.sum(), well.sum()) >= AMPLE * terms
    return bool(enough_sets and enough_ill)


def suits_a_fraction(people: Floats, terms: int, study: StudyType) -> bool:
    """Whether an adjusted fraction can have normal limits, from each level's cases and controls."""
    enough_sets = not study.conditional or study.grouping.size >= _FEWEST_CLUSTERS
    return bool(enough_sets and people.min() >= AMPLE and people.sum(axis=0).min() >= AMPLE * terms)


def allows_conditioning(grouping: Grouping, options: Mapping[str, Any]) -> bool:
    """Whether a conditional fit may be used.

    Its robust errors are clustered by stratum, and are not valid with only a few strata.
    """
    return not options.get("robust") or grouping.is_matched or grouping.size >= _FEWEST_CLUSTERS


def is_counted(reading: Reading, options: Mapping[str, Any]) -> bool:
    """Whether counts are enough, because no covariate or option needs a regression."""
    return not (reading.covariates or options.keys() & {"formula", *FIT_OPTIONS})


def design_of_model(purpose: str, conditional: bool) -> str:
    return f"{purpose}_{'sets' if conditional else 'strata'}"


def recommended_for(design: str) -> Advice:
    return next(advice for advice in advice_for(design, None) if advice.reason)


def design_of_screen(reading: Reading, options: Mapping[str, Any], of_flags: bool = False) -> str:
    """Returns the name of a screen's design in the table of recommendations.

    `of_flags` means that only the binary exposures need to be considered.
    """
    countable = is_counted(reading, options) and reading.scores is None
    if reading.sampling.has_time:
        if countable and (of_flags or reading.exposures.mostly_flags):
            return "rate_screen"
        return "adjusted_rates" if any(map(options.get, FIT_OPTIONS)) else "screen_rates"
    if not (countable and (of_flags or reading.exposures.mostly_flags)):
        conditional = needs_conditioning(reading) and allows_conditioning(
            grouping_of_people(reading), options
        )
        # These options determine how the p-values are calculated.
        has_own = any(options.get(name) for name in FIT_OPTIONS)
        return design_of_model("adjusted" if has_own else "screen", conditional)
    return "cohort_screen" if reading.sampling.follows_up else "screen"


def design_of_subgroups(counts: Counts) -> str:
    if sampling_of(type(counts)).has_time:
        return "rate_subgroups"
    if sampling_of(type(counts)).follows_up:
        return "cohort_subgroups"
    return "pair_subgroups" if isinstance(counts, MatchedPairs) else "subgroups"


def advice_for_counts(counts: Counts, facts: Facts) -> list[Advice]:
    advised = advice_for(design_of_study(counts), facts)
    left_out = (ATTRIBUTABLE_RISK, HOMOGENEITY) if counts.is_batch else ()
    return [advice for advice in advised if advice.measure not in left_out]


def as_named(methods: Sequence[Method], advised: Sequence[Advice]) -> list[Advice]:
    """Returns advice for the methods that the user named, keeping any recommendation they have."""
    without_options = {
        advice.method: advice._replace(optional=False) for advice in advised if not advice.options
    }
    return [without_options.get(method.name, Advice("", method.name)) for method in methods]


def advice_for(design: str, facts: Facts | None) -> list[Advice]:
    """Returns each method to run, once. For a batch, the facts must hold in every study."""
    chosen: dict[str, Advice] = {}
    recommended = set()
    for advice in TABLE:
        if design not in advice.designs.split() or (
            advice.reason and advice.measure in recommended
        ):
            continue
        if facts is not None and not np.all(advice.applies(facts)):
            continue
        if advice.reason:
            recommended.add(advice.measure)
        if advice.reason or advice.method not in chosen:
            chosen[advice.method] = advice
    return list(chosen.values())
