//! Logistic and Poisson regression.

use std::collections::HashMap;

use casecontrol_core::logistic::{
    self as core, Dispersion, Exposures, FitFigures, FitOptions, Profile, Rates, Request, Row,
    ScoreFigures, Screen, Standing, Subjects, Wanted,
};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::border::{Settings, detached, in_order};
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
    /// Each term's lower limit, upper limit and signed root.
    profiles: Vec<[f64; 3]>,
    nuisances: Vec<f64>,
    covariance: Vec<Vec<f64>>,
    sandwich: Option<Vec<Vec<f64>>>,
    stopped_at: Vec<f64>,
    inverse: Vec<Vec<f64>>,
    /// The log likelihood of the null model, and then that of the fit.
    log_likelihood: [f64; 2],
    likelihood_ratio: f64,
    tests: Vec<f64>,
    score_statistic: f64,
    maxima: usize,
    converged: bool,
    /// The fields of the core's `Dispersion`, in order.
    spread: [f64; 3],
}

/// The subjects. For Poisson regression, there are also the events, the time, and whether strata
/// are clusters.
#[derive(FromPyObject)]
pub enum Outcome<'py> {
    #[pyo3(transparent)]
    Cases(People<'py>),
    Events(People<'py>, PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>, bool),
}

#[pyfunction]
pub fn set_scores<'py>(
    people: People<'py>,
    log_odds: PyReadonlyArray1<f64>,
    values: PyReadonlyArray1<f64>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, subjects) = (people.0.py(), people.subjects()?);
    let (log_odds, values) = (log_odds.as_slice()?, values.as_slice()?);
    Ok(detached(py, 1, |workers| core::set_scores(subjects, log_odds, values, workers))?
        .into_pyarray(py))
}

/// Returns one fitted model. The last four arguments are fields of the core's `Request`.
#[pyfunction]
pub fn regression(
    columns: Vec<PyReadonlyArray1<f64>>,
    outcome: Outcome,
    settings: Settings,
    firth: bool,
    robust: bool,
    profiled: Vec<usize>,
    tested: Vec<Vec<usize>>,
) -> PyResult<Fit> {
    let columns: Vec<_> = columns.iter().map(|column| in_order(column.as_array())).collect();
    let columns: Vec<_> = columns.iter().map(|column| &**column).collect();
    let (Outcome::Cases(people) | Outcome::Events(people, ..)) = &outcome;
    let subjects = people.subjects()?;
    let rates = match &outcome {
        Outcome::Cases(_) => None,
        Outcome::Events(_, events, time, clustered) => Some(Rates {
            stratum: subjects.set,
            events: events.as_slice()?,
            time: time.as_slice()?,
            count: subjects.count,
            repeats: subjects.repeats,
            clustered: *clustered,
        }),
    };
    let request = Request { firth, robust, profiled: &profiled, z: settings.z(), tested: &tested };
    let fit = detached(people.0.py(), settings.threads(), |workers| match rates {
        Some(rates) => core::fit_rates(rates, &columns, request, workers),
        None => core::fit(subjects, &columns, request, workers),
    })?;
    let as_array = |Profile { low, high, signed_root }| [low, high, signed_root];
    let Dispersion { chi_square, excess, expected_squares } = fit.dispersion;
    Ok(Fit {
        standings: fit.terms.iter().map(|term| format!("{:?}", term.standing)).collect(),
        made_of: fit.terms.iter().map(|term| term.made_of.clone()).collect(),
        coefficients: fit.terms.iter().map(|term| term.coefficient).collect(),
        profiles: fit.terms.iter().map(|term| as_array(term.profile)).collect(),
        nuisances: fit.terms.iter().map(|term| term.nuisance).collect(),
        covariance: fit.covariance,
        sandwich: fit.sandwich,
        stopped_at: fit.stopped_at,
        inverse: fit.inverse,
        log_likelihood: [fit.null_log_likelihood, fit.log_likelihood],
        likelihood_ratio: fit.likelihood_ratio,
        tests: fit.tests,
        score_statistic: fit.score_statistic,
        maxima: fit.maxima,
        converged: fit.converged,
        spread: [chi_square, excess, expected_squares],
    })
}

/// The exposures: either bits, with each bit's subject if they are in another order, or numbers
/// with one row per exposure.
#[derive(FromPyObject)]
pub enum ExposureArrays<'py> {
    Bits(Bits<'py>, Option<PyReadonlyArray1<'py, i64>>),
    #[pyo3(transparent)]
    Numbers(PyReadonlyArray2<'py, f64>),
}

/// The covariates, how many of them are the intercept and strata, the subjects, the exposures, and
/// any outcomes that take the place of the cases.
#[derive(FromPyObject)]
pub struct Screened<'py>(
    Vec<PyReadonlyArray1<'py, f64>>,
    usize,
    People<'py>,
    ExposureArrays<'py>,
    Option<Bits<'py>>,
);

/// Returns each figure of the core's rows as an array, by its name. It is NaN in a row that has no
/// fit, or no score test.
fn named<'py>(py: Python<'py>, rows: &[Row]) -> HashMap<&'static str, Bound<'py, PyArray1<f64>>> {
    type Figure<T> = (&'static str, fn(&T) -> f64);
    let of_rows: [Figure<Row>; 4] = [
        ("sets", |row| row.totals.sets),
        ("subjects", |row| row.totals.people()),
        ("lacking_exposure", |row| row.lacking_exposure as f64),
        ("lacking_outcome", |row| row.lacking_outcome as f64),
    ];
    let of_fits: [Figure<FitFigures>; 12] = [
        ("separated", |fit| f64::from(fit.standing == Standing::Separated)),
        ("constant", |fit| f64::from(fit.standing == Standing::Constant)),
        ("coefficient", |fit| fit.coefficient),
        ("variance", |fit| fit.variance),
        ("sandwich", |fit| fit.sandwich_variance),
        ("profile_low", |fit| fit.profile.low),
        ("profile_high", |fit| fit.profile.high),
        ("signed_root", |fit| fit.profile.signed_root),
        ("displaces_a_covariate", |fit| f64::from(fit.displaces_a_covariate)),
        ("maxima", |fit| fit.maxima as f64),
        ("fit_converged", |fit| f64::from(fit.converged)),
        ("terms", |fit| fit.terms as f64),
    ];
    let of_scores: [Figure<ScoreFigures>; 7] = [
        ("score_variance", |score| score.variance),
        ("statistic", |score| score.statistic),
        ("deviate", |score| score.tail[0]),
        ("log_bound", |score| score.tail[1]),
        ("null_converged", |score| f64::from(score.converged)),
        ("saddle_low", |score| score.limits[0]),
        ("saddle_high", |score| score.limits[1]),
    ];
    let array = |figure: &dyn Fn(&Row) -> Option<f64>| {
        PyArray1::from_iter(py, rows.iter().map(|row| figure(row).unwrap_or(f64::NAN)))
    };
    let mut arrays = HashMap::from(of_rows.map(|(name, of)| (name, array(&|row| Some(of(row))))));
    arrays.extend(of_fits.map(|(name, of)| (name, array(&|row| row.fit.as_ref().map(of)))));
    arrays.extend(of_scores.map(|(name, of)| (name, array(&|row| row.score.as_ref().map(of)))));
    arrays
}

/// Returns the figures of each exposure. `fit`, `score` and `limits` are the fields of the core's
/// `Wanted`.
#[pyfunction]
pub fn screen_models<'py>(
    screened: Screened<'py>,
    settings: Settings,
    fit: Option<(bool, bool, Option<f64>)>,
    score: Option<f64>,
    limits: Option<(f64, f64)>,
) -> PyResult<HashMap<&'static str, Bound<'py, PyArray1<f64>>>> {
    let Screened(columns, leading, people, arrays, outcomes) = &screened;
    let columns: Vec<_> = columns.iter().map(|column| in_order(column.as_array())).collect();
    let covariates: Vec<_> = columns.iter().map(|column| &**column).collect();
    let (py, subjects) = (people.0.py(), people.subjects()?);
    let exposures = match arrays {
        ExposureArrays::Bits(bits, order) => {
            let order = order.as_ref().map(|order| order.as_slice()).transpose()?;
            Exposures::Bits(bits.planes(order.map_or(subjects.case.len(), <[i64]>::len))?, order)
        }
        ExposureArrays::Numbers(numbers) => Exposures::Numbers(numbers.as_slice()?),
    };
    let screen = Screen { subjects, covariates: &covariates, leading: *leading, exposures };
    let outcomes = outcomes.as_ref().map(|bits| bits.planes(subjects.case.len())).transpose()?;
    let fit = fit.map(|(firth, robust, z)| FitOptions { firth, robust, z });
    let rows = detached(py, settings.threads(), |workers| {
        screen.run(Wanted { fit, score, limits }, outcomes, workers)
    })?;
    Ok(named(py, &rows))
}
