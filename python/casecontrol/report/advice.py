"""The one table of which methods suit which study, and why.

docs/validation.md has how often the recommended ones miss, and a test keeps it so.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from casecontrol.data import (
    CohortPairs,
    CohortStrata,
    Counts,
    MatchedPairs,
    MatchedSets,
    Strata,
    Table,
)
from casecontrol.data.columns.levels import crossed
from casecontrol.data.convert import is_cohort
from casecontrol.data.matching import strata_can_be_terms
from casecontrol.data.reading import Reading
from casecontrol.engine.registry import REGISTRY
from casecontrol.report.facts import Facts

# The design that each regression suits.
REGRESSIONS = {"or.conditional_logistic": "adjusted_sets", "or.logistic": "adjusted_strata"}


class Advice(NamedTuple):
    """A method to run on `designs` whenever the facts are as `when` wants.

    Of those with a `reason`, only the first that applies for each measure is run, and recommended.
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
    def measure(self) -> str:
        return REGISTRY.find(self.method).method.measure

    def applies(self, facts: Facts) -> Any:
        """For each study."""
        return (facts.whole_counts or not REGISTRY.find(self.method).method.exact) & self.when(
            facts
        )


_DESIGNS = {
    Table: "table",
    MatchedPairs: "pairs",
    MatchedSets: "sets",
    Strata: "strata",
    CohortPairs: "cohort_pairs",
    CohortStrata: "cohort",
}
_CASE_CONTROL = "table pairs sets strata"
_SUBGROUPS = "subgroups pair_subgroups"
_CORRECTED = {"continuity": True}
_WHERE_SPARSE = {"continuity": "sparse"}

_EXACT = "its limits hold their level however small the counts"
_NOT_WHOLE = "exact methods need whole counts"
_AMPLE = "the counts, taken together, are large enough for its normal limits"
_SCORE = "its score limits hold with small and zero counts"
_FEW = "a count of one or two needs score limits with a continuity correction"
_ANY_ESTIMATE = "it compares odds ratios, and needs no finite estimate in any subgroup"
_ADJUSTED = "it compares the adjusted odds ratios, and needs no finite estimate in any subgroup"
_EVERY_SET = "it uses every set, and not only those with people at both of two levels"
_PAIRED = "its score limits keep the pairing, and hold with zero counts"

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
        reason="it adjusts for the covariates within each stratum",
    ),
    Advice("adjusted_strata", "or.conditional_logistic", optional=True),
    Advice(
        "adjusted_strata",
        "or.logistic",
        reason="the study is unmatched, or its strata are large enough to be terms",
    ),
    Advice("screen", "or.exact", reason=_EXACT),
    Advice("cohort_screen", "rr.miettinen_nurminen", reason=_SCORE),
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
    Advice("cohort cohort_pairs", "test.mid_p", reason="it is exact, and not too cautious"),
    Advice(
        "table strata",
        "ar.log",
        lambda facts: facts.ample & facts.suits_whittemore & facts.whittemore_is_unbiased,
        "its limits can reach 0, and it assumes no common odds ratio",
    ),
    Advice(
        "pairs sets strata",
        "ar.mantel_haenszel",
        lambda facts: facts.ample,
        "it holds however thin a stratum is, if all share one odds ratio",
    ),
    Advice(_CASE_CONTROL, "ar.conservative", reason="some count is too small for normal limits"),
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
        "it assumes no common risk ratio",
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
        "the strata are well filled",
    ),
    Advice(
        "strata",
        "homogeneity.zelen",
        lambda facts: facts.several_informative,
        "it is exact, and the strata are too thin for Breslow and Day's test",
        optional=True,
    ),
    Advice("levels_in_a_table", "or.exact", reason=_EXACT),
    Advice("levels_in_sets", "or.conditional_logistic", reason=_EVERY_SET),
    Advice("levels_in_strata", "or.logistic", reason="the strata are large enough to be terms"),
    Advice("unordered", "test.levels", reason="it needs no order of the levels"),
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
        reason="it needs no finite risk ratio in any subgroup",
        options={"ratio": "risk", **_WHERE_SPARSE},
    ),
    Advice(
        _SUBGROUPS, "homogeneity.score", lambda facts: facts.each_subgroup_filled, _ANY_ESTIMATE
    ),
    Advice(
        _SUBGROUPS,
        "homogeneity.score",
        reason=f"{_ANY_ESTIMATE}; a small subgroup needs the continuity correction",
        options=_WHERE_SPARSE,
    ),
    Advice("adjusted_sets_subgroups", "homogeneity.conditional", reason=_ADJUSTED),
    Advice("adjusted_strata_subgroups", "homogeneity.logistic", reason=_ADJUSTED),
    Advice("subgroups", "homogeneity.wald"),
    Advice("pair_subgroups", "homogeneity.discordant"),
    Advice("cohort_subgroups", "homogeneity.risk_ratio"),
]


def design_of_study(counts: Counts) -> str:
    return _DESIGNS[type(counts)]


def design_of_regression(reading: Reading) -> str:
    """By the people that a model can use, in the strata of each subgroup."""
    people = reading.people
    if reading.strata and reading.by:
        people = replace(
            people, stratum=crossed([column.labels for column in (*reading.strata, *reading.by)])
        )
    exposures = [] if reading.screen else list(reading.exposures)
    rows = reading.complete([*exposures, *reading.covariates])
    return "adjusted_strata" if strata_can_be_terms(people, rows) else "adjusted_sets"


def recommended_for(design: str) -> Advice:
    return next(one for one in advice_for(design, None) if one.reason)


def design_of_screen(reading: Reading, options: Mapping[str, Any]) -> str:
    if reading.covariates or "formula" in options or not reading.exposures.mostly_flags:
        return design_of_regression(reading)
    return design_of_counted_screen(reading)


def design_of_counted_screen(reading: Reading) -> str:
    return "cohort_screen" if reading.cohort else "screen"


def design_of_subgroups(counts: Counts) -> str:
    if is_cohort(counts):
        return "cohort_subgroups"
    return "pair_subgroups" if isinstance(counts, MatchedPairs) else "subgroups"


def advice_for(design: str, facts: Facts | None) -> list[Advice]:
    """Each method to run, once. For a batch, the facts must hold in every study."""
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
