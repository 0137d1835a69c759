"""The record that describes a method."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from casecontrol.data import Subjects
from casecontrol.data.convert import COUNT_TYPES
from casecontrol.data.sampling import SAMPLINGS
from casecontrol.display.numbers import jsonable
from casecontrol.engine.estimates import Estimates
from casecontrol.engine.measure import BUILT_IN, Measure, is_test
from casecontrol.errors import InputError, listed, nearest

ENGINE_ARGUMENTS = ("confidence_level", "alternative", "threads", "executor", "progress")
_EXACT_TESTS = ("central", "mid_p", "fisher", "blaker")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A plugin's description of one method. A report says nothing else about the method.

    Attributes:
        name: What users pass to `compute`, such as `"or.peto"`.
        measure: `"odds_ratio"`, `"risk_ratio"`, `"risk_difference"`, `"rate_ratio"`,
            `"rate_difference"` or `"attributable_risk"`; for a test, `"association"` or
            `"homogeneity"`; or a `Measure` of your own.
        accepts: The type of data that `function` takes. The engine converts others to it.
        function: It is called as `function(data, settings, **options)`, with a batch of studies and
            with NumPy's warnings off. It returns `Estimates` with one row per study.
        summary: One line for a list of methods.
        reference: The source, by author and year.
        title: What a paper calls it, to follow "by" in a sentence: `"Peto's one-step method"`.
        options: For each keyword of `function`, the allowed values or a function that checks a
            value. That function returns the value, or raises `ValueError` if it is not valid.
        exact: Whether the method needs counts that are whole numbers.
        splittable: False if the method needs all its data at once. It may then return one row per
            study, or one row in all, or rows that it names with `labels`.
        within_strata: Whether the method compares people only within a stratum. A stratum of
            `Subjects` that lacks one of the two groups is then dropped, and a note counts it.
        by_exposure: For a method that accepts `Subjects`: whether each exposure's rows are
            independent of the other exposures. The engine then passes one block of exposures at a
            time, perhaps on an executor. Each array in `details` must have one entry per row.
        by_outcome: For a method with `by_exposure`: whether it can take many outcomes at once, from
            `Subjects.outcome_values`, when there are no strata, subgroups or formula. The numbering
            of its `studies` then continues from one outcome to the next. If it raises `InputError`,
            the engine passes each outcome separately.
        citations: Its sources in full, for a report's list of references. It may be a function
            of the options that were given.
        interval: What its limits are called, if the title does not say: `"bootstrap limits"`. It
            may be a function of the options that were given.
        option_phrases: How a report words each option after "using". Each is a text with `{}` for
            the value, or a mapping from values to texts. If the text is empty, the option is not
            mentioned.
        pools_strata: True if it ignores the strata or sets, and False if it allows for them, as
            `within_strata` implies.
        uses_covariates: For a method that accepts `Subjects`: True if it adjusts for covariates,
            and False if the engine should refuse them.
        uses_clusters: For a method that accepts `Subjects`: whether it allows for
            `Subjects.cluster`. If not, the engine refuses a study that has clusters.
        gives_covariance: Whether `details` has `"covariance"`, the covariance matrix of the log
            estimates of one model. `interaction` needs it.
        gives_term_tests: Whether `details` has `"term_tests"`, as the built-in regressions do.
        directional: False for a test that has no direction, such as a χ² on several degrees of
            freedom. The default is True, except for a test of homogeneity.
        holds_when_sparse: Whether its small p-values remain valid when very few people are exposed.
            If it is False, a screen warns where counts are sparse. It may be a function of the
            options that were given.
        designs: For a method that accepts `Subjects`: the designs that it suits, as `Subjects`
            names them. The engine refuses any other.
        keeps_cohorts: A test on `Table` or `Strata` also accepts cohort data. If this is True,
            `function` receives such data as `CohortStrata`, so that it can tell which groups were
            sampled.
        rejects: A function that gives `power` a quicker way to find the studies with a p-value of
            at most α. It is called as `rejects(data, settings, log_alpha, **options)`, and returns
            one boolean per study.
        exact_test: If its p-value is that of the exact conditional test, which one: `"central"`
            (twice the smaller tail), `"mid_p"`, `"fisher"` or `"blaker"`. The adjustments
            `"permutation"` and `"discrete_bh"` then list its p-values without calling it, which is
            much quicker. It may be a function of the options that were given.
    """

    name: str
    measure: Measure | str
    accepts: type
    function: Callable[..., Estimates]
    summary: str
    reference: str
    title: str = ""
    options: Mapping[str, Collection[Any] | Callable[[Any], Any]] = field(default_factory=dict)
    exact: bool = False
    splittable: bool = True
    within_strata: bool = False
    by_exposure: bool = False
    by_outcome: bool = False
    citations: Collection[str] | Callable[[Mapping[str, Any]], Collection[str]] = ()
    interval: str | Callable[[Mapping[str, Any]], str] = ""
    option_phrases: Mapping[str, str | Mapping[Any, str]] = field(default_factory=dict)
    pools_strata: bool | None = None
    uses_covariates: bool | None = None
    uses_clusters: bool = False
    gives_covariance: bool = False
    gives_term_tests: bool = False
    directional: bool | None = None
    holds_when_sparse: bool | Callable[[Mapping[str, Any]], bool] | None = None
    designs: Collection[str] = ("case-control", "cohort")
    keeps_cohorts: bool = False
    rejects: Callable[..., Any] | None = None
    exact_test: str | Callable[[Mapping[str, Any]], str] = ""

    def __post_init__(self) -> None:
        new_measure = self.measure if isinstance(self.measure, Measure) else None
        faults = {
            "name must be text without spaces": not isinstance(self.name, str)
            or self.name.split() != [self.name],
            f"measure must be a Measure, or one of {listed(BUILT_IN)}": not new_measure
            and self.measure not in [*BUILT_IN],
            "a new Measure may not have the name of a built-in measure": new_measure
            and new_measure.name in BUILT_IN,
            "in a new Measure, highest must be greater than lowest": new_measure
            and is_test(new_measure),
            "a method cannot both pool the strata and compare within them": self.pools_strata
            and self.within_strata,
            "only a method that accepts Subjects can use covariates": self.uses_covariates
            and self.accepts is not Subjects,
            "only a method that accepts Subjects can use clusters": self.uses_clusters
            and self.accepts is not Subjects,
            "accepts must be a data type, such as Strata": self.accepts
            not in (*COUNT_TYPES, Subjects),
            f"designs must be a list of {listed(SAMPLINGS)}": not {*self.designs} <= {*SAMPLINGS},
            f"exact_test must be one of {listed(_EXACT_TESTS)}": not callable(self.exact_test)
            and self.exact_test not in ("", *_EXACT_TESTS),
            "function must be callable": not callable(self.function),
            "options must map each name to its allowed values": not isinstance(
                self.options, Mapping
            ),
            f"an option may not be called {listed(ENGINE_ARGUMENTS)}": any(
                name in self.options for name in ENGINE_ARGUMENTS
            ),
            "a method that accepts Subjects must have splittable=False": self.splittable
            and self.accepts is Subjects,
        }
        for fault, applies in faults.items():
            if applies:
                raise InputError(f"Method {self.name!r}: {fault}")
        implied: dict[str, Any] = {}
        if isinstance(self.citations, str):
            implied["citations"] = (self.citations,)
        if self.within_strata:
            implied["pools_strata"] = False
        if self.accepts is not Subjects:
            implied["uses_covariates"] = False
        if self.directional is None:
            implied["directional"] = self.measure != "homogeneity"
        vars(self).update(implied)


def measure_of(method: Method) -> Measure:
    return method.measure if isinstance(method.measure, Measure) else BUILT_IN[method.measure]


def may_give_each_study(method: Method) -> bool:
    """Returns False for a method that compares the studies of a batch, and gives one result."""
    return method.splittable or method.measure != "homogeneity"


def option_phrases(method: Method, options: Mapping[str, Any]) -> list[str]:
    """Returns each option that was given, as a phrase to follow "using"."""
    phrases = []
    for name, value in options.items():
        wording = method.option_phrases.get(name)
        if isinstance(wording, Mapping):
            wording = next((text for key, text in wording.items() if key == value), None)
        if wording is None:
            wording = f"{name} set to {{}}"
        phrases.append("" if value is None else wording.replace("{}", str(jsonable(value))))
    return [phrase for phrase in phrases if phrase]


def options_in_words(method: Method, options: Mapping[str, Any]) -> list[str]:
    """Returns the phrases of `option_phrases`, followed by the name of the interval."""
    interval = method.interval(options) if callable(method.interval) else method.interval
    return [*option_phrases(method, options), *filter(None, [interval])]


def fails_when_sparse(method: Method, options: Mapping[str, Any]) -> bool:
    """Returns whether the method declares that its p-values are not valid for sparse counts."""
    holds = method.holds_when_sparse
    if holds is None:
        return False
    return not (holds(options) if callable(holds) else holds)


def exact_test_of(method: Method, options: Mapping[str, Any]) -> str:
    return method.exact_test(options) if callable(method.exact_test) else method.exact_test


def citations_of(method: Method, options: Mapping[str, Any]) -> Collection[str]:
    citations = method.citations(options) if callable(method.citations) else method.citations
    return citations or [method.reference]


def description_of(method: Method, options: Mapping[str, Any]) -> Method:
    """Returns what a method says of itself with those options, without any of its functions."""
    described = copy.copy(method)
    vars(described).update(
        function=Estimates,
        options={},
        citations=tuple(citations_of(method, options)),
        interval=method.interval(options) if callable(method.interval) else method.interval,
        holds_when_sparse=None,
        rejects=None,
        exact_test=exact_test_of(method, options),
    )
    return described


def checked_options(
    method: Method, options: Mapping[str, Any], arguments: Collection[str] = ENGINE_ARGUMENTS
) -> dict[str, Any]:
    """Returns the checked options. `arguments` are the caller's own, for the error to suggest."""
    checked = {}
    for name, value in options.items():
        allowed = method.options.get(name)
        if allowed is None:
            hint = nearest(name, [*method.options, *arguments], "options")
            raise InputError(f"{method.name} has no option {name!r}. {hint}")
        if callable(allowed):
            try:
                value = allowed(value)
            except (TypeError, ValueError, OverflowError) as error:
                raise InputError(f"{method.name}: {name} is {value!r:.60}, but {error}") from None
        elif getattr(value, "ndim", 0) or value not in list(allowed):
            raise InputError(
                f"{method.name}: {name} must be one of {listed(allowed)}, not {value!r}"
            )
        checked[name] = value
    return checked
