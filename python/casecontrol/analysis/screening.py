"""Testing many exposures, or many outcomes."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from casecontrol.analysis.adjusting import Adjustment
from casecontrol.analysis.questions import of_screen
from casecontrol.analysis.recommendations import recommended_for
from casecontrol.analysis.references import references_in
from casecontrol.analysis.request import Request
from casecontrol.analysis.screen_table import Screen, has_nothing_to_test
from casecontrol.analysis.variables import with_references
from casecontrol.data import Subjects
from casecontrol.data.subjects.labels import reference_note
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.subjects import parts_of
from casecontrol.display.numbers import counted
from casecontrol.display.progress import Progress
from casecontrol.engine import Alternative, Settings
from casecontrol.engine.calls import Call
from casecontrol.engine.counting import with_genotypes_as_doses
from casecontrol.engine.jobs import Choice, Job, is_by_block
from casecontrol.engine.method import ENGINE_ARGUMENTS, checked_options, may_give_each_study
from casecontrol.engine.rare import leave_out_rare
from casecontrol.engine.registry import REGISTRY
from casecontrol.engine.settings import checked_settings, positive_integer
from casecontrol.engine.subjects import Rows, Screening, on_subjects
from casecontrol.engine.totals import rows_in_use
from casecontrol.errors import InputError, warn
from casecontrol.files.limits import memory

if TYPE_CHECKING:
    from concurrent.futures import Executor

# The memory that a row of results needs, and a number of rows that fits in any.
_ROW_BYTES, _FEW_ROWS = 250, 10**5


def screen(
    subjects: Subjects,
    method: str | None = None,
    *,
    adjust: Literal["bh", "by", "discrete_bh", "holm", "permutation", "none"] = "bh",
    permutations: int | None = None,
    seed: int | None = None,
    min_cases: int | None = None,
    min_exposed: int | None = None,
    confidence_level: float = 0.95,
    alternative: Alternative = "two-sided",
    threads: int | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
    **options: Any,
) -> Screen:
    """Tests many exposures or outcomes, each as if it were analysed alone.

    An exposure or outcome that cannot be used gets a status, and the others are still tested.

    Args:
        subjects: The study, with a list of exposures or `Exposures`, or a list of outcomes or
            `Outcomes`.
        method: The method to run. The default has p-values that are valid for rare exposures. It is
            `or.exact` or, for a cohort, `rr.miettinen_nurminen` with `tail="exact"`. With
            covariates or scores, or if most exposures are doses, it is the regression that suits
            the design, with `tail="saddlepoint"`. `test.score` is faster, but gives no estimate.
        adjust: For the false discovery rate: `"bh"` (Benjamini and Hochberg 1995), `"by"`
            (Benjamini and Yekutieli 2001) or `"discrete_bh"` (Döhler, Durand and Roquain 2018). For
            the chance of any false discovery: `"holm"` (Holm 1979) or `"permutation"` (Westfall and
            Young 1993). Or `"none"`.
        permutations: How many times `"permutation"` shuffles the case labels. The default is 9,999.
        seed: The seed of those shuffles. Without one, a seed is drawn and reported.
        min_cases: An outcome with fewer cases than this is listed, but is not tested or counted as
            a test. Only cases with no missing covariate are counted.
        min_exposed: The same, for an exposure that fewer people have among those analysed. For a
            number, these are the people whose value is not 0. In a genotype file, a dosage below 1
            counts as that share of a person.
        confidence_level: As for `compute`.
        alternative: As for `compute`.
        threads: As for `compute`.
        executor: As for `compute`. Its workers receive blocks of exposures or outcomes, and open
            the files themselves.
        progress: As for `compute`.
        **options: The options of the method. A `formula` is run as Python code, so do not take one
            from a stranger.

    >>> import polars as pl
    >>> frame = pl.DataFrame({"ill": [1] * 5 + [0] * 5, "a": [1] * 5 + [0] * 5, "b": [1, 0] * 5})
    >>> screen(cc.Subjects(frame, case="ill", exposure=["a", "b"])).p_adjusted.round(4).tolist()
    [0.0159, 1.0]
    """
    settings = checked_settings(confidence_level, alternative, threads)
    limits = {"min_cases (--min-cases)": min_cases, "min_exposed (--min-exposed)": min_exposed}
    fewest = [0 if x in (None, 0) else positive_integer(name, x) for name, x in limits.items()]
    shuffling = {"permutations": permutations, "seed": seed}
    # A method may have options of the same names, such as a bootstrap's seed.
    for name in shuffling.keys() & (REGISTRY.find(method).method.options if method else {}).keys():
        value = shuffling[name] if adjust == "permutation" else shuffling.pop(name)
        options |= {} if value is None else {name: value}
    adjustment = Adjustment.checked(adjust, shuffling.get("permutations"), shuffling.get("seed"))
    table = screen_quietly(
        subjects, method, Request(settings, options), Plan(adjustment, *fewest), executor, progress
    )
    check_and_warn(table)
    return table


# The arguments of `screen` that a wrong name may have been meant for.
_ARGUMENTS = (
    *("method", "adjust", "permutations", "seed", "min_cases", "min_exposed"),
    *ENGINE_ARGUMENTS,
)


def _call(method: str, settings: Settings, options: Mapping[str, Any]) -> Call:
    entry = REGISTRY.find(method)
    if not may_give_each_study(entry.method):
        raise InputError(f"{method} needs all its data at once, so it cannot screen exposures")
    return Call(entry, settings, checked_options(entry.method, options, _ARGUMENTS))


class _Default(NamedTuple):
    """Gives each outcome the method that suits it."""

    settings: Settings
    options: Mapping[str, Any]

    def call_for(self, reading: Reading) -> Call:
        advice = recommended_for(of_screen(reading, Request(*self)))
        return _call(advice.method, self.settings, {**advice.options, **self.options})

    def for_executor(self) -> "_Default":
        return _Default(self.settings._replace(threads=self.settings.threads or 1), self.options)


def check_and_warn(screen: Screen) -> None:
    """Refuses a screen that tested nothing, and otherwise gives its warnings."""
    if has_nothing_to_test(screen):
        for problem in screen.problems.values():
            raise InputError(f"nothing was tested: {problem}")
        raise InputError(
            "nothing was tested: no exposure varies among the cases and controls with no missing"
            " value, after adjusting for any strata and covariates. Check the columns and their"
            " values, and check that no covariate is empty or separates the cases from the controls"
        )
    for note in screen.notes[len(screen.result.notes) :]:
        warn(note)


class Plan(NamedTuple):
    """What a screen is asked for, besides its method."""

    adjustment: Adjustment = Adjustment()
    min_cases: int = 0
    min_exposed: int = 0


def screen_quietly(
    subjects: Subjects,
    method: str | None,
    request: Request,
    plan: Plan | None = None,
    executor: "Executor | None" = None,
    progress: Progress = None,
) -> Screen:
    if not isinstance(subjects, Subjects):
        raise InputError(f"screen takes Subjects, not {type(subjects).__name__}")
    reading, outcomes = parts_of(subjects)
    reading = reading.with_exposures(reading.exposures, screen=True)
    reading, request = _applying_references(reading, method, request)
    (settings, options), (adjustment, min_cases, min_exposed) = request[:2], plan or Plan()
    choice: Choice = (
        _Default(settings, options) if method is None else _call(method, settings, options)
    )
    call = choice.call_for(reading)
    reading = with_genotypes_as_doses(call.entry.method, reading, call.options)
    if min_cases and outcomes is None:
        cases = rows_in_use(reading, call.options) & (reading.people.case == 1)
        if reading.people.among(cases) < min_cases:
            raise _too_few(min_cases)
    # The method is chosen before a part is taken, so that all parts have the same.
    choice = choice if outcomes else call
    if reading.part:
        reading = reading.with_exposures(reading.exposures.share(*reading.part))
    screening = Screening(outcomes, min_cases)
    adjustment.check(whole := screening.job(choice, reading))
    _check_size(whole)
    rows = on_subjects(choice, reading, screening, executor, progress)
    if outcomes:
        call = _of_most_rows(call, rows, min_cases)
    if len(rows.problems) == len(reading.exposures) and not reading.part:
        raise InputError(next(iter(rows.problems.values())))
    if min_exposed and leave_out_rare(rows, whole, min_exposed) and not reading.part:
        raise InputError(
            f"nothing was tested: no exposure has {counted(min_exposed, 'person', 'people')}. Lower"
            " min_exposed (--min-exposed)"
        )
    # A result shows the options as they were given.
    call = call._replace(options={**call.options, **options})
    adjust = partial(adjustment.applied, whole, progress=progress)
    return Screen(rows, call, adjust, reading, outcomes)


def _applying_references(
    reading: Reading, method: str | None, request: Request
) -> tuple[Reading, Request]:
    """Returns the reading in which each yes/no exposure counts those not at its reference.

    A method on counts has no such option, so those references then leave the request.
    """
    if not request.options.get("reference"):
        return reading, request
    references = references_in(reading, request.options)
    exposures = reading.exposures
    named = [] if exposures.from_matrix else [x for x in references if x in exposures.names]
    of_flags = {name: references[name] for name in named if exposures.named(name).kind == "flag"}
    if method is None:
        is_counted = request.is_counted(reading) and reading.is_binary
    else:
        is_counted = "reference" not in REGISTRY.find(method).method.options
    remarks = [*reading.remarks]
    if is_counted:
        remarks += [reference_note(name, level) for name, level in of_flags.items()]
        references = {name: level for name, level in references.items() if name not in of_flags}
    if of_flags:
        reading = reading.with_exposures(with_references(exposures, of_flags), remarks=remarks)
    return reading, request.with_references(references)


def _check_size(whole: Job) -> None:
    """Refuses a screen that is too large, or that its method cannot take whole."""
    rows, method = whole.whole.studies, whole.method
    if rows > _FEW_ROWS and rows * _ROW_BYTES > (available := memory()):
        raise InputError(
            f"the screen's {rows:,} rows need about {rows * _ROW_BYTES / 1e9:.2g} GB of memory, and"
            f" the limit here is {available / 1e9:.2g} GB. Screen it in parts, with exposures[i:j]"
            " (--part), and adjust their p-values together with adjust (casecontrol adjust)"
        )
    if is_by_block(method):
        return
    is_one_call = whole.whole.exposures == 1 and whole.can_be_transposed()
    if whole.reading.part or (whole.whole.outcomes > 1 and not is_one_call):
        raise InputError(
            f"{method.name} needs all its rows at once, so it cannot screen "
            + (
                "in parts"
                if whole.reading.part
                else "these outcomes together: screen one at a time"
            )
        )


def _too_few(min_cases: int) -> InputError:
    return InputError(
        f"nothing was tested: no outcome has {counted(min_cases, 'case')}. Lower min_cases"
        " (--min-cases)"
    )


def _of_most_rows(call: Call, rows: Rows, min_cases: int) -> Call:
    """Returns the call of the method that most rows used.

    Methods can differ, since an outcome with few cases may need a conditional regression.
    """
    methods = Counter(filter(None, rows.methods))
    if not methods:
        problem = next(iter(rows.outcome_problems.values()), None)
        raise _too_few(min_cases) if problem is None else InputError(problem)
    return call._replace(entry=REGISTRY.find(methods.most_common(1)[0][0]))
