//! Choosing controls for cases, either from risk sets or with each control used once.
//!
//! Users repeat a study from its seed, so the draws must never change. They depend on [`stream`], on
//! the order of a [`pool::Pool`], and on the order in which the two samplers ask for them.

mod once;
mod pool;
mod risk_sets;
mod stream;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use stream::key_of;

use crate::{Error, Result, Watch, Workers};

/// Each slice has an entry for each person.
pub struct Cohort<'a> {
    /// People are matched within a stratum. A person whose stratum is -1 is left out.
    pub strata: &'a [i64],
    pub is_case: &'a [bool],
    /// The result of [`key_of`] for each id.
    pub keys: &'a [u64],
    /// Each column in which a control must be near its case, with the largest difference allowed.
    pub limits: Vec<(&'a [f64], f64)>,
    /// The times of entry and of exit.
    pub times: Option<[&'a [f64]; 2]>,
}

pub struct Rule {
    /// The largest number of controls for one case.
    pub ratio: usize,
    pub nearest: bool,
    pub seed: u64,
    /// The largest number of controls in all.
    pub max_controls: usize,
}

pub struct Set {
    pub case: u32,
    pub eligible: u32,
    pub controls: Vec<u32>,
}

/// How far the work has come, for another thread to read.
#[derive(Default)]
pub struct Progress {
    pub cases: AtomicUsize,
    controls: AtomicUsize,
}

struct Job<'a> {
    cohort: &'a Cohort<'a>,
    rule: &'a Rule,
    progress: &'a Progress,
    watch: &'a Watch<'a>,
}

impl Job<'_> {
    fn should_stop(&self, step: usize) -> bool {
        self.watch.stopped_by(step) || self.progress.controls.load(Relaxed) > self.rule.max_controls
    }

    fn count(&self, cases: usize, controls: usize) {
        self.progress.cases.fetch_add(cases, Relaxed);
        self.progress.controls.fetch_add(controls, Relaxed);
    }
}

/// Returns a set for every case that has a stratum, or `None` if the sets need more than
/// `max_controls`.
pub fn choose(
    cohort: &Cohort,
    rule: &Rule,
    progress: &Progress,
    workers: &Workers,
) -> Result<Option<Vec<Set>>> {
    let people = cohort.strata.len();
    let columns =
        cohort.limits.iter().map(|limit| limit.0).chain(cohort.times.into_iter().flatten());
    let mut lengths = columns.map(<[f64]>::len).chain([cohort.is_case.len(), cohort.keys.len()]);
    if people >= u32::MAX as usize || lengths.any(|length| length != people) {
        return Err(Error::Invalid(
            "every column needs one value per person, and the limit is about 4 billion people",
        ));
    }
    let count = cohort.strata.iter().max().map_or(0, |last| (last + 1).max(0) as usize);
    let mut strata: Vec<(Vec<u32>, Vec<Set>)> = (0..count).map(|_| Default::default()).collect();
    for (row, &stratum) in cohort.strata.iter().enumerate().filter(|(_, stratum)| **stratum >= 0) {
        strata[stratum as usize].0.push(row as u32);
    }
    strata.retain(|(rows, _)| rows.iter().any(|&row| cohort.is_case[row as usize]));
    workers.fill(&mut strata, 1, |_, block, watch| {
        let job = Job { cohort, rule, progress, watch };
        let (rows, sets) = &mut block[0];
        *sets = match cohort.times {
            Some(times) => risk_sets::sample(&job, rows, times),
            None => once::assign(&job, rows),
        };
    })?;
    let fits = progress.controls.load(Relaxed) <= rule.max_controls;
    Ok(fits.then(|| strata.into_iter().flat_map(|(_, sets)| sets).collect()))
}
