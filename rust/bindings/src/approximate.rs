//! Score limits, attributable risk and normal tails. The core's functions say what each returns.

use casecontrol_core::approximate::attributable::{Known, adjusted};
use casecontrol_core::approximate::{paired, risks, score};
use casecontrol_core::normal;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::border::{Counts, Figures, Settings, in_order, to_python};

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
pub fn null_score<'py>(counts: Counts<'py>, settings: Settings) -> Figures<'py> {
    counts.map(settings.threads(), score::at_null)
}

#[pyfunction]
pub fn paired_limits<'py>(counts: Counts<'py>, settings: Settings, ratio: bool) -> Figures<'py> {
    let limits = if ratio { paired::ratio_limits } else { paired::difference_limits };
    let z = settings.z();
    counts.map(settings.threads(), |studies, workers| limits(studies, z, workers))
}

#[pyfunction]
pub fn risk_limits<'py>(
    counts: Counts<'py>,
    settings: Settings,
    ratio: bool,
    continuity: bool,
) -> Figures<'py> {
    let z = settings.z();
    counts.map(settings.threads(), |studies, workers| {
        risks::limits(studies, ratio, continuity, z, workers)
    })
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

#[pyfunction]
pub fn normal_log_p<'py>(
    statistics: PyReadonlyArray1<'py, f64>,
    alternative: &str,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let alternative = alternative.parse().map_err(to_python)?;
    Ok(normal::log_p_values(&in_order(statistics.as_array()), alternative)
        .into_pyarray(statistics.py()))
}
