//! Splitting delimited text.

use casecontrol_core::text::rows;
use casecontrol_core::text::wide::{Use, split};
use numpy::PyArrayMethods;
use pyo3::prelude::*;

#[pyfunction]
pub fn first_rows(block: &[u8], delimiter: u8, most: usize) -> Vec<(Vec<String>, usize)> {
    rows::first_rows(block, delimiter, most)
}

/// The fields of `rows::Odd`, in order.
type Odd = (usize, usize, usize, bool);

#[pyfunction]
pub fn regular_rows(
    py: Python,
    block: &[u8],
    delimiter: u8,
    width: usize,
) -> (Vec<u8>, usize, Vec<Odd>) {
    let found = py.detach(|| rows::regular(block, delimiter, width));
    let odd = found.odd.iter().map(|row| (row.start, row.end, row.cells, row.swallows_rows));
    (found.text, found.used, odd.collect())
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
) -> PyResult<Option<Wide<'py>>> {
    let uses: Vec<_> = uses
        .iter()
        .map(|&code| [Use::Skip, Use::Digits, Use::Text][usize::from(code.min(2))])
        .collect();
    let Some(found) = py.detach(|| split(block, delimiter, &uses)) else {
        return Ok(None);
    };
    let width = uses.iter().filter(|&&used| used == Use::Digits).count();
    let digits = numpy::PyArray1::from_vec(py, found.digits).reshape([width, found.stride])?;
    Ok(Some((digits, found.rows, found.others, found.text)))
}
