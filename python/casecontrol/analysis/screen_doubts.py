"""The warnings about the rows of a screen."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from casecontrol.analysis.facts import FEWEST_FOR_WALD
from casecontrol.data import Floats, Mask
from casecontrol.data.checks import Codes
from casecontrol.data.names import name_key
from casecontrol.data.sampling import Sampling
from casecontrol.data.subjects.formulas.parsing import parse_formula
from casecontrol.data.subjects.labels import Term
from casecontrol.data.subjects.model import TermsRequest
from casecontrol.data.subjects.overdispersion import dispersion_of
from casecontrol.data.subjects.reading import Reading
from casecontrol.data.subjects.terms import model_terms
from casecontrol.data.subjects.variables import MOST_TERMS
from casecontrol.display.numbers import counted, with_options
from casecontrol.engine.calls import Call
from casecontrol.engine.method import fails_when_sparse
from casecontrol.engine.subjects import Rows
from casecontrol.engine.totals import Totals
from casecontrol.errors import listed

_MOST_NAMED = 3
# Where counts are sparse, a normal tail cannot be trusted below this p-value.
_SMALL_P = 0.01
# A dispersion above this, with a normal deviate above this, makes the far tail too thin.
_MOST_DISPERSION, _BEYOND_CHANCE = 1.05, 2.33
# With more terms than this for each person beyond one in a set, p < 0.001 is 1.5 times too common.
_SEVERAL_TERMS, _MOST_TERMS_EACH = 3, 0.04
# In Hardy-Weinberg equilibrium, only the major allele has more carriers than this proportion.
_MOST_CARRIERS = 0.75
_SEX = re.compile(r"(^|[^a-z])(sex|sexe|sexo|gender|geschlecht|(fe)?males?|(wo)?m[ae]n)($|[^a-z])")


def of_problems(problems: Mapping[str, str], noun: str) -> list[str]:
    notes = [f"Not used: {why.rstrip('.')}." for why in islice(problems.values(), _MOST_NAMED)]
    if others := len(problems) - len(notes):
        notes.append(
            f"Also not used: {counted(others, f'more {noun}')}. The column 'problem' says why."
        )
    return notes


def of_curves(terms: Mapping[int, Term]) -> list[str]:
    """Returns a warning if some rows are the terms of a curve."""
    if not (labels := [term.label for term in terms.values() if term.is_basis]):
        return []
    return [
        f"Some rows, such as {labels[0]!r}, are terms of a curve. Their figures mean nothing alone,"
        " and no row tests the curve. For its test and its ratios, give analyze that one exposure."
    ]


def of_separation(
    separated: Mask, totals: Totals, labels: Sequence[str], sampling: Sampling
) -> list[str]:
    """Returns a warning about rows that have no Wald p-value because of separation.

    Separation affects the strongest effects as well as the rarest exposures.
    """
    if not len(rows := np.flatnonzero(separated)):
        return []
    a, cases, c, controls, *_ = totals.take(rows)
    with np.errstate(all="ignore"):
        imbalance = (a / cases - c / controls) ** 2 / ((a + c) * (cases + controls - a - c))
    first = np.argsort(-np.nan_to_num(imbalance, nan=np.inf), kind="stable")[:_MOST_NAMED]

    def described(place: int) -> str:
        label = repr(labels[rows[place]])
        return (
            label
            if np.isnan(a[place])
            else f"{label} ({sampling.counts_in_words(a[place], c[place])})"
        )

    such_as = ", such as" if len(rows) > len(first) else ":"
    return [
        f"Because of separation, there is no p-value in {counted(len(rows), 'row')}{such_as}"
        f" {', '.join(map(described, first))}. Such rows count as tests, and may have the strongest"
        " effects. The default method of a screen gives them p-values."
    ]


def of_small_p_values(call: Call, reading: Reading, rows: Rows, log_p: Floats) -> list[str]:
    """Returns a warning for each reason why the smallest p-values may be too small."""
    method, figures = call.entry.method, rows.figures
    if len(log_p) > 1 and (of_events := _of_repeated_events(reading, figures.details)):
        return of_events
    warnings = _of_crowded_models(call, reading, figures.details)
    if fails_when_sparse(method, call.options):
        name, totals = with_options(method.name, call.options), rows.totals
        if reading.sampling.has_time:
            # The events that the smaller share of the time would have by chance.
            with np.errstate(all="ignore"):
                time = np.minimum(
                    totals.exposed_controls, totals.controls - totals.exposed_controls
                )
                expected = np.fmin(totals.cases * time / totals.controls, totals.cases / 2)
        else:
            # A number has no cells, so half of the smaller group is used as its smallest cell.
            expected = np.fmin(totals.least_expected, np.fmin(totals.cases, totals.controls) / 2)
        warnings += _of_sparse_rows(name, log_p, expected, figures.labels or ())
    return warnings


def _of_repeated_events(reading: Reading, details: Mapping[str, Any]) -> list[str]:
    dispersion, deviate = dispersion_of(reading)
    if "dispersion" in details and not np.isnan(details["dispersion"]).all():
        # The covariates may explain it.
        dispersion = min(dispersion, float(np.nanmedian(details["dispersion"])))
    if not (dispersion > _MOST_DISPERSION and deviate > _BEYOND_CHANCE):
        return []
    return [
        "Events recur in the same rows more than Poisson counts do, so the smallest p-values of"
        " this screen are too small, even with robust or scaled errors. For p-values that hold,"
        " count only each person's first event, with the time up to it."
    ]


def _of_crowded_models(call: Call, reading: Reading, details: Mapping[str, Any]) -> list[str]:
    formula = call.options.get("formula")
    if reading.sampling.has_time or not ((reading.covariates or formula) and "subjects" in details):
        return []
    free = float(np.nanmedian(details["subjects"] - details.get("sets", 1)))
    if call.entry.method.exact or not free < MOST_TERMS / _MOST_TERMS_EACH:
        return []
    terms = len(model_terms(reading, TermsRequest(formula, {}, exposures=[])).columns)
    if terms < _SEVERAL_TERMS or terms <= _MOST_TERMS_EACH * free:
        return []
    return [
        f"There are few people for {counted(terms, 'term')} of covariates, so the smallest p-values"
        f" are too small. They hold with up to {max(int(_MOST_TERMS_EACH * free), 2)} terms."
    ]


def _of_sparse_rows(
    method: str, log_p: Floats, expected: Floats, labels: Sequence[str]
) -> list[str]:
    rows = np.flatnonzero((log_p < np.log(_SMALL_P)) & (expected < FEWEST_FOR_WALD))
    if not len(rows):
        return []
    named = listed([labels[row] for row in rows[np.argsort(log_p[rows])]], _MOST_NAMED)
    return [
        f"The p-values of {method} can be far too small where counts are sparse, as they are in"
        f" {counted(len(rows), 'row')} with p under {_SMALL_P} ({named}). The default method"
        " of a screen is reliable for such rows."
    ]


def of_common_alleles(reading: Reading, totals: Totals, places: Codes) -> list[str]:
    """Returns a warning if dominant coding counts an allele that nearly everyone has.

    `places` holds the index of each row's variant.
    """
    matrix, names = reading.exposures.matrix, reading.exposures.names
    if matrix is None or (matrix.coding, matrix.allele) != ("dominant", "first"):
        return []
    carriers = totals.exposed_cases + totals.exposed_controls
    rows = carriers > _MOST_CARRIERS * (totals.cases + totals.controls)
    common = [names[place] for place in dict.fromkeys(places[rows].tolist())]
    if not common:
        return []
    return [
        f"The first allele seems to be the common one in {counted(len(common), 'variant')}"
        f" ({listed(common, _MOST_NAMED)}). Nearly everyone has a copy, so dominant coding can miss"
        " even a strong effect. Use allele='minor' (--allele minor), or the additive coding."
    ]


def of_sex_chromosomes(reading: Reading, options: Mapping[str, Any]) -> list[str]:
    matrix, names = reading.exposures.matrix, reading.exposures.names
    if matrix is None or matrix.variants is None:
        return []
    places = np.flatnonzero(_on_x_or_y(*matrix.variants.chromosome))
    linked = [names[place] for place in places.tolist()]
    if not linked or _allows_for_sex(reading, options):
        return []
    return [
        f"On the X or Y chromosome: {counted(len(linked), 'variant')}"
        f" ({listed(linked, _MOST_NAMED)}). Their genotypes differ by sex, so they show a false"
        " effect if cases and controls also differ by sex. Make sex a covariate or a stratum."
    ]


def _on_x_or_y(chromosomes: Sequence[str], codes: Any) -> Mask:
    """Returns which variants are on the X or Y chromosome.

    PLINK numbers these 23 and 24, except in a species with more than 26 chromosomes.
    """
    names = [name.upper().removeprefix("CHR") for name in chromosomes]
    has_more = any(name.isdigit() and int(name) > 26 for name in names)
    linked = {"X", "Y"} if has_more else {"X", "Y", "23", "24"}
    is_linked: Mask = np.array([name in linked for name in names])[codes]
    return is_linked


def _allows_for_sex(reading: Reading, options: Mapping[str, Any]) -> bool:
    """Whether the analysis adjusts for sex.

    A column counts if its name says so, or if it separates the sexes of the .fam file, as sets
    matched on sex do.
    """
    columns, formula = [*reading.covariates, *reading.strata, *reading.by], options.get("formula")
    names = [column.name for column in columns]
    names += parse_formula(formula, reading.snapshot).columns if formula else []
    if any(_SEX.search(name_key(name)) for name in names):
        return True
    assert reading.exposures.matrix is not None
    sexes, rows = reading.exposures.matrix.sexes, reading.exposures.rows
    assert sexes is not None
    sexes = sexes if rows is None else np.where(rows < 0, 0, sexes[rows])

    def separates_sexes(values: Any, known: Mask) -> bool:
        male, female = (values[known & (sexes == code)] for code in (1, 2))
        return bool(len(male) and len(female) and not np.isin(male, female).any())

    def has_two_values(values: Floats) -> bool:
        return len(np.unique(values[~np.isnan(values)])) == 2

    return separates_sexes(reading.people.stratum, reading.people.stratum >= 0) or any(
        separates_sexes(x.labels.codes if x.numbers is None else x.numbers, x.present())
        for x in columns
        if x.numbers is None or has_two_values(x.numbers)
    )
