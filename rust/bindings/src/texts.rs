//! Labels as codes.

use casecontrol_core::text::labels;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::border::detached;

type Codes<'py> = Bound<'py, PyArray1<i64>>;

#[pyfunction]
pub fn rank_texts<'py>(
    py: Python<'py>,
    joined: &str,
    skipped: Vec<String>,
    tidy: bool,
) -> PyResult<(Codes<'py>, Codes<'py>)> {
    let skipped: Vec<_> = skipped.iter().map(String::as_str).collect();
    let ranks = detached(py, 1, |workers| {
        let tidied = tidy.then(|| labels::tidied(joined));
        labels::rank(tidied.as_deref().unwrap_or(joined), &skipped, workers)
    })?;
    Ok((ranks.codes.into_pyarray(py), ranks.examples.into_pyarray(py)))
}

#[pyfunction]
pub fn gather_texts(py: Python<'_>, joined: &str, rows: PyReadonlyArray1<i64>) -> PyResult<String> {
    let rows = rows.as_slice()?;
    detached(py, 1, |_| labels::gathered(joined, rows))
}
