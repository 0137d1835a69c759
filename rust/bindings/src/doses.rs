//! Exact trends, exact logistic regression and Zelen's test. The core's functions of the same names
//! say what each returns.

use casecontrol_core::network::{self, Group};
use casecontrol_core::trend::{self as core, Doses, Question};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::border::{Counts, Figures, Settings, detached, in_order, to_figures};

type Cube<'py> = PyReadonlyArray3<'py, f64>;

#[pyfunction]
pub fn trend<'py>(
    cases: Cube<'py>,
    controls: Cube<'py>,
    repeats: Option<PyReadonlyArray2<'py, f64>>,
    scores: Vec<i64>,
    settings: Settings,
    mid_p: bool,
    null: f64,
) -> Figures<'py> {
    let question = Question { level: settings.level()?, mid_p, null, median: false };
    let py = cases.py();
    let len = cases.shape()[0];
    let strata = cases.shape()[1];
    let cases = &*in_order(cases.as_array());
    let controls = &*in_order(controls.as_array());
    let repeats = repeats.as_ref().map(|repeats| in_order(repeats.as_array()));
    let doses =
        Doses { len, strata, scores: &scores, cases, controls, repeats: repeats.as_deref() };
    let rows = detached(py, settings.threads(), |workers| core::trend(&doses, &question, workers))?;
    to_figures(py, rows)
}

/// Returns the figures of each term. A row of `groups` holds a group's set, its numbers of cases
/// and of people, and then its values.
#[pyfunction]
pub fn exact_logistic<'py>(
    groups: PyReadonlyArray2<'py, i64>,
    repeats: PyReadonlyArray1<'py, f64>,
    terms: Vec<usize>,
    settings: Settings,
    mid_p: bool,
) -> Figures<'py> {
    let question = Question { level: settings.level()?, mid_p, null: 0.0, median: true };
    let group = |row: numpy::ndarray::ArrayView1<i64>| {
        let count = |place| row.get(place).map_or(usize::MAX, |&count| count as usize);
        Group {
            set: count(0),
            cases: count(1),
            people: count(2),
            values: row.iter().skip(3).copied().collect(),
        }
    };
    let py = groups.py();
    let repeats = in_order(repeats.as_array());
    let groups: Vec<_> = groups.as_array().outer_iter().map(group).collect();
    let rows = detached(py, 1, |workers| {
        network::exact_logistic(&groups, &repeats, &terms, &question, workers)
    })?;
    to_figures(py, rows)
}

#[pyfunction]
pub fn zelen<'py>(counts: Counts<'py>, settings: Settings) -> Figures<'py> {
    counts.map(settings.threads(), casecontrol_core::zelen::zelen)
}
