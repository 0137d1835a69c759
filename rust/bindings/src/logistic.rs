//! Conditional logistic regression.

use casecontrol_core::logistic::{Subjects, fit};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::border::{Settings, detached, in_order};

/// The core's `Fit`, as a dictionary.
#[derive(IntoPyObject)]
pub struct Fit {
    standings: Vec<String>,
    coefficients: Vec<f64>,
    profiles: Vec<[f64; 3]>,
    covariance: Vec<Vec<f64>>,
    log_likelihood: [f64; 2],
    likelihood_ratio: f64,
    score_statistic: f64,
    converged: bool,
}

#[pyfunction]
pub fn logistic(
    columns: Vec<PyReadonlyArray1<f64>>,
    case: PyReadonlyArray1<bool>,
    set: PyReadonlyArray1<i64>,
    settings: Settings,
    firth: bool,
    profile: bool,
) -> PyResult<Fit> {
    let columns: Vec<_> = columns.iter().map(|column| in_order(column.as_array())).collect();
    let columns: Vec<_> = columns.iter().map(|column| &**column).collect();
    let subjects = Subjects { columns: &columns, case: case.as_slice()?, set: set.as_slice()? };
    let z = profile.then_some(settings.z());
    let found =
        detached(case.py(), settings.threads(), |workers| fit(subjects, firth, z, workers))?;
    Ok(Fit {
        standings: found.terms.iter().map(|term| format!("{:?}", term.standing)).collect(),
        coefficients: found.terms.iter().map(|term| term.coefficient).collect(),
        profiles: found.terms.iter().map(|term| term.profile).collect(),
        covariance: found.covariance,
        log_likelihood: found.log_likelihood,
        likelihood_ratio: found.likelihood_ratio,
        score_statistic: found.score_statistic,
        converged: found.converged,
    })
}
