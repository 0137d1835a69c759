//! Shuffles and null distributions, for the adjustments of many tests.

use casecontrol_core::multiplicity::{self as core, Draw, NullOdds, Test};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::border::{Counts, Settings, Vector, detached, to_python};
use crate::screen::Bits;

fn test_of(rule: &str, settings: &Settings) -> PyResult<Test> {
    Ok(Test { rule: rule.parse().map_err(to_python)?, alternative: settings.level()?.alternative })
}

fn require(holds: bool) -> PyResult<()> {
    holds.then_some(()).ok_or_else(|| PyValueError::new_err("the arrays do not match"))
}

/// The levels, and the steps of the sum at each.
#[derive(FromPyObject)]
pub struct Odds<'py>(PyReadonlyArray1<'py, f64>, PyReadwriteArray1<'py, f64>);

impl Odds<'_> {
    fn borrowed(&mut self) -> PyResult<NullOdds<'_>> {
        let (levels, steps) = (self.0.as_slice()?, self.1.as_slice_mut()?);
        require(levels.len() == steps.len()).map(|()| NullOdds { levels, steps })
    }
}

/// Adds the exact test of each study. `listing` says whether the tables hold rates, and the share
/// of the likeliest outcome's probability below which an outcome is left out.
#[pyfunction]
pub fn add_null_odds(
    mut odds: Odds,
    counts: Counts,
    listing: (bool, f64),
    rule: &str,
    settings: Settings,
) -> PyResult<()> {
    let (mut odds, test) = (odds.borrowed()?, test_of(rule, &settings)?);
    counts.with(settings.threads(), |studies, workers| {
        odds.add_studies(studies, listing, test, workers)
    })
}

/// Adds tests whose outcomes are listed one after another. `sizes` has the number of outcomes of
/// each test.
#[pyfunction]
pub fn add_listed_odds(
    mut odds: Odds,
    sizes: Vec<usize>,
    p_values: PyReadonlyArray1<f64>,
    probabilities: PyReadonlyArray1<f64>,
) -> PyResult<()> {
    let (mut odds, mut start) = (odds.borrowed()?, 0);
    let (p_values, probabilities) = (p_values.as_slice()?, probabilities.as_slice()?);
    require([p_values.len(), probabilities.len()] == [sizes.iter().sum::<usize>(); 2])?;
    for size in sizes {
        odds.add(&p_values[start..start + size], &probabilities[start..start + size]);
        start += size;
    }
    Ok(())
}

/// Returns each study's first outcome, counted from the observed one, and its number of outcomes.
/// The last array has all their probabilities.
#[pyfunction]
pub fn null_outcomes<'py>(
    py: Python<'py>,
    counts: Counts<'py>,
    listing: (bool, f64),
    threads: usize,
) -> PyResult<(Vector<'py, f64>, Vec<usize>, Vector<'py, f64>)> {
    let (rates, floor) = listing;
    let listed =
        counts.with(threads, |studies, workers| core::listings(studies, rates, floor, workers))?;
    let firsts = PyArray1::from_iter(py, listed.iter().map(|listing| listing.first));
    let sizes = listed.iter().map(|listing| listing.probabilities.len()).collect();
    let probabilities = listed.into_iter().flat_map(|listing| listing.probabilities);
    Ok((firsts, sizes, PyArray1::from_iter(py, probabilities)))
}

#[pyclass(frozen, module = "casecontrol._core")]
pub struct Shuffles(core::Shuffles);

#[pymethods]
impl Shuffles {
    /// With a seed, `key` numbers the study. Without one, each arrangement is listed `key` times.
    #[new]
    fn new(
        case: PyReadonlyArray1<bool>,
        stratum: PyReadonlyArray1<i64>,
        seed: Option<u64>,
        key: u32,
        numbers: (usize, usize),
        threads: usize,
    ) -> PyResult<Self> {
        let every = Draw::Every { repeats: key.max(1).into() };
        let draw = seed.map_or(every, |seed| Draw::Random { seed, study: key });
        let (py, case, stratum) = (case.py(), case.as_slice()?, stratum.as_slice()?);
        detached(py, threads, |workers| {
            core::Shuffles::new(case, stratum, draw, numbers.0..numbers.1, workers).map(Self)
        })
    }

    fn planes<'py>(&self, py: Python<'py>) -> Vector<'py, u64> {
        py.detach(|| self.0.planes()).into_pyarray(py)
    }
}

#[pyclass(frozen, module = "casecontrol._core")]
pub struct StepDown(core::StepDown);

#[pymethods]
impl StepDown {
    #[new]
    fn new(observed: PyReadonlyArray1<f64>, shuffles: usize) -> PyResult<Self> {
        Ok(Self(core::StepDown::new(observed.as_slice()?.to_vec(), shuffles)))
    }

    fn add_exposures(
        &self,
        shuffles: &Shuffles,
        bits: Bits,
        ranks: PyReadonlyArray1<i64>,
        rule: &str,
        settings: Settings,
    ) -> PyResult<()> {
        let exposures = (bits.planes(shuffles.0.subjects())?, ranks.as_slice()?);
        let test = test_of(rule, &settings)?;
        detached(ranks.py(), settings.threads(), |workers| {
            self.0.add_exposures(&shuffles.0, exposures, test, workers)
        })
    }

    fn add(&self, rank: usize, first: usize, p_values: PyReadonlyArray1<f64>) -> PyResult<()> {
        let p_values = p_values.as_slice()?;
        require(self.0.has(rank, &(first..first + p_values.len())))?;
        self.0.add(rank, first, p_values);
        Ok(())
    }

    /// Returns how many shuffles count against each rank, and each shuffle's smallest p-value.
    fn exceeded<'py>(&self, py: Python<'py>) -> (Vector<'py, u64>, Vector<'py, f64>) {
        let core::Exceeded { counts, least } = self.0.exceeded();
        (counts.into_pyarray(py), least.into_pyarray(py))
    }
}
