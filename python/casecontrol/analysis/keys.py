"""The variable, level and subgroup of each row of a result."""

from casecontrol.analysis.steps import Key, Step
from casecontrol.analysis.study import Study
from casecontrol.data import Subjects
from casecontrol.data.subjects.subjects import reading_of
from casecontrol.engine.computed import Computed
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.measure import is_test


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
    of_rows = figures.keys or RowKeys(Shape(1, 1, figures.rows))
    compares = step.of_trend or not is_test(computed.source.measure)

    keys = []
    for row, (place, group) in enumerate(zip(of_rows.exposure, of_rows.subgroup, strict=True)):
        label, term = figures.labels[row] if figures.labels else "", of_rows.terms.get(row)
        name, subgroup = label or (names[0] if exposure else ""), ""
        if place >= 0 and reading:
            name, subgroup = names[place], subgroups[group]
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
