//! Exact inference on 2×2 tables. The core function that each one calls says what it returns.

use casecontrol_core::exact::{self as core, Ordering, Question};
use casecontrol_core::{Result, Studies, Workers};
use pyo3::prelude::*;

use crate::border::{Counts, Figures, Settings, to_python};

/// Returns the figures of a `method` that gives exact limits and a test of `null`.
fn answer<'py, T: Copy + Send + Into<[f64; N]>, const N: usize>(
    counts: Counts<'py>,
    settings: Settings,
    mid_p: bool,
    null: f64,
    method: impl FnOnce(&Studies, &Question, &Workers) -> Result<Vec<T>> + Send,
) -> Figures<'py> {
    let question = Question::new(settings.level()?, mid_p, null).map_err(to_python)?;
    counts.map(settings.threads(), |studies, workers| method(studies, &question, workers))
}

#[pyfunction]
pub fn exact(counts: Counts<'_>, settings: Settings, mid_p: bool, null: f64) -> Figures<'_> {
    answer(counts, settings, mid_p, null, core::odds_ratio)
}

#[pyfunction]
pub fn exact_rates(counts: Counts<'_>, settings: Settings, mid_p: bool, null: f64) -> Figures<'_> {
    answer(counts, settings, mid_p, null, core::rate_ratio)
}

#[pyfunction]
pub fn enumerate(counts: Counts<'_>, settings: Settings, mid_p: bool, null: f64) -> Figures<'_> {
    answer(counts, settings, mid_p, null, core::enumerate)
}

#[pyfunction]
pub fn shortest(counts: Counts<'_>, settings: Settings, by_tail: bool, null: f64) -> Figures<'_> {
    let ordering = if by_tail { Ordering::Tail } else { Ordering::Probability };
    answer(counts, settings, false, null, |studies, question, workers| {
        core::shortest(studies, question, ordering, workers)
    })
}

#[pyfunction]
pub fn blaker<'py>(counts: Counts<'py>, settings: Settings, null: f64) -> Figures<'py> {
    counts.map(settings.threads(), |studies, workers| core::blaker(studies, null, workers))
}

#[pyfunction]
pub fn unconditional<'py>(counts: Counts<'py>, settings: Settings, by_z: bool) -> Figures<'py> {
    use casecontrol_core::unconditional::{Test, unconditional};

    let test = if by_z { Test::Barnard } else { Test::Boschloo };
    let side = settings.level()?.alternative;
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
