"""Leaving out of a screen the exposures that few people have."""

from functools import partial

import numpy as np

from casecontrol.data import Floats
from casecontrol.data.checks import Codes
from casecontrol.display.numbers import counted
from casecontrol.engine.figures import blank
from casecontrol.engine.jobs import Job, jobs_of
from casecontrol.engine.keys import RowKeys, Shape
from casecontrol.engine.subjects import Rows
from casecontrol.engine.totals import sums_by_group


def _share_of_a_person(values: Floats, is_dosage: bool) -> Floats:
    return np.asarray(np.fmin(np.fmax(values, 0), 1) if is_dosage else np.abs(values) > 0, float)


def _exposed_by_values(job: Job, places: Codes) -> Floats:
    """Returns how many people have each of those exposures, by subgroup."""
    reading = job.reading
    exposures = reading.exposures
    categories = {at: x for at, x in exposures.read.items() if x.kind == "category"}
    # A category is had by those who are not at its commonest level.
    columns = {
        column.name: column._replace(
            kind="number",
            numbers=1.0
            * column.present()
            * (codes != np.bincount(codes[codes >= 0], minlength=1).argmax()),
        )
        for column in categories.values()
        for codes in [column.labels.codes]
    }
    reading = reading.with_exposures(exposures.with_columns(columns)) if columns else reading
    share = partial(_share_of_a_person, is_dosage=bool(exposures.genotypes.all()))
    return np.asarray(sums_by_group(reading, job.choice.options, places, share).sum(axis=0))


def leave_out_rare(rows: Rows, whole: Job, fewest: int) -> bool:
    """Blanks the rows of such exposures, and returns whether those are all the rows."""
    studies, exposed = rows.figures.row_keys.study, np.full(whole.whole.studies, np.nan)
    if not whole.reading.sampling.has_time:
        # An exposure's further rows have no totals.
        np.fmax.at(exposed, studies, rows.totals.exposed_cases + rows.totals.exposed_controls)
    for job in jobs_of(whole, False, False) if np.isnan(exposed).any() else ():
        for single in job.of_each_outcome() if job.outcomes else [job]:
            keys = RowKeys(shape := Shape.of(single.reading))
            own = keys.within(whole.whole, single.outcome, single.exposure, False).study
            own = own.reshape(shape.exposures, shape.subgroups)
            places = np.flatnonzero(np.isnan(exposed[own]).any(axis=1))
            if single.is_screen and len(places):
                exposed[own[places]] = _exposed_by_values(single, places)
    is_rare = exposed[studies] < fewest
    if is_rare.any():
        people = counted(fewest, "person", "people")
        blank(
            rows.figures, is_rare, f"Fewer than {people} have the exposure, so it was not tested."
        )
    return bool(is_rare.all())
