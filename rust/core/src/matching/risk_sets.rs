//! Sampling from risk sets. The cases are taken in time order, as people enter and leave the pool.

use super::pool::Pool;
use super::stream::Stream;
use super::{Job, Set};

pub fn sample(job: &Job, rows: &[u32], [entries, exits]: [&[f64]; 2]) -> Vec<Set> {
    let Job { cohort, rule, .. } = job;
    let mut cases: Vec<_> =
        rows.iter().copied().filter(|&row| cohort.is_case[row as usize]).collect();
    cases.sort_unstable_by(|&one, &other| exits[one as usize].total_cmp(&exits[other as usize]));
    let times: Vec<_> = cases.iter().map(|&row| exits[row as usize]).collect();
    let mut pool = Pool::new(cohort, rows.iter().copied());

    // The turn of the first case for which each person is at risk, and of the first after that
    // for which they are not; above the person's place, so that one sort orders them.
    let mut changes = Vec::new();
    for (place, &row) in pool.rows.iter().enumerate() {
        let (entry, exit) = (entries[row as usize], exits[row as usize]);
        let is_case = cohort.is_case[row as usize];
        let first = times.partition_point(|&time| time <= entry);
        let end = times.partition_point(|&time| time < exit || (time == exit && !is_case));
        if first < end {
            changes.extend([first, end].map(|turn| (turn as u64) << 32 | place as u64));
        }
    }
    changes.sort_unstable();

    let (mut changes, mut sets) = (changes.into_iter().peekable(), Vec::new());
    for (turn, &case) in cases.iter().enumerate().take_while(|(turn, _)| !job.should_stop(*turn)) {
        while let Some(change) = changes.next_if(|change| change >> 32 == turn as u64) {
            pool.toggle(change as u32);
        }
        let point: Vec<_> = cohort.point(case).collect();
        let mut stream = Stream::new(rule.seed, cohort.keys[case as usize]);
        let mut controls = pool.draw(&point, rule.ratio, rule.nearest, &mut stream);
        controls.iter_mut().for_each(|place| *place = pool.rows[*place as usize]);
        job.count(1, controls.len());
        sets.push(Set { case, eligible: pool.count(&point), controls });
    }
    sets
}
