//! Exact conditional inference. The core's functions of the same names say what each returns.

use casecontrol_core::exact::{self as core, Ordering, Question};
use pyo3::prelude::*;

use crate::border::{Counts, Figures, Settings, to_python};

fn question(settings: &Settings, mid_p: bool, null: f64) -> PyResult<Question> {
    Question::new(settings.level()?, mid_p, null).map_err(to_python)
}

#[pyfunction]
pub fn exact<'py>(counts: Counts<'py>, settings: Settings, mid_p: bool, null: f64) -> Figures<'py> {
    let question = question(&settings, mid_p, null)?;
    counts.map(settings.threads(), |studies, workers| core::odds_ratio(studies, &question, workers))
}

#[pyfunction]
pub fn exact_rates<'py>(
    counts: Counts<'py>,
    settings: Settings,
    mid_p: bool,
    null: f64,
) -> Figures<'py> {
    let question = question(&settings, mid_p, null)?;
    counts.map(settings.threads(), |studies, workers| core::rate_ratio(studies, &question, workers))
}

#[pyfunction]
pub fn enumerate<'py>(
    counts: Counts<'py>,
    settings: Settings,
    mid_p: bool,
    null: f64,
) -> Figures<'py> {
    let question = question(&settings, mid_p, null)?;
    counts.map(settings.threads(), |studies, workers| core::enumerate(studies, &question, workers))
}

#[pyfunction]
pub fn shortest<'py>(
    counts: Counts<'py>,
    settings: Settings,
    by_tail: bool,
    null: f64,
) -> Figures<'py> {
    let question = question(&settings, false, null)?;
    let ordering = if by_tail { Ordering::Tail } else { Ordering::Probability };
    counts.map(settings.threads(), |studies, workers| {
        core::shortest(studies, &question, ordering, workers)
    })
}

#[pyfunction]
pub fn blaker<'py>(counts: Counts<'py>, settings: Settings, null: f64) -> Figures<'py> {
    counts.map(settings.threads(), |studies, workers| core::blaker(studies, null, workers))
}

#[pyfunction]
pub fn unconditional<'py>(counts: Counts<'py>, settings: Settings, by_z: bool) -> Figures<'py> {
    use casecontrol_core::unconditional::{Test, unconditional};

    let (test, side) =
        (if by_z { Test::Barnard } else { Test::Boschloo }, settings.level()?.alternative);
    counts.map(settings.threads(), |studies, workers| unconditional(studies, test, side, workers))
}

#[pyfunction]
pub fn fisher<'py>(counts: Counts<'py>, settings: Settings) -> Figures<'py> {
    let alternative = settings.level()?.alternative;
    counts.map(settings.threads(), |studies, workers| core::fisher(studies, alternative, workers))
}

#[pyfunction]
pub fn conditional_mle<'py>(counts: Counts<'py>, settings: Settings) -> Figures<'py> {
    counts.map(settings.threads(), core::conditional_mle)
}

#[pyfunction]
pub fn moments<'py>(counts: Counts<'py>, settings: Settings, odds_ratio: f64) -> Figures<'py> {
    counts.map(settings.threads(), |studies, workers| core::moments(studies, odds_ratio, workers))
}
