//! Score limits and attributable risk. The core's functions say what each returns.

use casecontrol_core::attributable::{Known, adjusted};
use casecontrol_core::{paired, score};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::border::{Counts, Figures, Settings};

#[pyfunction]
pub fn cornfield<'py>(
    counts: Counts<'py>,
    settings: Settings,
    continuity: bool,
    unbiased: bool,
) -> Figures<'py> {
    let interval = score::Cornfield { z: settings.z(), continuity, unbiased };
    counts.map(settings.threads(), |studies, workers| interval.limits(studies, workers))
}

#[pyfunction]
pub fn residuals<'py>(
    counts: Counts<'py>,
    settings: Settings,
    odds_ratios: PyReadonlyArray1<'py, f64>,
) -> Figures<'py> {
    let odds_ratios = odds_ratios.as_slice()?;
    counts
        .map(settings.threads(), |studies, workers| score::residuals(studies, odds_ratios, workers))
}

#[pyfunction]
pub fn paired_limits<'py>(counts: Counts<'py>, settings: Settings, ratio: bool) -> Figures<'py> {
    let (limits, z) =
        (if ratio { paired::ratio_limits } else { paired::difference_limits }, settings.z());
    counts.map(settings.threads(), |studies, workers| limits(studies, z, workers))
}

#[pyfunction]
pub fn attributable<'py>(
    counts: Counts<'py>,
    settings: Settings,
    known: Option<(Vec<f64>, Vec<f64>)>,
) -> Figures<'py> {
    let known =
        known.as_ref().map(|(disease_rates, population)| Known { disease_rates, population });
    counts.map(settings.threads(), |studies, workers| adjusted(studies, known, workers))
}
