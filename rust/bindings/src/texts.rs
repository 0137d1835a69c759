//! Labels as codes.

use casecontrol_core::texts;
use numpy::{IntoPyArray, PyArray1};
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
        let tidied = tidy.then(|| texts::tidied(joined));
        texts::rank(tidied.as_deref().unwrap_or(joined), &skipped, workers)
    })?;
    Ok((ranks.codes.into_pyarray(py), ranks.examples.into_pyarray(py)))
}

/// The digits with a row a column, their other cells, and the columns of text.
type Wide<'py> = (Bound<'py, numpy::PyArray2<i8>>, usize, Vec<(usize, usize, Vec<u8>)>, Vec<u8>);

/// `uses` has 0 for a column to skip, 1 for digits and 2 for text.
#[pyfunction]
pub fn split_wide<'py>(
    py: Python<'py>,
    block: &[u8],
    delimiter: u8,
    uses: &[u8],
    trusted: bool,
) -> PyResult<Option<Wide<'py>>> {
    use casecontrol_core::wide::{Use, split};
    use numpy::PyArrayMethods;

    let uses: Vec<_> = uses
        .iter()
        .map(|&code| [Use::Skip, Use::Digits, Use::Text][usize::from(code.min(2))])
        .collect();
    let Some(found) = py.detach(|| split(block, delimiter, &uses, trusted)) else {
        return Ok(None);
    };
    let width = uses.iter().filter(|&&used| used == Use::Digits).count();
    let digits = numpy::PyArray1::from_vec(py, found.digits).reshape([width, found.stride])?;
    Ok(Some((digits, found.rows, found.others, found.text)))
}
