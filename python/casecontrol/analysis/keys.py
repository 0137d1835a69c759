"""The variable, level and subgroup of each row of a result."""

from casecontrol.analysis.steps import Key, Step
from casecontrol.analysis.study import Study
from casecontrol.data import Subjects
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.engine.computed import Computed
from casecontrol.engine.measure import is_test
from casecontrol.engine.subjects import studies_of


def keys_of(step: Step, study: Study, computed: Computed) -> list[Key]:
    if step.rows:
        return [*step.rows.values()]
    figures, exposure = computed.figures, step.variable
    if not isinstance(step.data, Subjects) and exposure is None:
        return [Key(str(row) if computed.batch else "") for row in range(figures.rows)]
    reading = reading_of(step.data) if isinstance(step.data, Subjects) else None
    names = reading.exposures.names if reading else [""]
    subgroups = [*reading.subgroups] if reading and reading.by else [""]
    variables = {
        variable.name: variable for part in (study, *study.parts) for variable in part.covariates
    }
    listed = reading.exposures.read.values() if reading and reading.screen else ()
    units = {column.name: f"for each {column.unit}" for column in listed if column.kind == "number"}
    if exposure:
        variables[names[0]] = exposure
    # Whether the method says which study each row belongs to, or has one row per study.
    by_study = figures.studies is not None or computed.source.by_row
    by_study |= (
        figures.labels is not None and reading is not None and figures.labels == reading.labels
    )
    compares = step.of_trend or not is_test(computed.source.measure)

    keys = []
    for row, place in enumerate(studies_of(figures).tolist()):
        label, term = figures.labels[row] if figures.labels else "", figures.terms.get(row)
        name, subgroup = label or (names[0] if exposure else ""), ""
        if by_study:
            name, subgroup = names[place // len(subgroups)], subgroups[place % len(subgroups)]
        exposure_name = exposure.name if exposure else name
        if term:
            name = term.variable or term.label
            name = name if term.made_from else f"strata({name})"
        variable = variables.get(name)
        if term and term.level:
            contrast = term.level, term.reference
        elif variable and compares and (term is None or term.variable):
            contrast = variable.single_contrast
        else:
            contrast = units.get(name, "") if compares else "", ""
        keys.append(Key(variable.name if variable else name, *contrast, subgroup, exposure_name))
    return keys
