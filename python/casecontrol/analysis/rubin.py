"""Combining the results of several imputed data sets, by Rubin's rules."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from casecontrol.data import Floats
from casecontrol.data.subjects.labels import CodingNote
from casecontrol.display.numbers import in_words
from casecontrol.engine import Result, Status
from casecontrol.engine.computed import Computed
from casecontrol.engine.figures import Figures
from casecontrol.engine.measure import is_ratio
from casecontrol.engine.result import computed_of
from casecontrol.errors import InputError, listed, warn

_SIZES = ("subjects", "cases", "controls", "events", "time")
# These two give the standard error of the ratio itself.
_NOT_OF_THE_LOG = ("or.simple", "or.simple_half")
_MOST_QUOTED = 6
_OF_A_CURVE = (
    "These terms of a curve are not ratios, and can be pooled only if their column was not imputed."
    " To pool the exposure's curve, give what analyze returns."
)
_NOT_IN_EVERY_SET = "Some imputed data set has no finite estimate and standard error for this."


def rubins_rules(results: Sequence[Result]) -> Result:
    """Returns the pooled result. `casecontrol.pool` describes it."""
    parts = _checked(results)
    first, count = parts[0], len(parts)
    measure, settings = first.source.measure, first.settings
    scaled, unscaled = (np.log, np.exp) if is_ratio(measure) else (np.asarray, np.asarray)
    from scipy.stats import t

    with np.errstate(all="ignore"):
        values = scaled([part.column("estimate") for part in parts])
        within = np.mean([part.column("standard_error") ** 2 for part in parts], axis=0)
        is_known = np.isfinite(values).all(axis=0) & np.isfinite(within) & (within > 0)
        mean = np.where(is_known, values.mean(axis=0), np.nan)
        between = (1 + 1 / count) * np.mean((values - mean) ** 2, axis=0) * count / (count - 1)
        df, error = (count - 1) * (1 + within / between) ** 2, np.sqrt(within + between)
        # SciPy's t loses digits with far more degrees of freedom than make any difference.
        spread = t(np.minimum(df, 1e12))
        missing = (between + 2 * within / (df + 3)) / error**2
        statistic = (mean - scaled(first.options.get("null", measure.null))) / error
        tails = {"less": spread.logcdf(statistic), "greater": spread.logsf(statistic)}
        both = np.log(2) + spread.logsf(np.abs(statistic))
        reach = spread.isf(settings.tail) * error
        estimate, low, high = unscaled([mean, mean - reach, mean + reach])
    if not is_known.any():
        raise InputError(
            f"pool needs a finite estimate and a standard error, and {first.source.method} gives"
            " none for some of these data sets. Use a regression, or a method such as or.woolf"
        )
    fields = {"estimate": estimate, "low": low, "high": high}
    fields |= {"statistic": statistic, "standard_error": error}
    fields["log_p_value"] = tails.get(settings.alternative, both)
    figures = Figures(len(mean), fields, {}, {}, {}, first.figures.labels, keys=first.figures.keys)
    figures.subgroup_keys = first.figures.subgroup_keys
    details = {"missing_information": missing, "df": df, "imputations": count} | _sizes(parts)
    figures.details = {name: np.resize(x, len(mean)) for name, x in details.items()}
    figures.notes = {_said(count, first, missing): np.ones(len(mean), bool)}
    _add_notes_of(parts, figures)
    if (values == values[0])[:, is_known].all():
        figures.notes["The results are the same in every data set."] = np.ones(len(mean), bool)
    if not is_known.all():
        figures.notes[_NOT_IN_EVERY_SET] = figures.status[Status.NOT_ESTIMABLE] = ~is_known
    return Result(replace(first, source=first.source._replace(by_row=True), figures=figures))


def _add_notes_of(parts: Sequence[Computed], pooled: Figures) -> None:
    """Marks each row with whatever applies to it in any of the data sets."""
    nowhere = np.zeros(pooled.rows, bool)
    for part in parts:
        for note, rows in part.figures.notes.items():
            pooled.notes[note] = pooled.notes.get(note, nowhere) | rows
    unfinished = [part.figures.status.get(Status.NOT_CONVERGED, nowhere) for part in parts]
    if np.any(unfinished):
        pooled.status[Status.NOT_CONVERGED] = np.any(unfinished, axis=0)
    terms = pooled.keys.terms if pooled.keys else {}
    if basis := [row for row, term in terms.items() if term.is_basis]:
        pooled.notes[_OF_A_CURVE] = np.isin(np.arange(pooled.rows), basis)


def _checked(results: Sequence[Result]) -> list[Computed]:
    parts = [*map(computed_of, results)]
    for place, part in enumerate(parts):
        for what, own in _nature(part).items():
            if own != (other := _nature(parts[0])[what]):
                raise InputError(
                    f"pool: results 0 and {place} differ in their {what}: {other} and {own}. Fit"
                    " the same model to each data set. To cut an imputed column, make its levels"
                    " yourself, with the same cuts in each"
                )
        if "imputations" in part.figures.details:
            raise InputError(f"pool: result {place} is already pooled. Pool all the sets at once")
    if parts[0].source.method in _NOT_OF_THE_LOG:
        raise InputError(
            f"pool: {parts[0].source.method} has no standard error of the log ratio. Use or.woolf"
        )
    codings = {
        frozenset(x for x in part.figures.notes if isinstance(x, CodingNote)) for part in parts
    }
    if len(codings) > 1:
        warn(
            "The units or knots of some terms differ between the data sets, so those terms are not"
            " the same in each. Write them as numbers."
        )
    return parts


def _nature(part: Computed) -> dict[str, str]:
    """Returns what must be the same in every result."""
    labels = part.figures.labels
    return {
        "method": part.source.method,
        "terms": listed(labels, len(labels)) if labels else f"{part.figures.rows} rows",
        "options": repr(dict(sorted(part.options.items()))),
        "confidence level or alternative": part.level(),
    }


def _sizes(parts: list[Computed]) -> dict[str, Floats]:
    """Returns the mean numbers of people, and warns if the data sets have different numbers."""
    sizes = {
        x: np.array([part.figures.details[x] for part in parts])
        for x in _SIZES
        if x in parts[0].figures.details
    }
    if "subjects" in sizes and np.ptp(sizes["subjects"], axis=0).any():
        warn(
            "The results are from different numbers of people. If one is from the data before"
            " imputation, leave it out."
        )
    return {name: values.mean(axis=0) for name, values in sizes.items()}


def _said(count: int, first: Computed, missing: Floats) -> str:
    labels = first.figures.labels or [""]
    shares = [
        f"{x:.0%}" + f" for {label}" * bool(label)
        for label, x in zip(labels, missing, strict=False)
        if x >= 0
    ]
    of_rows = in_words(shares)
    if len(missing) > min(_MOST_QUOTED, len(labels)):
        of_rows = f"at most {np.nanmax(missing):.0%}"
    return (
        f"Pooled from {count} imputed data sets by Rubin's rules. The fraction of missing"
        f" information is {of_rows}."
    )
