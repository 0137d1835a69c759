//! Sampling from risk sets. The cases are taken in time order, as people enter and leave the pool.

use super::pool::Pool;
use super::stream::Stream;
use super::{Job, Set};

const BLOCK: usize = 256;

pub fn sample(job: &Job, rows: &[u32], [entries, exits]: [&[f64]; 2]) -> Vec<Set> {
    let Job { cohort, rule, .. } = job;
    let mut cases: Vec<_> =
        rows.iter().copied().filter(|&row| cohort.is_case[row as usize]).collect();
    cases.sort_unstable_by(|&left, &right| exits[left as usize].total_cmp(&exits[right as usize]));
    let times: Vec<_> = cases.iter().map(|&row| exits[row as usize]).collect();
    let mut pool = Pool::new(cohort, rows.iter().copied());

    // Who enters or leaves the pool before each case's turn.
    let mut changes = vec![Vec::new(); cases.len() + 1];
    for (places, rows) in (0..).step_by(BLOCK).zip(pool.rows.chunks(BLOCK)) {
        // The values are read before the searches, so that the reads from memory overlap.
        let read =
            |&row: &u32| (entries[row as usize], exits[row as usize], cohort.is_case[row as usize]);
        let people: Vec<_> = rows.iter().map(read).collect();
        for (place, (entry, exit, is_case)) in (places..).zip(people) {
            let first = times.partition_point(|&time| time <= entry);
            let last = if is_case { exit.next_down() } else { exit };
            let end = times.partition_point(|&time| time <= last);
            if first < end {
                changes[first].push(place);
                changes[end].push(place);
            }
        }
    }

    let mut sets = Vec::new();
    for (turn, &case) in cases.iter().enumerate().take_while(|(turn, _)| !job.should_stop(*turn)) {
        changes[turn].iter().for_each(|&place| pool.toggle(place));
        let point: Vec<_> = cohort.point(case).collect();
        let mut stream = Stream::new(rule.seed, cohort.keys[case as usize]);
        let mut controls = pool.draw(&point, rule.ratio, rule.nearest, &mut stream);
        controls.iter_mut().for_each(|place| *place = pool.rows[*place as usize]);
        job.count(1, controls.len());
        sets.push(Set { case, eligible: pool.count(&point), controls });
    }
    sets
}
