//! Choosing controls for cases, either from risk sets or with each control used once.
//!
//! Users repeat a study from its seed, so the draws must never change. They depend on `stream.rs`,
//! on the order of the people in `pool.rs`, and on the order in which the two samplers ask for
//! them.
//!
//! Each case has its own SplitMix64 stream, which starts from the seed and a hash of the case's id.
//! Its numbers pick positions in the list of eligible people, whose order depends only on their
//! values in the limited columns and on the hashes of their ids.

mod once;
mod pool;
mod risk_sets;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use crate::stream::key_of;

use crate::{Error, Result, Watch, Workers};

/// Each slice has an entry for each row, which is a person or one of a person's periods.
pub struct Cohort<'a> {
    /// People are matched within a stratum. A person whose stratum is -1 is left out.
    pub strata: &'a [i64],
    pub is_case: &'a [bool],
    /// The result of [`key_of`] for each id.
    pub keys: &'a [u64],
    /// Each column in which a control must be near its case, with the largest difference allowed.
    /// That difference must be above 0. A column that must match exactly belongs in the strata.
    pub limits: Vec<(&'a [f64], f64)>,
    pub follow_up: Option<FollowUp<'a>>,
}

/// A row is at risk after its entry, and up to its exit.
pub struct FollowUp<'a> {
    pub entries: &'a [f64],
    pub exits: &'a [f64],
    pub events: Events<'a>,
}

/// From an event's time on, its row cannot be a control for that outcome. A row has at most one
/// event of each outcome.
pub struct Events<'a> {
    pub rows: &'a [u32],
    pub outcomes: &'a [u32],
    pub times: &'a [f64],
    /// Whether the event gets a set, and the key of that set's random numbers.
    pub is_case: &'a [bool],
    pub keys: &'a [u64],
}

impl FollowUp<'_> {
    fn fits(&self, rows: usize) -> bool {
        let Events { outcomes, times, is_case, keys, .. } = self.events;
        [self.entries.len(), self.exits.len()] == [rows; 2]
            && [outcomes.len(), times.len(), is_case.len(), keys.len()]
                == [self.events.rows.len(); 4]
            && self.events.rows.iter().all(|&row| (row as usize) < rows)
    }
}

#[derive(Default)]
struct Stratum {
    rows: Vec<u32>,
    events: Vec<u32>,
    sets: Vec<Set>,
}

/// How to choose the controls.
pub struct Rule {
    /// The largest number of controls for one case.
    pub ratio: usize,
    /// Whether to take the nearest eligible people, rather than any of them at random.
    pub nearest: bool,
    pub seed: u64,
    /// The largest number of controls in all.
    pub max_controls: usize,
}

/// One case and its controls.
pub struct Set {
    /// The case's row or, with follow-up, its place among the events.
    pub case: u32,
    /// How many people could have been a control for this case.
    pub eligible: u32,
    /// The rows of the controls.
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

    /// Adds to the numbers of cases that are finished, and of controls that are chosen.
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
    let limits = cohort.limits.iter().map(|limit| limit.0.len());
    let mut lengths = limits.chain([cohort.is_case.len(), cohort.keys.len()]);
    if people >= u32::MAX as usize
        || lengths.any(|length| length != people)
        || cohort.follow_up.as_ref().is_some_and(|follow_up| !follow_up.fits(people))
    {
        return Err(Error::Invalid(
            "every column needs one value per person, and the limit is about 4 billion people",
        ));
    }
    let count = cohort.strata.iter().max().map_or(0, |last| (last + 1).max(0) as usize);
    let mut strata: Vec<_> = (0..count).map(|_| Stratum::default()).collect();
    let stratum_of = |row: u32| usize::try_from(cohort.strata[row as usize]).ok();
    for row in 0..people as u32 {
        stratum_of(row).into_iter().for_each(|stratum| strata[stratum].rows.push(row));
    }
    for (event, &row) in (0..).zip(cohort.follow_up.iter().flat_map(|times| times.events.rows)) {
        stratum_of(row).into_iter().for_each(|stratum| strata[stratum].events.push(event));
    }
    strata.retain(|stratum| stratum.rows.iter().any(|&row| cohort.is_case[row as usize]));
    workers.fill(&mut strata, 1, |_, block, watch| {
        let job = Job { cohort, rule, progress, watch };
        let Stratum { rows, events, sets } = &mut block[0];
        *sets = match &cohort.follow_up {
            Some(follow_up) => risk_sets::sample(&job, rows, events, follow_up),
            None => once::assign(&job, rows),
        };
    })?;
    let fits = progress.controls.load(Relaxed) <= rule.max_controls;
    Ok(fits.then(|| strata.into_iter().flat_map(|stratum| stratum.sets).collect()))
}
