//! Splitting delimited text.

use casecontrol_core::text::rows;
use casecontrol_core::text::wide::{Use, split};
use numpy::PyArrayMethods;
use pyo3::prelude::*;

#[pyfunction]
pub fn first_rows(block: &[u8], delimiter: u8, most: usize) -> Vec<(Vec<String>, usize)> {
    rows::first_rows(block, delimiter, most)
}

/// The fields of `rows::IrregularRow`, in order.
type IrregularRow = (usize, usize, usize, bool);

/// Returns the fields of `rows::Regular`, in order.
#[pyfunction]
pub fn regular_rows(
    py: Python,
    block: &[u8],
    delimiter: u8,
    width: usize,
) -> (Vec<u8>, usize, Vec<IrregularRow>) {
    let rewritten = py.detach(|| rows::regular(block, delimiter, width));
    let irregular =
        rewritten.irregular.iter().map(|row| (row.start, row.end, row.cells, row.swallows_rows));
    (rewritten.text, rewritten.used, irregular.collect())
}

/// The digits, with one row per column of the file; the number of rows; the other cells of those
/// columns; and the columns of text.
type Wide<'py> = (Bound<'py, numpy::PyArray2<i8>>, usize, Vec<(usize, usize, Vec<u8>)>, Vec<u8>);

/// Returns the split block, or None if a row is irregular. `uses` has 0 for a column to skip, 1 for
/// digits and 2 for text.
#[pyfunction]
pub fn split_wide<'py>(
    py: Python<'py>,
    block: &[u8],
    delimiter: u8,
    uses: &[u8],
) -> PyResult<Option<Wide<'py>>> {
    let uses: Vec<_> = uses
        .iter()
        .map(|&code| [Use::Skip, Use::Digits, Use::Text][usize::from(code.min(2))])
        .collect();
    let Some(parts) = py.detach(|| split(block, delimiter, &uses)) else {
        return Ok(None);
    };
    let width = uses.iter().filter(|&&used| used == Use::Digits).count();
    let digits = numpy::PyArray1::from_vec(py, parts.digits).reshape([width, parts.stride])?;
    Ok(Some((digits, parts.rows, parts.others, parts.text)))
}
