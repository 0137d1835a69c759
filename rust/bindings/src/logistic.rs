//! Logistic regression.

use casecontrol_core::logistic::{Exposures, Request, Screen, Subjects, fit};
use casecontrol_core::{Result, Workers};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::border::{Figures, Settings, detached, in_order, to_figures};
use crate::screen::Bits;

/// The case, the set, whether to condition on it, the count and the repeats.
#[derive(FromPyObject)]
pub struct People<'py>(
    PyReadonlyArray1<'py, bool>,
    PyReadonlyArray1<'py, i64>,
    bool,
    Option<PyReadonlyArray1<'py, f64>>,
    Option<PyReadonlyArray1<'py, f64>>,
);

impl People<'_> {
    pub fn subjects(&self) -> PyResult<Subjects<'_>> {
        let Self(case, set, matched, count, repeats) = self;
        Ok(Subjects {
            case: case.as_slice()?,
            set: set.as_slice()?,
            matched: *matched,
            count: count.as_ref().map(|count| count.as_slice()).transpose()?,
            repeats: repeats.as_ref().map(|repeats| repeats.as_slice()).transpose()?,
        })
    }
}

/// The core's `Fit`, as a dictionary.
#[derive(IntoPyObject)]
pub struct Fit {
    standings: Vec<String>,
    made_of: Vec<Vec<usize>>,
    coefficients: Vec<f64>,
    profiles: Vec<[f64; 3]>,
    covariance: Vec<Vec<f64>>,
    sandwich: Option<Vec<Vec<f64>>>,
    log_likelihood: [f64; 2],
    likelihood_ratio: f64,
    tests: Vec<f64>,
    score_statistic: f64,
    tops: usize,
    converged: bool,
}

#[pyfunction]
pub fn logistic(
    columns: Vec<PyReadonlyArray1<f64>>,
    people: People,
    settings: Settings,
    firth: bool,
    robust: bool,
    profiled: Vec<usize>,
    tested: Vec<Vec<usize>>,
) -> PyResult<Fit> {
    let columns: Vec<_> = columns.iter().map(|column| in_order(column.as_array())).collect();
    let columns: Vec<_> = columns.iter().map(|column| &**column).collect();
    let subjects = people.subjects()?;
    let request = Request { firth, robust, profiled: &profiled, z: settings.z(), tested: &tested };
    let found = detached(people.0.py(), settings.threads(), |workers| {
        fit(subjects, &columns, request, workers)
    })?;
    Ok(Fit {
        standings: found.terms.iter().map(|term| format!("{:?}", term.standing)).collect(),
        made_of: found.terms.iter().map(|term| term.made_of.clone()).collect(),
        coefficients: found.terms.iter().map(|term| term.coefficient).collect(),
        profiles: found.terms.iter().map(|term| term.profile).collect(),
        covariance: found.covariance,
        sandwich: found.sandwich,
        log_likelihood: found.log_likelihood,
        likelihood_ratio: found.likelihood_ratio,
        tests: found.tests,
        score_statistic: found.score_statistic,
        tops: found.tops,
        converged: found.converged,
    })
}

/// Bits, or numbers with a row an exposure.
#[derive(FromPyObject)]
pub enum Given<'py> {
    Flags(Bits<'py>),
    Numbers(PyReadonlyArray2<'py, f64>),
}

/// The covariates, how many of them are the intercept and strata, the subjects and the exposures.
#[derive(FromPyObject)]
pub struct Screened<'py>(Vec<PyReadonlyArray1<'py, f64>>, usize, People<'py>, Given<'py>);

impl<'py> Screened<'py> {
    fn map<const N: usize>(
        &self,
        threads: usize,
        work: impl FnOnce(Screen, &Workers) -> Result<Vec<[f64; N]>> + Send,
    ) -> Figures<'py> {
        let Self(columns, leading, people, given) = self;
        let columns: Vec<_> = columns.iter().map(|column| in_order(column.as_array())).collect();
        let covariates: Vec<_> = columns.iter().map(|column| &**column).collect();
        let (py, subjects) = (people.0.py(), people.subjects()?);
        let exposures = match given {
            Given::Flags(bits) => Exposures::Flags(bits.planes(subjects.case.len())?),
            Given::Numbers(numbers) => Exposures::Numbers(numbers.as_slice()?),
        };
        let screen = Screen { subjects, covariates: &covariates, leading: *leading, exposures };
        to_figures(py, detached(py, threads, |workers| work(screen, workers))?)
    }
}

#[pyfunction]
pub fn screen_fits<'py>(
    screened: Screened<'py>,
    settings: Settings,
    firth: bool,
    robust: bool,
    profile: bool,
) -> Figures<'py> {
    let z = profile.then_some(settings.z());
    screened.map(settings.threads(), |screen, workers| screen.fits(firth, robust, z, workers))
}

#[pyfunction]
pub fn screen_scores<'py>(
    screened: Screened<'py>,
    settings: Settings,
    normal_within: f64,
) -> Figures<'py> {
    screened.map(settings.threads(), |screen, workers| screen.scores(normal_within, workers))
}
