//! The steps of the engine that would take half of a single call's time in Python.

use casecontrol_core::normal::exponentials;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyString, PyTuple};

use crate::border::in_order;

/// Returns, by name, the attributes of `estimates` that are not None. Returns None unless each
/// of them is an ordinary NumPy array of `rows` floats.
#[pyfunction]
pub fn ready_columns<'py>(
    estimates: &Bound<'py, PyAny>,
    names: &Bound<'py, PyTuple>,
    rows: usize,
) -> PyResult<Option<Bound<'py, PyDict>>> {
    let columns = PyDict::new(estimates.py());
    for name in names {
        let value = estimates.getattr(name.cast::<PyString>()?)?;
        if value.cast_exact::<PyArray1<f64>>().is_ok_and(|column| column.len() == rows) {
            columns.set_item(name, value)?;
        } else if !value.is_none() {
            return Ok(None);
        }
    }
    Ok(Some(columns))
}

/// Returns the exponentials of `logs`. NumPy's `exp` uses AVX-512 even for one number, which slows
/// the clock for whatever runs next.
#[pyfunction]
pub fn exp<'py>(logs: &Bound<'py, PyArray1<f64>>) -> Bound<'py, PyArray1<f64>> {
    // For one number, a copy costs less than NumPy's record of a borrow.
    match (logs.len() == 1).then(|| logs.get_owned(0)).flatten() {
        Some(only) => PyArray1::from_slice(logs.py(), &exponentials(&[only])),
        None => exponentials(&in_order(logs.readonly().as_array())).into_pyarray(logs.py()),
    }
}

/// Returns the values as read-only floats, or None unless all are whole numbers from 0 to `most`.
/// If `apart` is true, each has an array of one entry. Otherwise they form one row.
#[pyfunction]
pub fn plain_counts<'py>(
    values: Vec<Bound<'py, PyAny>>,
    most: i64,
    apart: bool,
    py: Python<'py>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let as_count = |value: &Bound<PyAny>| {
        let is_scalar =
            value.is_exact_instance_of::<PyInt>() || !value.hasattr("__len__").unwrap_or(true);
        value.extract::<i64>().ok().filter(|count| is_scalar && (0..=most).contains(count))
    };
    let Some(counts) =
        values.iter().map(|value| Some(as_count(value)? as f64)).collect::<Option<Vec<_>>>()
    else {
        return Ok(None);
    };
    let row = PyArray1::from_slice(py, &counts);
    row.readwrite().make_nonwriteable();
    Ok(Some(if apart {
        // Views of a read-only array are read-only too, and cost less than separate arrays.
        let column = row.reshape([counts.len(), 1])?;
        let cells: PyResult<Vec<_>> = (0..counts.len()).map(|at| column.get_item(at)).collect();
        PyTuple::new(py, cells?)?.into_any()
    } else {
        row.reshape([1, counts.len()])?.into_any()
    }))
}
