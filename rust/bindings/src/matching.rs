//! Choosing controls.

use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;

use casecontrol_core::matching::{self, Cohort, Events, FollowUp, Progress, Rule, key_of};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::border::{Column, Vector, detached_polling};

/// The fields of [`Events`], in order.
type EventColumns<'py> =
    (Column<'py, u32>, Column<'py, u32>, Column<'py, f64>, Column<'py, bool>, Column<'py, u64>);

#[derive(FromPyObject)]
pub enum Ids<'py> {
    Numbers(Column<'py, i64>),
    /// The ids joined together, with a NUL after each.
    Texts(pyo3::pybacked::PyBackedStr),
}

/// Returns each id's key. A number has the key of its digits, so a file's format does not change
/// the draws.
#[pyfunction]
pub fn id_keys<'py>(py: Python<'py>, ids: Ids<'py>) -> PyResult<Vector<'py, u64>> {
    let mut digits = Vec::new();
    let of_number = |number: &i64| {
        digits.clear();
        write!(digits, "{number}").map(|()| key_of(&digits))
    };
    let keys: Vec<_> = match &ids {
        Ids::Numbers(numbers) => {
            numbers.as_slice()?.iter().map(of_number).collect::<Result<_, _>>()?
        }
        Ids::Texts(joined) => {
            joined.split_terminator('\0').map(|id| key_of(id.as_bytes())).collect()
        }
    };
    Ok(keys.into_pyarray(py))
}

/// Returns each set's case, its numbers of eligible and of chosen controls, and then the controls
/// of all sets in turn. Returns None if there would be more controls than the rule allows.
#[pyfunction]
pub fn choose_controls<'py>(
    py: Python<'py>,
    people: (Column<'py, i64>, Column<'py, bool>, Column<'py, u64>),
    limits: Vec<(Column<'py, f64>, f64)>,
    follow_up: Option<(Column<'py, f64>, Column<'py, f64>, EventColumns<'py>)>,
    rule: (usize, bool, u64, usize),
    threads: usize,
    report: Py<PyAny>,
) -> PyResult<Option<[Vector<'py, u32>; 4]>> {
    let limits = limits.iter().map(|(values, limit)| Ok((values.as_slice()?, *limit)));
    let (strata, is_case, keys) = &people;
    let cohort = Cohort {
        strata: strata.as_slice()?,
        is_case: is_case.as_slice()?,
        keys: keys.as_slice()?,
        limits: limits.collect::<PyResult<_>>()?,
        follow_up: match &follow_up {
            Some((entries, exits, (rows, outcomes, times, is_case, keys))) => Some(FollowUp {
                entries: entries.as_slice()?,
                exits: exits.as_slice()?,
                events: Events {
                    rows: rows.as_slice()?,
                    outcomes: outcomes.as_slice()?,
                    times: times.as_slice()?,
                    is_case: is_case.as_slice()?,
                    keys: keys.as_slice()?,
                },
            }),
            None => None,
        },
    };
    let (ratio, nearest, seed, max_controls) = rule;
    let rule = Rule { ratio, nearest, seed, max_controls };
    let progress = Progress::default();
    let poll = |py: Python| report.call1(py, (progress.cases.load(Relaxed),)).map(drop);
    let sets = detached_polling(py, threads, poll, |workers| {
        matching::choose(&cohort, &rule, &progress, workers)
    })?;
    Ok(sets.map(|sets| {
        let columns: [Vec<u32>; 4] = [
            sets.iter().map(|set| set.case).collect(),
            sets.iter().map(|set| set.eligible).collect(),
            sets.iter().map(|set| set.controls.len() as u32).collect(),
            sets.into_iter().flat_map(|set| set.controls).collect(),
        ];
        columns.map(|column| column.into_pyarray(py))
    }))
}
