"""A question with its method, its options, and the data in the form that the method needs."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from casecontrol.analysis.questions import Form, Purpose, Question, Route
from casecontrol.analysis.recommendations import IF_SEPARATED, SADDLEPOINT, Advice
from casecontrol.analysis.request import FIT_OPTIONS, Request
from casecontrol.analysis.study import Study
from casecontrol.analysis.studying import with_exposure
from casecontrol.analysis.variables import Variable
from casecontrol.data import Counts, Data, Doses, PersonTime, Subjects
from casecontrol.data.convert import GENERAL, convert, strata_of
from casecontrol.data.counts import held, holding, sampling_of
from casecontrol.data.doses import doses_from, pooled_doses, repeats_of_doses
from casecontrol.data.sampling import CASE_CONTROL, COHORT
from casecontrol.data.subjects.dose_counts import doses_of
from casecontrol.data.subjects.scores import DoseScale
from casecontrol.data.subjects.subjects import reading_of, subjects_from
from casecontrol.engine import Method
from casecontrol.engine.measure import ODDS_RATIO
from casecontrol.engine.method import description_of
from casecontrol.errors import InputError


class Key(NamedTuple):
    """What one row of a result is about."""

    variable: str = ""
    level: str = ""
    reference: str = ""
    subgroup: str = ""
    # The exposure that the result was run for. It distinguishes models that share a covariate.
    exposure: str = ""
    # Whether it is the ratio for each unit of a number, which a table need not say.
    is_per_unit: bool = False


class Step(NamedTuple):
    question: Question
    method: Method
    options: Mapping[str, Any]
    # None once it has been run.
    data: Data | None
    # Why it is recommended, if it is.
    reason: str = ""
    # Whether it is left out, with a note, if the study does not suit it.
    optional: bool = False
    # The options to run it again with, if a term is separated.
    if_separated: Mapping[str, Any] = {}
    # The label and the key of each row, if the data are a batch that the plan made.
    rows: Mapping[str, Key] = {}
    # Whether a report may show it. Otherwise it is only among the results.
    is_shown: bool = True
    # Whether its result comes after all those that earlier releases had.
    comes_last: bool = False

    @property
    def purpose(self) -> Purpose:
        return self.question.purpose

    @property
    def variable(self) -> Variable | None:
        return self.question.variable

    @property
    def of_trend(self) -> bool:
        return self.question.form is Form.TREND

    def serving(self, purpose: Purpose) -> "Step":
        return self._replace(question=self.question.of(purpose))

    def hidden(self, *kept: Purpose) -> "Step":
        """Returns the step for the results alone, and for no purpose other than those `kept`."""
        step = self if self.purpose in kept else self.serving(Purpose.OTHER)
        return step._replace(reason="", if_separated={}, is_shown=False)

    def described(self) -> "Step":
        """Returns what a report needs of the step, which can be pickled."""
        return self._replace(method=description_of(self.method, self.options), data=None)


def step_for(question: Question, advice: Advice, study: Study, request: Request) -> Step:
    """Returns a step for the advice, with those of the user's options that its method accepts."""
    method, variable, data = advice.described, question.variable, data_for(question, study)
    given = _options_for(question, study, request)
    options = {name: value for name, value in given.items() if name in method.options}
    # An option that overrules the advice also ends its recommendation.
    as_advised = all(options.get(name, value) == value for name, value in advice.options.items())
    reason, options = advice.reason if as_advised else "", {**advice.options, **options}
    step = Step(question, method, options, data, reason, advice.optional)
    if variable and question.route is Route.TABLES and question.form is Form.LEVELS:
        return _by_tables(step, data, variable)
    if variable and question.route is Route.MODEL:
        step = step._replace(data=_for_a_model(as_subjects(data), variable, question.form, study))
    is_open = method.gives_covariance and "interval" in method.options and advice.scope
    is_only_compared = advice.optional and question.purpose is not Purpose.CRUDE
    if (
        study.is_clustered
        or not is_open
        or is_only_compared
        or options.keys() & FIT_OPTIONS
        or variable is None
    ):
        return step
    lacks_a_group = ((variable.summaries[""].people > 0).sum(axis=1) == 1).any()
    if lacks_a_group and question.form is Form.LEVELS and not question.by_subgroup:
        return step._replace(options={**options, **IF_SEPARATED})
    return step._replace(if_separated=IF_SEPARATED)


def for_sparse_data(step: Step) -> Step:
    """Returns a regression's step with limits and p-values that are valid for sparse data.

    The step is unchanged if the user chose the limits or p-values.
    """
    if "tail" in step.options or not step.if_separated:
        return step
    for_sparse = SADDLEPOINT if "tail" in step.method.options else {"sparse": True}
    return step._replace(options={**step.options, **for_sparse}, if_separated={})


def _options_for(question: Question, study: Study, request: Request) -> dict[str, Any]:
    """Returns the user's options, with the reference levels that the question's form needs."""
    options, references, variable = {**request.options}, {**study.references}, question.variable
    if question.purpose is Purpose.CRUDE:
        options, references = {k: x for k, x in options.items() if k in FIT_OPTIONS}, {}
    if variable is None or question.form is Form.GIVEN:
        return options
    options.pop("reference", None)
    references.pop(variable.name, None)
    if question.form is not Form.TREND:
        references[variable.name_in_models] = variable.reference
    return options | ({"reference": references} if references else {})


def data_for(question: Question, study: Study) -> Data:
    """Returns the people that a question is about, and the columns that it may use."""
    data = study.given if question.by_subgroup else study.whole
    if not isinstance(data, Subjects):
        return data
    reading = given = reading_of(data)
    if question.purpose is Purpose.CRUDE:
        reading = reading.with_roles(covariates=[])
        if question.variable and (column := question.variable.column):
            reading = with_exposure(reading, column._replace(role="exposure", doubts=()))
    counts_odds = question.ratio is ODDS_RATIO and question.route in (Route.COUNTS, Route.TABLES)
    if counts_odds and reading.sampling is COHORT:
        reading = replace(reading, sampling=CASE_CONTROL)
    return data if reading is given else subjects_from(reading)


def _for_a_model(subjects: Subjects, variable: Variable, form: Form, study: Study) -> Subjects:
    """Returns the study with its exposure in that form."""
    reading, is_a_dose = reading_of(subjects), variable.is_numeric and study.is_by_level
    if variable.column is None and variable.has_levels:
        variable = replace(variable, codes=reading.exposures[0].values.astype(np.int64))
    if form is Form.LEVELS or (form is Form.CATEGORIES and is_a_dose):
        levels = variable.as_levels._replace(name=variable.name_in_models)
        return subjects_from(with_exposure(reading, levels))
    if form is Form.TREND and not (variable.column and variable.is_numeric):
        return subjects_from(with_exposure(reading, variable.as_scores))
    return subjects


def as_subjects(data: Data) -> Subjects:
    """Returns one study's counts with one row per group of people, as a regression needs."""
    if isinstance(data, Subjects):
        return data
    if isinstance(data, PersonTime) and not data.is_batch:
        return _rates_as_subjects(data)
    doses = convert(data, Doses, any_design=True)
    if doses is None or data.is_batch or not all(group.any() for group in pooled_doses(doses)):
        raise InputError(
            "a regression needs one study, with cases and controls and with counts that"
            " are whole numbers"
        )
    counts, repeats = np.stack(doses.cells)[:, 0], repeats_of_doses(doses)[0]
    group, stratum, level = np.indices(counts.shape).reshape(3, -1)
    name = "level" if isinstance(data, Doses) else "Exposure"
    columns = {"case": 1 - group, "set": stratum, name: level, "people": counts.ravel()}
    kinds: Any = {"people": "number"} | ({name: "number"} if isinstance(data, Doses) else {})
    return Subjects(
        columns | {"sets": repeats[stratum]},
        case="case",
        exposure=name,
        strata="set",
        count="people",
        repeats="sets" if (repeats != 1).any() else None,
        kinds=kinds,
        design=sampling_of(type(data)).value,
    )


def _rates_as_subjects(rates: PersonTime) -> Subjects:
    a, b, t1, t0 = (cell[0] for cell in rates.cells)
    group, stratum = np.indices((2, len(a))).reshape(2, -1)
    columns = {"events": np.append(a, b), "time": np.append(t1, t0), "Exposure": 1 - group}
    return Subjects(
        columns | {"set": stratum, "sets": rates.repeats[stratum]},
        case="events",
        exposure="Exposure",
        time="time",
        strata="set",
        repeats="sets",
        design="person-time",
        kinds={"events": "number"},
    )


def _by_tables(step: Step, data: Data, variable: Variable) -> Step:
    """Returns a step that compares each level with the reference by a method for 2×2 tables."""
    doses, subgroups, sampling = data, [""], sampling_of(Doses)
    if isinstance(data, Subjects):
        assert variable.codes is not None
        reading, places = reading_of(data), tuple(range(len(variable.levels)))
        dose_scale = DoseScale(variable.name, variable.codes, variable.levels, places, True, True)
        doses, sampling = doses_of(reading, dose_scale), reading.sampling
        subgroups = [*reading.subgroups] or subgroups
    assert isinstance(doses, Doses)
    first = variable.levels.index(variable.reference)
    order = [first, *(place for place in range(len(variable.levels)) if place != first)]
    arrays = [*(cell[..., order] for cell in doses.cells), repeats_of_doses(doses)]
    tables: Counts = doses_from(arrays, range(len(order)), None, True).by_level()
    if sampling is sampling_of(step.method.accepts):
        tables = holding(GENERAL[sampling], held(tables))
    if step.method.within_strata and doses.cells[0].shape[1] > 1:
        # A set may have nobody left in one of its groups.
        *cells, repeats = held(strata_of(tables)).arrays
        has_both = np.prod(sampling_of(type(tables)).groups_compared(*cells) or (), axis=0) > 0
        tables = holding(type(tables), held(tables).with_arrays((*cells, repeats * has_both)))
    rows, name, reference = {}, variable.name, variable.reference
    for subgroup, place in product(subgroups, order[1:]):
        label = f"{variable.name_in_models}: {variable.levels[place]} vs {reference}"
        key = Key(name, variable.levels[place], reference, subgroup, name)
        rows[f"{subgroup}: {label}" if subgroup else label] = key
    return step._replace(data=tables, rows=rows)
