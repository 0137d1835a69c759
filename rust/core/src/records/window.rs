//! Summaries of the records in each member's window.
//!
//! The members are sorted by person and time, so those for whom a record counts lie together. The
//! records, which are far more numerous, are read once and never sorted.

use super::NOBODY;
use crate::{Error, Result, Workers};

const RECORDS_AT_ONCE: usize = 1 << 16;

/// Each slice has an entry for each record.
pub struct Records<'a> {
    pub people: &'a [u32],
    pub codes: &'a [u32],
    pub starts: &'a [f64],
    pub ends: &'a [f64],
}

/// Code c is in the groups `of_codes[firsts[c]..firsts[c + 1]]`.
pub struct Groups<'a> {
    pub firsts: &'a [u32],
    pub of_codes: &'a [u32],
    pub count: usize,
}

/// A record counts for a member if it starts before `before`, and ends at `since` or later. Among
/// one person's members, the two must rise together.
pub struct Members<'a> {
    pub people: &'a [u32],
    pub since: &'a [f64],
    pub before: &'a [f64],
}

#[derive(Clone, Copy)]
pub enum Summary<'a> {
    Any,
    Count,
    /// Of each record's value.
    Sum(&'a [f64]),
    /// The time at which the first record starts.
    Earliest,
}

/// A group's members who have a record, in order, and their values unless the summary is `Any`.
#[derive(Default)]
pub struct Summaries {
    pub members: Vec<u32>,
    pub values: Vec<f64>,
}

struct Member {
    since: f64,
    before: f64,
    row: u32,
}

/// A record that counts for the sorted members from `first` up to `end`.
#[derive(Clone, Copy)]
struct Hit {
    first: u32,
    end: u32,
    value: f64,
}

/// Returns the members by person and time, and where each person's start.
fn sorted(members: &Members) -> (Vec<Member>, Vec<u32>) {
    let Members { people, since, before } = *members;
    let mut rows: Vec<_> =
        people.iter().copied().zip(0u32..).filter(|(person, _)| *person != NOBODY).collect();
    rows.sort_unstable_by(|left, right| {
        let by = |times: &[f64]| times[left.1 as usize].total_cmp(&times[right.1 as usize]);
        left.0.cmp(&right.0).then_with(|| by(before)).then_with(|| by(since))
    });
    let mut firsts = vec![0; rows.last().map_or(0, |last| last.0 as usize + 2)];
    rows.iter().for_each(|(person, _)| firsts[*person as usize + 1] += 1);
    (1..firsts.len()).for_each(|person| firsts[person] += firsts[person - 1]);
    let member = |(_, row): (u32, u32)| Member {
        since: since[row as usize],
        before: before[row as usize],
        row,
    };
    (rows.into_iter().map(member).collect(), firsts)
}

fn of_group(mut hits: Vec<Hit>, members: &[Member], summary: Summary) -> Summaries {
    hits.sort_unstable_by_key(|hit| hit.first);
    // Each hit is renumbered by its place among the members who have any.
    let (mut found, mut covered) = (Vec::new(), 0);
    for hit in &mut hits {
        let skipped = hit.first.max(covered) - found.len() as u32;
        let new = &members[hit.first.max(covered) as usize..hit.end.max(covered) as usize];
        found.extend(new.iter().map(|member| (member.row, 0.0)));
        covered = covered.max(hit.end);
        (hit.first, hit.end) = (hit.first - skipped, hit.end - skipped);
    }
    if !matches!(summary, Summary::Any) {
        // A sum then does not depend on the order of the records, and the least value comes last.
        hits.sort_unstable_by(|left, right| right.value.total_cmp(&left.value));
        for hit in &hits {
            for (_, value) in &mut found[hit.first as usize..hit.end as usize] {
                *value =
                    hit.value + if matches!(summary, Summary::Earliest) { 0.0 } else { *value };
            }
        }
    }
    found.sort_unstable_by_key(|(row, _)| *row);
    let values = found.iter().map(|(_, value)| *value).filter(|_| !matches!(summary, Summary::Any));
    Summaries { values: values.collect(), members: found.iter().map(|(row, _)| *row).collect() }
}

/// Returns the summaries of each group.
pub fn summarise(
    records: &Records,
    groups: &Groups,
    members: &Members,
    summary: Summary,
    workers: &Workers,
) -> Result<Vec<Summaries>> {
    let count = records.people.len();
    let values = match summary {
        Summary::Sum(values) => values,
        _ => records.starts,
    };
    let lengths = [records.codes.len(), records.starts.len(), records.ends.len(), values.len()];
    if lengths != [count; 4]
        || [members.since.len(), members.before.len()] != [members.people.len(); 2]
        || members.people.len() >= NOBODY as usize
    {
        return Err(Error::Invalid("every column needs one value per record, or per member"));
    }
    let (members, firsts) = sorted(members);
    let range = |firsts: &[u32], index: u32| match firsts.get(index as usize..) {
        Some([first, end, ..]) => *first as usize..*end as usize,
        _ => 0..0,
    };
    workers.alone(|watch| {
        let mut hits = vec![Vec::new(); groups.count];
        for (record, &code) in records.codes.iter().enumerate() {
            if record % RECORDS_AT_ONCE == 0 && watch.stopped() {
                break;
            }
            let in_groups = &groups.of_codes[range(groups.firsts, code)];
            if in_groups.is_empty() {
                continue;
            }
            let places = range(&firsts, records.people[record]);
            let (offset, own) = (places.start, &members[places]);
            let first = own.partition_point(|member| member.before <= records.starts[record]);
            let end = own.partition_point(|member| member.since <= records.ends[record]);
            if first < end {
                let value = if matches!(summary, Summary::Count) { 1.0 } else { values[record] };
                let hit = Hit { first: (offset + first) as u32, end: (offset + end) as u32, value };
                in_groups.iter().for_each(|&group| hits[group as usize].push(hit));
            }
        }
        let unfinished = hits.into_iter().take_while(|_| !watch.stopped());
        unfinished.map(|hits| of_group(hits, &members, summary)).collect()
    })
}
