//! What every call does at the border: borrow arrays, release the GIL, and convert errors.

use std::borrow::Cow;
use std::cell::Cell;

use casecontrol_core::{Error, Level, Result, Studies, Workers};
use numpy::ndarray::{Array2, ArrayView, Axis, Dimension};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray2, PyUntypedArrayMethods};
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
    let mut figures = Vec::with_capacity(N * rows.len());
    for figure in 0..N {
        figures.extend(rows.iter().map(|row| row[figure]));
    }
    Ok(Array2::from_shape_vec((N, rows.len()), figures).expect("N figures a row").into_pyarray(py))
}

/// The values in row order, copied only if they are not stored so.
pub fn in_order<D: Dimension>(array: ArrayView<'_, f64, D>) -> Cow<'_, [f64]> {
    array.to_slice().map_or_else(|| array.iter().copied().collect(), Cow::Borrowed)
}

/// Likewise, but only one row if it is broadcast to all.
fn distinct_rows<'a>(matrix: &'a Matrix) -> Cow<'a, [f64]> {
    let array = matrix.as_array();
    let shared = array.nrows() > 1 && array.strides()[0] == 0;
    if shared { in_order(array.index_axis_move(Axis(0), 0)) } else { in_order(array) }
}

impl<'py> Counts<'py> {
    pub fn map<const N: usize>(
        &self,
        threads: usize,
        work: impl FnOnce(&Studies, &Workers) -> Result<Vec<[f64; N]>> + Send,
    ) -> Figures<'py> {
        let Self(a, b, c, d, repeats) = self;
        let shape = (a.shape()[0], a.shape()[1]);
        let (cells, repeats) =
            ([a, b, c, d].map(distinct_rows), repeats.as_ref().map(distinct_rows));
        let rows = detached(a.py(), threads, |workers| {
            work(
                &Studies::new(shape, cells.each_ref().map(|cell| &**cell), repeats.as_deref())?,
                workers,
            )
        })?;
        to_figures(a.py(), rows)
    }
}
