//! The two steps of the engine that would be a third of a single call's time in Python.

use casecontrol_core::normal::exponentials;
use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::border::in_order;

/// The attributes of `found` that are not None, by name, if each is a plain array of `rows` floats.
#[pyfunction]
pub fn ready_columns<'py>(
    found: &Bound<'py, PyAny>,
    names: &Bound<'py, PyTuple>,
    rows: usize,
) -> PyResult<Option<Bound<'py, PyDict>>> {
    let columns = PyDict::new(found.py());
    for name in names {
        let value = found.getattr(name.cast::<PyString>()?)?;
        if value.cast_exact::<PyArray1<f64>>().is_ok_and(|column| column.len() == rows) {
            columns.set_item(name, value)?;
        } else if !value.is_none() {
            return Ok(None);
        }
    }
    Ok(Some(columns))
}

/// NumPy's own uses AVX-512 even for one number, which slows the clock for whatever runs next.
#[pyfunction]
pub fn exp<'py>(logs: &Bound<'py, PyArray1<f64>>) -> Bound<'py, PyArray1<f64>> {
    // For one number, a copy costs less than NumPy's record of a borrow.
    match (logs.len() == 1).then(|| logs.get_owned(0)).flatten() {
        Some(only) => PyArray1::from_slice(logs.py(), &exponentials(&[only])),
        None => exponentials(&in_order(logs.readonly().as_array())).into_pyarray(logs.py()),
    }
}
