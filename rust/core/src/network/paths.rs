//! The ways through the groups that meet the sets' cases and the other terms' sums.

use rustc_hash::FxHashMap;

use super::Set;
use super::bounds::{Direction, supply};
use crate::Watch;

/// These bound the memory, to some 500 MB in all, and the time, to a few seconds.
const MOST_NODES: usize = 1_500_000;
const MOST_BOUNDS: usize = 4_000_000;
const MOST_STEPS: f64 = 2e9;

/// From a node, by so many of the group's people, to one of the next stage.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub cases: u32,
    pub to: u32,
}

pub struct Stage {
    pub people: usize,
    /// The group's value of the term.
    pub value: i64,
    pub edges: Vec<Edge>,
    /// How many nodes its edges may lead to.
    pub nodes: usize,
}

/// The sums that are owed as the digits of one number, after the set's cases that are.
struct Keys {
    units: Vec<u128>,
}

impl Keys {
    fn new(most_cases: usize, sums: &[i64]) -> Option<Self> {
        let mut units = vec![1, most_cases as u128 + 1];
        for &sum in sums {
            units.push(units[units.len() - 1].checked_mul(sum as u128 + 1)?);
        }
        Some(Self { units })
    }

    fn of(&self, cases: usize, sums: &[i64]) -> u128 {
        let digits =
            sums.iter().zip(&self.units[1..]).map(|(&sum, unit)| (sum as u128).wrapping_mul(*unit));
        digits.fold(cases as u128, u128::wrapping_add)
    }
}

/// A stage a group, with only the edges that lead to the end. `own` is the term's column, which is
/// the last. None if they are too many.
pub fn to_the_end(
    sets: &[Set],
    own: usize,
    most_edges: usize,
    watch: &Watch,
) -> Option<Vec<Stage>> {
    let directions = Direction::all(own);
    let most_cases = sets.iter().map(|set| set.cases).max()?;
    ((most_cases + sets.len()) * (directions.len() + 2) <= MOST_BOUNDS).then_some(())?;
    let mut later = vec![vec![[0; 2]; directions.len()]];
    for set in sets.iter().rev() {
        later.push(supply(&set.groups, set.cases, &directions, &later[later.len() - 1]).pop()?);
    }
    let every = || sets.iter().flat_map(|set| &set.groups);
    let sums: Vec<i64> =
        (0..own).map(|c| every().map(|g| g.values[c] * g.cases as i64).sum()).collect();
    let keys = Keys::new(most_cases, &sums)?;

    // Each node's cases owed, and then its sums owed.
    let mut nodes = [&[0], &sums[..]].concat();
    let (mut stages, mut edges_left, mut steps) = (Vec::new(), most_edges, 0.0);
    // A stage in the first third has many like it to follow, so it foretells a refusal.
    let early = every().count() / 3;
    let most_in_an_early_stage = 2 * most_edges / early.max(1);
    let mut known = FxHashMap::default();
    for (set, later) in sets.iter().zip(later.iter().rev().skip(1)) {
        nodes.iter_mut().step_by(own + 1).for_each(|owed| *owed = set.cases as i64);
        for (index, group) in set.groups.iter().enumerate() {
            let bounds = supply(&set.groups[index + 1..], set.cases, &directions, later);
            steps += (4 * (bounds.len() + 4 * set.groups.len()) * (directions.len() + 4)) as f64;
            let moves: Vec<_> = directions.iter().map(|one| one.of(&group.values)).collect();
            let (mut edges, mut next, mut wanted) = (Vec::new(), Vec::new(), moves.clone());
            let key_step = keys.of(1, &group.values[..own]);
            known.clear();
            for (from, node) in nodes.chunks(own + 1).enumerate() {
                let (owed, sums) = (node[0] as usize, &node[1..]);
                wanted.iter_mut().zip(&directions).for_each(|(sum, one)| *sum = one.of(sums));
                let can_end = |&cases: &usize| {
                    let each = wanted.iter().zip(&moves).zip(&bounds[owed - cases]);
                    each.into_iter().all(|((sum, step), [low, high])| {
                        (low..=high).contains(&&(sum - step * cases as i64))
                    })
                };
                // The bounds are convex, so the numbers that pass are consecutive.
                let choices = (owed + 1).saturating_sub(bounds.len())..owed.min(group.people) + 1;
                steps += (8 * choices.len() + directions.len()) as f64;
                let key = keys.of(owed, sums);
                for cases in choices.skip_while(|cases| !can_end(cases)).take_while(can_end) {
                    let count = known.len() as u32;
                    let to = *known
                        .entry(key.wrapping_sub(key_step.wrapping_mul(cases as u128)))
                        .or_insert(count);
                    if to == count {
                        next.push((owed - cases) as i64);
                        next.extend(
                            sums.iter().zip(&group.values).map(|(sum, x)| sum - x * cases as i64),
                        );
                    }
                    edges.push(Edge { from: from as u32, cases: cases as u32, to });
                }
                let too_many = edges.len() > edges_left
                    || (stages.len() < early && edges.len() > most_in_an_early_stage)
                    || next.len() > 8 * MOST_NODES
                    || known.len() > MOST_NODES;
                (!too_many && steps < MOST_STEPS && !watch.stopped_by(from + stages.len()))
                    .then_some(())?;
            }
            edges_left -= edges.len();
            edges.shrink_to_fit();
            stages.push(Stage {
                people: group.people,
                value: group.values[own],
                edges,
                nodes: known.len(),
            });
            nodes = next;
        }
    }
    without_dead_ends(&mut stages);
    Some(stages)
}

fn without_dead_ends(stages: &mut [Stage]) {
    let mut alive = vec![true];
    for index in (0..stages.len()).rev() {
        stages[index].edges.retain(|edge| alive[edge.to as usize]);
        alive = vec![false; if index == 0 { 1 } else { stages[index - 1].nodes }];
        stages[index].edges.iter().for_each(|edge| alive[edge.from as usize] = true);
    }
}
