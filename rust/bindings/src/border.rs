//! What every call does at the border: borrow arrays, release the GIL, and convert errors.

use std::cell::Cell;

use casecontrol_core::{Error, Level, Result, Studies, Workers};
use numpy::ndarray::{Array2, ShapeBuilder};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

pyo3::import_exception!(casecontrol.errors, InputError);
pyo3::import_exception!(casecontrol.errors, StudyError);

pub type Matrix<'py> = PyReadonlyArray2<'py, f64>;
/// A row a figure and a column a study.
pub type Figures<'py> = PyResult<Bound<'py, PyArray2<f64>>>;

/// The four cells and the repeats, if any, each with a row a study and a column a stratum.
#[derive(FromPyObject)]
pub struct Counts<'py>(Matrix<'py>, Matrix<'py>, Matrix<'py>, Matrix<'py>, Option<Matrix<'py>>);

/// The fields of the engine's `Settings`, in order.
#[derive(FromPyObject)]
pub struct Settings(f64, pyo3::pybacked::PyBackedStr, f64, usize);

impl Settings {
    pub fn level(&self) -> PyResult<Level> {
        self.1
            .parse()
            .and_then(|alternative| Level::new(self.0, alternative, self.2))
            .map_err(to_python)
    }

    pub fn z(&self) -> f64 {
        self.2
    }

    pub fn threads(&self) -> usize {
        self.3
    }
}

pub fn to_python(error: Error) -> PyErr {
    match error {
        Error::Invalid(reason) => InputError::new_err(reason),
        Error::TooLarge { row, reason } => StudyError::new_err((reason, row)),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// Runs `work` without the GIL. An exception from a signal handler, as for Ctrl-C, stops it.
pub fn detached<T: Send>(
    py: Python,
    threads: usize,
    work: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let raised = Cell::new(None);
        let interrupted = || {
            Python::attach(|py| py.check_signals())
                .map_err(|error| raised.set(Some(error)))
                .is_err()
        };
        work(&Workers { threads, interrupted: &interrupted })
            .map_err(|error| raised.take().unwrap_or_else(|| to_python(error)))
    })
}

pub fn to_figures<const N: usize>(py: Python<'_>, rows: Vec<[f64; N]>) -> Figures<'_> {
    let figures = Array2::from_shape_vec((N, rows.len()).f(), rows.into_flattened());
    Ok(figures.expect("each row has N figures").into_pyarray(py))
}

impl<'py> Counts<'py> {
    pub fn map<const N: usize>(
        &self,
        threads: usize,
        work: impl FnOnce(&Studies, &Workers) -> Result<Vec<[f64; N]>> + Send,
    ) -> Figures<'py> {
        let Self(a, b, c, d, repeats) = self;
        let (cells, repeats) = (
            [a, b, c, d].map(|cell| cell.as_array()),
            repeats.as_ref().map(|repeats| repeats.as_array()),
        );
        let rows =
            detached(a.py(), threads, |workers| work(&Studies::new(cells, repeats)?, workers))?;
        to_figures(a.py(), rows)
    }
}
