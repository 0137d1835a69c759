//! Sampling from risk sets. The cases are taken in time order, as people enter and leave the pool.
//!
//! Outcomes share the pool. Each has its own record of the people in it who have had that outcome.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::pool::Pool;
use super::{FollowUp, Job, Set};
use crate::stream::Stream;

/// The entries and exits of this many people are read at once.
const BLOCK: usize = 256;
/// The number of outcomes in one sweep through time. This bounds the memory, because each outcome
/// takes 12 bytes for every 32 people.
const OUTCOMES_AT_ONCE: u32 = 64;

/// Returns the sets of one stratum, which has those rows and events.
pub fn sample(job: &Job, rows: &[u32], events: &mut [u32], follow_up: &FollowUp) -> Vec<Set> {
    let FollowUp { events: all, .. } = follow_up;
    let sweep_of = |event: u32| all.outcomes[event as usize] / OUTCOMES_AT_ONCE;
    events.sort_unstable_by(|&left, &right| {
        let by_time = all.times[left as usize].total_cmp(&all.times[right as usize]);
        sweep_of(left).cmp(&sweep_of(right)).then(by_time)
    });
    let mut pool = Pool::new(job.cohort, rows.iter().copied());
    let mut places: FxHashMap<_, _> =
        events.iter().map(|&event| (all.rows[event as usize], 0)).collect();
    for (place, row) in (0..).zip(&pool.rows) {
        places.entry(*row).and_modify(|known| *known = place);
    }
    let sweeps = events.chunk_by(|&left, &right| sweep_of(left) == sweep_of(right));
    sweeps.flat_map(|events| sweep(job, &mut pool, &places, events, follow_up)).collect()
}

/// Returns the turns of the cases who fall ill after `entry`, and no later than `exit`.
fn turns(times: &[f64], entry: f64, exit: f64) -> Range<usize> {
    times.partition_point(|&time| time <= entry)..times.partition_point(|&time| time <= exit)
}

/// Returns the sets of some events, which are in time order. It leaves the pool empty.
fn sweep(
    job: &Job,
    pool: &mut Pool,
    places: &FxHashMap<u32, u32>,
    events: &[u32],
    FollowUp { entries, exits, events: all }: &FollowUp,
) -> Vec<Set> {
    let Job { cohort, rule, .. } = job;
    let slot = |event: u32| (all.outcomes[event as usize] % OUTCOMES_AT_ONCE) as usize;
    let cases: Vec<_> =
        events.iter().copied().filter(|&event| all.is_case[event as usize]).collect();
    let times: Vec<_> = cases.iter().map(|&event| all.times[event as usize]).collect();

    // Who enters or leaves the pool before each case's turn.
    let mut changes = vec![Vec::new(); cases.len() + 1];
    for (places, rows) in (0..).step_by(BLOCK).zip(pool.rows.chunks(BLOCK)) {
        // The values are read before the searches, so that the reads from memory overlap.
        let read = |&row: &u32| (entries[row as usize], exits[row as usize]);
        let people: Vec<_> = rows.iter().map(read).collect();
        for (place, (entry, exit)) in (places..).zip(people) {
            let turns = turns(&times, entry, exit);
            if !turns.is_empty() {
                changes[turns.start].push(place);
                changes[turns.end].push(place);
            }
        }
    }
    // Who, while in the pool, starts or ceases to be barred for an outcome.
    let mut bars = vec![Vec::new(); cases.len() + 1];
    for &event in events {
        let row = all.rows[event as usize];
        let from = entries[row as usize].max(all.times[event as usize].next_down());
        let turns = turns(&times, from, exits[row as usize]);
        if !turns.is_empty() {
            bars[turns.start].push((slot(event), places[&row]));
            bars[turns.end].push((slot(event), places[&row]));
        }
    }

    let slots = events.iter().map(|&event| slot(event) + 1).max().unwrap_or(0);
    let mut barred = vec![pool.nobody(); slots];
    let mut sets = Vec::new();
    for (turn, &case) in cases.iter().enumerate() {
        if job.should_stop(turn) {
            return sets;
        }
        changes[turn].iter().for_each(|&place| pool.toggle(place));
        bars[turn].iter().for_each(|&(slot, place)| barred[slot].toggle(place));
        let point: Vec<_> = cohort.point(all.rows[case as usize]).collect();
        let mut stream = Stream::new(rule.seed, all.keys[case as usize]);
        let set = pool.without(&mut barred[slot(case)], |pool| {
            let mut controls = pool.draw(&point, rule.ratio, rule.nearest, &mut stream);
            controls.iter_mut().for_each(|place| *place = pool.rows[*place as usize]);
            Set { case, eligible: pool.count(&point), controls }
        });
        job.count(1, set.controls.len());
        sets.push(set);
    }
    pool.clear();
    sets
}
