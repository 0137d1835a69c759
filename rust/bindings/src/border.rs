//! The work that every call from Python shares: borrowing arrays, releasing the GIL, and converting
//! errors.

use std::borrow::Cow;
use std::cell::Cell;

use casecontrol_core::{Error, Level, Result, Studies, Workers};
use numpy::ndarray::{ArrayView, Axis, Dimension};
use numpy::{
    PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pyo3::import_exception!(casecontrol.errors, InputError);
pyo3::import_exception!(casecontrol.errors, StudyError);

/// A one-dimensional array that is borrowed from Python.
pub type Column<'py, T> = PyReadonlyArray1<'py, T>;

/// A one-dimensional array that is returned to Python.
pub type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// One array per figure, each with one entry per study.
pub type Figures<'py> = PyResult<Bound<'py, PyTuple>>;

/// Up to this many counts, a copy costs less than NumPy's record of a borrow.
const COPIED_UP_TO: usize = 64;

/// One cell's counts, with one row per study and one column per stratum.
type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// The four cells and the repeats, if any.
#[derive(FromPyObject)]
pub struct Counts<'py>(Matrix<'py>, Matrix<'py>, Matrix<'py>, Matrix<'py>, Option<Matrix<'py>>);

/// The fields of the engine's `Settings`, in order: the confidence level, the alternative, z and
/// the threads.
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
    detached_polling(py, threads, |_| Ok(()), work)
}

/// Runs `work` as [`detached`] does, and calls `poll` from time to time to show progress.
pub fn detached_polling<T: Send>(
    py: Python,
    threads: usize,
    poll: impl Fn(Python) -> PyResult<()> + Sync,
    work: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| {
        let raised = Cell::new(None);
        let interrupted = || {
            Python::attach(|py| py.check_signals().and_then(|()| poll(py)))
                .map_err(|error| raised.set(Some(error)))
                .is_err()
        };
        work(&Workers::until(threads, &interrupted))
            .map_err(|error| raised.take().unwrap_or_else(|| to_python(error)))
    })
}

/// Returns one array for each of the `N` figures that every row has.
pub fn to_figures<T: Copy + Into<[f64; N]>, const N: usize>(
    py: Python<'_>,
    rows: Vec<T>,
) -> Figures<'_> {
    let figures = (0..N).map(|figure| match &rows[..] {
        // NumPy creates a short array faster than it takes over a vector.
        [only] => PyArray1::from_slice(py, &[(*only).into()[figure]]),
        _ => PyArray1::from_vec(py, rows.iter().map(|&row| row.into()[figure]).collect()),
    });
    PyTuple::new(py, figures)
}

/// Returns the values in row order. They are copied only if they are stored in another order.
pub fn in_order<D: Dimension>(array: ArrayView<'_, f64, D>) -> Cow<'_, [f64]> {
    array.to_slice().map_or_else(|| array.iter().copied().collect(), Cow::Borrowed)
}

/// One cell's counts, kept so that they can be read without the GIL.
enum Held<'py> {
    Copied(Vec<f64>),
    Borrowed(PyReadonlyArray2<'py, f64>),
}

impl<'py> Held<'py> {
    fn new(matrix: &Matrix<'py>) -> Self {
        let short = matrix.len() <= COPIED_UP_TO && matrix.is_c_contiguous();
        match short.then(|| matrix.to_vec()) {
            Some(Ok(counts)) => Self::Copied(counts),
            _ => Self::Borrowed(matrix.readonly()),
        }
    }

    /// Returns the counts in row order, or only one row if it is broadcast to all studies.
    fn distinct_rows(&self) -> Cow<'_, [f64]> {
        let array = match self {
            Self::Copied(counts) => return Cow::Borrowed(counts),
            Self::Borrowed(matrix) => matrix.as_array(),
        };
        let shared = array.nrows() > 1 && array.strides()[0] == 0;
        if shared { in_order(array.index_axis_move(Axis(0), 0)) } else { in_order(array) }
    }
}

impl<'py> Counts<'py> {
    /// Returns the figures that `work` computes from these counts, without the GIL.
    pub fn map<T: Copy + Send + Into<[f64; N]>, const N: usize>(
        &self,
        threads: usize,
        work: impl FnOnce(&Studies, &Workers) -> Result<Vec<T>> + Send,
    ) -> Figures<'py> {
        to_figures(self.0.py(), self.with(threads, work)?)
    }

    /// Runs `work` on these counts, without the GIL.
    pub fn with<T: Send>(
        &self,
        threads: usize,
        work: impl FnOnce(&Studies, &Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let Self(a, b, c, d, repeats) = self;
        let shape = (a.shape()[0], a.shape()[1]);
        let cells = [a, b, c, d].map(Held::new);
        let repeats = repeats.as_ref().map(Held::new);
        let cells = cells.each_ref().map(Held::distinct_rows);
        let repeats = repeats.as_ref().map(Held::distinct_rows);
        detached(a.py(), threads, |workers| {
            let cells = cells.each_ref().map(|cell| &**cell);
            work(&Studies::new(shape, cells, repeats.as_deref())?, workers)
        })
    }
}
