//! Draws and their sums. The core's `simulation` module says what each returns.

use casecontrol_core::simulation::{self as core, Population, Replicates, SUMS, Target};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::border::{Column, Figures, Vector, detached, in_order, to_figures, to_python};

fn replicates((seed, first, count): (u64, u64, usize)) -> Replicates {
    Replicates { seed, first, count }
}

#[pyfunction]
pub fn draw_strata(
    py: Python<'_>,
    groups: [(u64, f64); 2],
    strata: usize,
    matched: bool,
    which: (u64, u64, usize),
    threads: usize,
) -> Figures<'_> {
    let groups = groups.map(|(subjects, exposure)| Population { subjects, exposure });
    let tables = detached(py, threads, |workers| {
        core::strata(groups, strata, matched, replicates(which), workers)
    })?;
    to_figures(py, tables)
}

#[pyfunction]
pub fn draw_sets(
    py: Python<'_>,
    sets: u64,
    kinds: Vec<f64>,
    which: (u64, u64, usize),
    threads: usize,
) -> Figures<'_> {
    let counts =
        detached(py, threads, |workers| core::sets(sets, &kinds, replicates(which), workers))?;
    to_figures(py, counts.into_iter().map(|count| [count]).collect())
}

#[pyfunction]
pub fn accumulate(
    intervals: [Column<f64>; 3],
    log_p_values: Option<Column<f64>>,
    truth: f64,
    null: f64,
    log_alpha: f64,
) -> [f64; SUMS.len()] {
    let intervals = intervals.each_ref().map(|column| in_order(column.as_array()));
    let log_p_values = log_p_values.as_ref().map(|column| in_order(column.as_array()));
    let intervals = intervals.each_ref().map(|column| &**column);
    let log_p_values = log_p_values.as_deref();
    core::accumulate(intervals, log_p_values, Target { truth, null, log_alpha }).into()
}

#[pyfunction]
pub fn deviates(py: Python<'_>, stream: u64, count: usize) -> (Vector<'_, f64>, Vector<'_, f64>) {
    core::deviates(stream, count).map(|values| PyArray1::from_vec(py, values)).into()
}

#[pyfunction]
pub fn binomial_quantiles<'py>(
    trials: Column<'py, f64>,
    p: f64,
    deviates: [Column<f64>; 2],
) -> PyResult<Vector<'py, f64>> {
    let deviates = deviates.each_ref().map(|column| in_order(column.as_array()));
    let quantiles =
        core::quantiles(&in_order(trials.as_array()), p, deviates.each_ref().map(|x| &**x));
    Ok(PyArray1::from_vec(trials.py(), quantiles.map_err(to_python)?))
}
