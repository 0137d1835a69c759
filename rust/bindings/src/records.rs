//! Dated records.

use casecontrol_core::records::{self, Groups, Members, Records, Summary};
use numpy::IntoPyArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::border::{Column, Vector, detached};
use crate::matching::Ids;

#[pyclass(module = "casecontrol._core")]
#[derive(Default)]
pub struct Numbering(records::Numbering);

#[pymethods]
impl Numbering {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn __len__(&self) -> usize {
        self.0.count() as usize
    }

    fn joined(&self) -> &str {
        self.0.joined()
    }

    /// Returns each label's number, and gives a new label the next one.
    fn add<'py>(&mut self, py: Python<'py>, labels: Ids<'py>) -> PyResult<Vector<'py, u32>> {
        let numbers: Vec<_> = match &labels {
            Ids::Numbers(ids) => ids.as_slice()?.iter().map(|&id| self.0.add_integer(id)).collect(),
            Ids::Texts(ids) => ids.split_terminator('\0').map(|id| self.0.add_text(id)).collect(),
        };
        Ok(numbers.into_pyarray(py))
    }

    fn find<'py>(&self, py: Python<'py>, labels: Ids<'py>) -> PyResult<Vector<'py, u32>> {
        let numbers: Vec<_> = match &labels {
            Ids::Numbers(ids) => {
                ids.as_slice()?.iter().map(|&id| self.0.find_integer(id)).collect()
            }
            Ids::Texts(ids) => ids.split_terminator('\0').map(|id| self.0.find_text(id)).collect(),
        };
        Ok(numbers.into_pyarray(py))
    }
}

/// Returns a sparse matrix: where each group's entries start, their members, and their values.
#[pyfunction]
pub fn summarise_records<'py>(
    py: Python<'py>,
    records: (Column<'py, u32>, Column<'py, u32>, Column<'py, f64>, Column<'py, f64>),
    groups: (Column<'py, u32>, Column<'py, u32>, usize),
    members: (Column<'py, u32>, Column<'py, f64>, Column<'py, f64>),
    summary: &str,
    values: Column<'py, f64>,
) -> PyResult<(Vector<'py, i64>, Vector<'py, u32>, Vector<'py, f64>)> {
    let records = Records {
        people: records.0.as_slice()?,
        codes: records.1.as_slice()?,
        starts: records.2.as_slice()?,
        ends: records.3.as_slice()?,
    };
    let groups =
        Groups { firsts: groups.0.as_slice()?, of_codes: groups.1.as_slice()?, count: groups.2 };
    let members = Members {
        people: members.0.as_slice()?,
        since: members.1.as_slice()?,
        before: members.2.as_slice()?,
    };
    let summary = match summary {
        "count" => Summary::Count,
        "sum" => Summary::Sum(values.as_slice()?),
        "earliest" => Summary::Earliest,
        "any" => Summary::Any,
        _ => return Err(PyValueError::new_err("summary must be any, count, sum or earliest")),
    };
    let summaries = detached(py, 1, |workers| {
        records::summarise(&records, &groups, &members, summary, workers)
    })?;
    let (mut starts, mut rows, mut values) = (vec![0], Vec::new(), Vec::new());
    for group in summaries {
        rows.extend(group.members);
        values.extend(group.values);
        starts.push(rows.len() as i64);
    }
    Ok((starts.into_pyarray(py), rows.into_pyarray(py), values.into_pyarray(py)))
}
