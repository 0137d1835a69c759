"""What the user wants to know about a study. Nothing here names a method or touches the data."""

from enum import Enum, StrEnum, auto
from typing import Any, NamedTuple

from casecontrol.analysis.request import Request
from casecontrol.analysis.study import Study
from casecontrol.analysis.study_type import Exposure, grouping_of_people, needs_conditioning
from casecontrol.analysis.variables import Basis, Variable
from casecontrol.data import Doses, Subjects
from casecontrol.data.sampling import CASE_CONTROL, COHORT, Sampling
from casecontrol.data.subjects.reading import Reading
from casecontrol.engine import Measure, Method
from casecontrol.engine.measure import (
    ASSOCIATION,
    ATTRIBUTABLE_RISK,
    BUILT_IN,
    HOMOGENEITY,
    ODDS_RATIO,
    RATE_RATIO,
    RISK_DIFFERENCE,
    RISK_RATIO,
)
from casecontrol.engine.method import measure_of


class Purpose(StrEnum):
    """What a result is for. The values are a stored format."""

    MAIN = "main"
    CRUDE = "crude"
    TREND = "trend"
    OVERALL = "overall"
    SUBGROUP = "subgroup"
    HOMOGENEITY = "homogeneity"
    INTERACTION = "interaction"
    MATCHING = "matching"
    SCREEN = "screen"
    OTHER = "other"
    NONLINEAR = "nonlinear"
    CURVE = "curve"
    MODIFIER = "modifier"
    # These two are never among the results. They serve the verdict on matching, and a plot.
    VERDICT = "verdict"
    P_VALUE_FUNCTION = "p-value function"


class Form(Enum):
    """How a variable enters a method."""

    # As it was read, or as a formula makes it.
    GIVEN = auto()
    # Its own categories, against the reference level of the analysis.
    CATEGORIES = auto()
    # The same, in the order of the table.
    LEVELS = auto()
    TREND = auto()


class Route(Enum):
    # The study's own counts, whose sizes decide the method.
    COUNTS = auto()
    # Many 2×2 tables, which must all have the same method.
    TABLES = auto()
    DOSES = auto()
    MODEL = auto()


class WhyOdds(Enum):
    """Why a cohort's main result is an odds ratio."""

    FEW_PEOPLE = auto()
    OPTIONS = auto()
    LIST = auto()


class Question(NamedTuple):
    purpose: Purpose
    # What is to be estimated or tested. None asks for every measure that the counts have.
    measure: Measure | None
    # The ratio that it is in terms of.
    ratio: Measure
    route: Route
    variable: Variable | None = None
    form: Form = Form.GIVEN
    adjusted: bool = False
    by_subgroup: bool = False
    # Whether a model conditions on the strata.
    conditional: bool = False
    # Whether its p-values must hold for rare exposures, and far into the tail.
    is_screen: bool = False
    # Whether it is only for comparison. It is then not recommended, and is left out if it fails.
    is_optional: bool = False
    # The measures for which it recommends no method, though it runs them.
    yields: tuple[Measure, ...] = ()
    # The column whose levels may modify the ratio, if that is what it is about.
    across: str = ""

    def of(self, purpose: Purpose, measure: Measure | None = None, **changes: Any) -> "Question":
        """Returns the same question for another purpose."""
        return self._replace(purpose=purpose, measure=measure or self.measure, **changes)


def natural_ratio(sampling: Sampling) -> Measure:
    return BUILT_IN[sampling.ratio]


def is_modelled(study: Study, request: Request) -> bool:
    """Whether only a regression can answer for the exposure."""
    if study.type.is_adjusted or "formula" in request.options or study.is_clustered:
        return True
    if study.is_by_level:
        return study.counts is None
    return study.type.exposure in (Exposure.NUMBER, Exposure.LEVELS)


def leading_ratio(study: Study, request: Request) -> tuple[Measure, WhyOdds | None]:
    """Returns the ratio of the main result and, if it is a cohort's odds ratio, perhaps why."""
    if study.type.sampling is not COHORT:
        return natural_ratio(study.type.sampling), None
    is_counted = not any(x.is_by_level or is_modelled(x, request) for x in study.parts or [study])
    if is_counted and not request.has_fit_options:
        return RISK_RATIO, None
    if request.methods:
        return ODDS_RATIO, None
    if study.exposure is None:
        # One column of the table must have one measure.
        return ODDS_RATIO, WhyOdds.LIST
    if (
        is_modelled(study, request)
        and not study.level_facts(study.exposure, request).suits_a_sandwich
    ):
        return ODDS_RATIO, WhyOdds.FEW_PEOPLE
    return (ODDS_RATIO, WhyOdds.OPTIONS) if request.has_fit_options else (RISK_RATIO, None)


def model_question(study: Study, ratio: Measure) -> Question:
    """Returns the question that the others are variations of."""
    adjusted, conditional = study.type.is_adjusted, study.type.conditional
    question = Question(Purpose.MAIN, ratio, ratio, Route.MODEL, study.exposure)
    return question._replace(adjusted=adjusted, conditional=conditional)


def form_in_a_model(study: Study, request: Request, by_subgroup: bool = False) -> Form:
    """Returns the form in which a regression takes the exposure's own column."""
    variable = study.exposure
    if variable is None or not variable.has_levels:
        return Form.GIVEN
    if not study.is_by_level:
        # Every subgroup must have the same reference.
        needs_one = by_subgroup and not request.options.get("formula")
        return Form.CATEGORIES if needs_one or variable.basis is Basis.MEANING else Form.GIVEN
    is_a_dose = variable.is_numeric and variable.name not in study.references
    return Form.TREND if is_a_dose else Form.CATEGORIES


def _of_levels(question: Question, study: Study, request: Request) -> Question:
    """Returns the question for each level's ratio against the reference."""
    by_model = study.type.grouping.is_stratified or request.has_fit_options
    is_counted = question.ratio is RISK_RATIO or (question.ratio is ODDS_RATIO and not by_model)
    is_counted &= not (question.adjusted or study.is_clustered)
    route = Route.TABLES if is_counted else Route.MODEL
    return question._replace(form=Form.LEVELS, route=route)


def of_whole(study: Study, request: Request, ratio: Measure) -> list[Question]:
    """Returns the questions about the exposure in the whole study."""
    main, is_ordered = model_question(study, ratio), study.type.exposure is Exposure.ORDERED
    trend = [main.of(Purpose.TREND, form=Form.TREND)] if is_ordered else []
    if is_modelled(study, request):
        given = main._replace(form=form_in_a_model(study, request))
        is_recoded = study.is_by_level and (given.form is Form.TREND or study.has_another_default)
        questions = [_of_levels(main, study, request) if is_recoded else given, *trend]
        is_compared = not (main.conditional or study.has_another_default or study.is_clustered)
        if ratio is ODDS_RATIO and is_compared:
            return [given.of(Purpose.OTHER, conditional=True, is_optional=True), *questions]
        return questions
    if study.exposure is None and isinstance(study.counts, Doses):
        slope = main.of(Purpose.OTHER, route=Route.DOSES, form=Form.TREND)
        test = slope._replace(measure=ASSOCIATION)
        return [test._replace(form=Form.GIVEN), test, slope]
    if not study.is_by_level:
        counts = main._replace(purpose=Purpose.OTHER, measure=None, route=Route.COUNTS)
        if study.exposure is None or not request.has_fit_options:
            return [counts]
        natural = natural_ratio(study.type.sampling)
        return [counts._replace(ratio=natural, yields=(natural,)), main]
    if ratio is RISK_RATIO:
        return [_of_levels(main, study, request), *trend]
    doses = [main.of(Purpose.OVERALL, ASSOCIATION)]
    doses += [x for slope in trend for x in (slope.of(Purpose.TREND, ASSOCIATION), slope)]
    return [_of_levels(main, study, request), *(x._replace(route=Route.DOSES) for x in doses)]


def of_subgroups(study: Study, request: Request, main: Question) -> list[Question]:
    """Returns the questions for the ratio in each subgroup, and the test that compares them."""
    if not (isinstance(study.given, Subjects) and study.type.by):
        return []
    each = main.of(Purpose.SUBGROUP, by_subgroup=True)
    is_ordered = study.type.exposure is Exposure.ORDERED and not request.methods
    if each.route is Route.MODEL:
        # Without covariates, subgroups are compared by their trends if the levels have one.
        by_trend = is_ordered and not each.adjusted
        each = each._replace(form=Form.TREND if by_trend else form_in_a_model(study, request, True))
    if each.route is Route.MODEL and study.has_a_small_subgroup:
        each = each._replace(yields=(each.ratio,))
    ratios = [each]
    if is_ordered and (each.form is Form.TREND or study.has_another_default):
        ratios = [*([each] if each.form is Form.TREND else []), each._replace(form=Form.LEVELS)]
    return ratios + [each.of(Purpose.HOMOGENEITY, HOMOGENEITY)] * (len(study.given.subgroups) > 1)


def of_crude_ratios(study: Study, request: Request, ratio: Measure) -> list[Question]:
    """Returns the questions for each variable of a model, as if it were alone."""
    if not (study.type.is_adjusted and study.exposure):
        return []
    crude = model_question(study, ratio).of(Purpose.CRUDE, adjusted=False, is_optional=True)
    questions = []
    for variable in (study.exposure, *study.covariates):
        question = crude._replace(variable=variable)
        if not variable.has_levels:
            is_plain = not (request.corrects_errors or study.is_clustered)
            is_counted = variable.kind is Exposure.FLAG and is_plain
            questions.append(question._replace(route=Route.TABLES) if is_counted else question)
        elif len(variable.levels) > 1:
            questions.append(_of_levels(question, study, request))
        if variable.kind is Exposure.ORDERED:
            questions.append(question._replace(form=Form.TREND))
    return questions


def of_exposure(study: Study, request: Request, ratio: Measure) -> list[Question]:
    """Returns the questions that the table of one exposure needs."""
    whole, main = of_whole(study, request, ratio), model_question(study, ratio)
    if all(question.route is Route.COUNTS for question in whole):
        main = main._replace(route=Route.COUNTS)
    questions = whole + of_subgroups(study, request, main) + of_crude_ratios(study, request, ratio)
    variable = study.exposure
    if variable and len({*(variable.scores or ())}) > 2 and study.group_sizes.all():
        questions.append(main.of(Purpose.NONLINEAR, ASSOCIATION, form=Form.TREND))
    return questions


def of_curve(study: Study, main: Question, method: Method) -> list[Question]:
    """Returns the two tests of a curve, by the same model as its ratios."""
    if not (study.shape and study.shape.is_curve and method.gives_covariance):
        return []
    like = main._replace(ratio=measure_of(method), conditional=method.within_strata)
    return [like.of(purpose, ASSOCIATION) for purpose in (Purpose.OVERALL, Purpose.NONLINEAR)]


def of_further_measures(study: Study, request: Request, ratio: Measure) -> list[Question]:
    """Returns the questions for a cohort's other ratio, or for an attributable fraction."""
    variable = study.exposure
    if variable is None or (variable.kind is Exposure.FLAG and not study.type.is_adjusted):
        return []
    if study.is_clustered and study.type.sampling is not COHORT:
        return []
    if study.type.sampling is COHORT and ratio is RISK_RATIO:
        in_own_form = (Purpose.TREND, form_in_a_model(study, request))
        return [
            question if question.measure is ASSOCIATION else question.of(Purpose.OTHER)
            for question in of_whole(study, request, ODDS_RATIO)
            if question.purpose is Purpose.MAIN
            or question.route is Route.DOSES
            or (question.purpose, question.form) == in_own_form
        ]
    if study.type.sampling is COHORT and not request.has_fit_options:
        return [of_whole(study, request, RISK_RATIO)[0].of(Purpose.OTHER)]
    if study.type.sampling is not CASE_CONTROL or variable.kind is Exposure.NUMBER:
        return []
    if variable.basis is Basis.SORTING:
        return []
    by_level = Form.CATEGORIES if request.options.get("formula") else Form.LEVELS
    form = by_level if variable.has_levels and variable.basis is not Basis.FORMULA else Form.GIVEN
    return [model_question(study, ratio).of(Purpose.OTHER, ATTRIBUTABLE_RISK, form=form)]


def of_named_method(method: Method, question: Question, study: Study, request: Request) -> Question:
    """Returns the question that a method answers, in the form that it can take."""
    measure, variable = measure_of(method), study.exposure
    question = question._replace(measure=measure, route=Route.COUNTS, form=Form.GIVEN)
    if method.accepts is Subjects:
        form = form_in_a_model(study, request, question.by_subgroup)
        return question._replace(route=Route.MODEL, form=form)
    question = question._replace(ratio=natural_ratio(study.type.sampling), adjusted=False)
    if variable is None or not variable.has_levels:
        return question
    if method.accepts is Doses:
        form = Form.TREND if "scores" in method.options else Form.GIVEN
        return question._replace(route=Route.DOSES, form=form)
    # The engine refuses these as they are, and its error explains why.
    is_refused = measure in (ATTRIBUTABLE_RISK, HOMOGENEITY) or study.type.is_adjusted
    if is_refused or (variable.column and variable.column.sides):
        return question
    return question._replace(route=Route.TABLES, form=Form.LEVELS)


def of_screen(reading: Reading, request: Request, of_flags: bool = False) -> Question:
    """Returns the question of a screen. With `of_flags`, only its binary exposures matter."""
    ratio, adjusted = natural_ratio(reading.sampling), request.adjusts(reading)
    question = Question(Purpose.MAIN, ratio, ratio, Route.TABLES, adjusted=adjusted, is_screen=True)
    has_flags = reading.scores is None and (of_flags or reading.exposures.mostly_flags)
    if request.is_counted(reading) and has_flags:
        return question
    # Such options determine how the p-values are calculated.
    is_screen = not (request.sets_a_fit_option or reading.is_clustered)
    question = question._replace(route=Route.MODEL, is_screen=is_screen)
    if ratio is RATE_RATIO:
        return question
    conditional = needs_conditioning(reading) and request.allows_conditioning(
        grouping_of_people(reading)
    )
    return question._replace(measure=ODDS_RATIO, ratio=ODDS_RATIO, conditional=conditional)


def of_list(study: Study, request: Request) -> list[Question]:
    """Returns the questions about a list of exposures."""
    assert study.reading is not None
    has_flags = any(part.type.exposure is Exposure.FLAG for part in study.parts)
    screen = of_screen(study.reading, request, has_flags).of(Purpose.OTHER)
    if study.counts is None or screen.route is Route.MODEL:
        return [screen]
    # What is recommended for one exposure may not depend on the others.
    usual = screen._replace(measure=None, route=Route.COUNTS, is_screen=False)
    measures = (screen.ratio, RISK_DIFFERENCE) if screen.ratio is RISK_RATIO else (screen.ratio,)
    return [usual._replace(yields=measures), *(screen._replace(measure=x) for x in measures)]
