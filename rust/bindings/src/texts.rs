//! Labels as codes.

use casecontrol_core::text::labels;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::border::{Vector, detached};

/// Returns each text's code, and for each code the index of one text that has it. With `tidy`,
/// texts that differ only in their spacing share a code.
#[pyfunction]
pub fn rank_texts<'py>(
    py: Python<'py>,
    joined: &str,
    skipped: Vec<String>,
    tidy: bool,
) -> PyResult<(Vector<'py, i64>, Vector<'py, i64>)> {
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
