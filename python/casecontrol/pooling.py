"""`pool`, which combines the results or analyses of several imputed data sets."""

from collections.abc import Iterable, Sequence

import numpy as np

from casecontrol.analysis.findings import Findings
from casecontrol.analysis.rubin import rubins_rules
from casecontrol.engine import Result
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError
from casecontrol.report.phrases import conditions
from casecontrol.workflow import Analysis, findings_in


def pool(results: Iterable[Result | Analysis]) -> Result:
    """Combines the results of one method on several imputed data sets, by Rubin's (1987) rules.

    Ratios are averaged on the log scale. The limits and p-values use Rubin's t distribution, which
    assumes that each data set is large. `details` has each row's `df` and its fraction of
    `missing_information`.

    Args:
        results: What `compute` gave for each data set. They must have the same method, options and
            terms, and a standard error. From `analyze`, the main result is taken or, for a curve,
            the ratios at the values that the first analysis quotes.

    >>> filled = [cc.Table(30, 70, 20, 80), cc.Table(33, 67, 19, 81), cc.Table(29, 71, 21, 79)]
    >>> pooled = pool(cc.compute("or.woolf", table) for table in filled)
    >>> round(pooled.estimate, 3), round(pooled.details["missing_information"], 3)
    (1.768, 0.272)
    """
    given = [] if isinstance(results, Result) or not isinstance(results, Iterable) else [*results]
    alone = [x for x in given if isinstance(x, Result)]
    analyses = [findings_in(x) for x in given if isinstance(x, Analysis)]
    if len(given) < 2 or len(given) not in (len(alone), len(analyses)):
        raise InputError(
            "pool takes a list of two or more results, or of analyses, with one for each imputed"
            " data set"
        )
    return rubins_rules(alone) if alone else _of_analyses(analyses)


def _of_analyses(analyses: Sequence[Findings]) -> Result:
    if len({x.study.exposure.name for x in analyses if x.study.exposure}) > 1:
        raise InputError("pool: the analyses have different exposures. Fit the same model to each")
    curves = [x.curve for x in analyses if x.curve and x.curve.shape.is_curve]
    if len(curves) < len(analyses):
        pooled = rubins_rules([x.leading.result for x in analyses])
        if not analyses[0].leading.terms:
            _describe(pooled, analyses)
        return pooled
    if len({x.leading.result.labels for x in analyses}) > 1:
        raise InputError("pool: the analyses differ in their terms. Fit the same model to each")
    values, reference = curves[0].quoted(), curves[0].reference
    pooled = rubins_rules([curve.result_at(values, reference)[0] for curve in curves])
    _describe(pooled, analyses)
    return pooled


def _describe(pooled: Result, analyses: Sequence[Findings]) -> None:
    """Adds what only the analyses know: the strata and covariates, and the numbers of people."""
    figures, samples = computed_of(pooled).figures, [x.sample for x in analyses if x.sample]
    if allowing := conditions(analyses[0]).strip(", "):
        ratios = "The ratios are" if figures.rows > 1 else "The ratio is"
        figures.notes[f"{ratios} {allowing}."] = np.ones(figures.rows, bool)
    if samples and figures.rows == 1:
        has_time = analyses[0].study.type.sampling.has_time
        sizes = np.mean([sample.used[:2] for sample in samples], axis=0)
        for name, size in zip(
            ("events", "time") if has_time else ("cases", "controls"), sizes, strict=True
        ):
            figures.details.setdefault(name, np.array([size]))
