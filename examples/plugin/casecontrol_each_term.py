"""A test of each term within sets, as a casecontrol plugin that takes `Subjects`."""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_ndtr

from casecontrol import Estimates, InputError, Method, Settings, Subjects, hookimpl


def each_term(subjects: Subjects, settings: Settings) -> Estimates:
    """A signed χ for each term, which compares the cases with the controls of their sets."""
    if subjects.is_batch:
        raise InputError("test.each_term takes one study: leave out by=, and give one exposure")
    terms = subjects.terms()
    rows = terms.complete & (subjects.count > 0)
    case, sets, count = subjects.case[rows], subjects.stratum[rows], subjects.count[rows]
    people = count * subjects.repeats[rows]
    size, cases = np.bincount(sets, count)[sets], np.bincount(sets, count * case)[sets]
    balance = cases * (size - cases) / (size * np.maximum(size - 1, 1))

    chi = np.empty(len(terms.columns))
    for index, column in enumerate(terms.columns.values()):
        excess = column[rows] - np.bincount(sets, count * column[rows])[sets] / size
        chi[index] = np.sum(people * case * excess) / np.sqrt(np.sum(people * balance * excess**2))
    log_p = {
        "less": log_ndtr(chi),
        "greater": log_ndtr(-chi),
        "two-sided": np.log(2) + log_ndtr(-np.abs(chi)),
    }
    return Estimates(
        statistic=chi,
        log_p_value=log_p[settings.alternative],
        labels=list(terms.columns),
        notes=dict.fromkeys(terms.notes, True),
    )


@hookimpl
def casecontrol_methods() -> Iterator[Method]:
    yield Method(
        name="test.each_term",
        measure="association",
        accepts=Subjects,
        function=each_term,
        summary="Each term's unadjusted test within sets",
        reference="Mantel 1963",
        splittable=False,
        within_strata=True,
    )
