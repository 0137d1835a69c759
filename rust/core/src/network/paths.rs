//! The paths through the groups that give each set's cases and the other terms' sums.

use rustc_hash::FxHashMap;

use super::Set;
use super::bounds::{Direction, supply};
use crate::Watch;

/// These bound the memory, to some 500 MB in all, and the time, to a few seconds.
const MOST_NODES: usize = 1_500_000;
const MOST_BOUNDS: usize = 4_000_000;
const MOST_STEPS: f64 = 2e9;

/// A step from a node to a node of the next stage, in which so many of the group's people are
/// cases.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: u32,
    pub cases: u32,
    pub to: u32,
}

/// One group's turn to give some of its people to the cases.
pub struct Stage {
    pub people: usize,
    /// The group's value of the term.
    pub value: i64,
    pub edges: Vec<Edge>,
    /// How many nodes its edges may lead to.
    pub nodes: usize,
}

/// Packs a node into one number, whose digits are the set's cases that are owed and then the sums
/// that are owed.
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

/// Returns one stage per group, with only the edges that lead to the end, or `None` if there are
/// too many. `term_column` is the last column.
pub fn to_the_end(
    sets: &[Set],
    term_column: usize,
    most_edges: usize,
    watch: &Watch,
) -> Option<Vec<Stage>> {
    let directions = Direction::all(term_column);
    let most_cases = sets.iter().map(|set| set.cases).max()?;
    if (most_cases + sets.len()) * (directions.len() + 2) > MOST_BOUNDS {
        return None;
    }
    let mut later = vec![vec![[0; 2]; directions.len()]];
    for set in sets.iter().rev() {
        later.push(supply(&set.groups, set.cases, &directions, &later[later.len() - 1]).pop()?);
    }
    let all_groups = || sets.iter().flat_map(|set| &set.groups);
    let sums: Vec<i64> = (0..term_column)
        .map(|c| all_groups().map(|g| g.values[c] * g.cases as i64).sum())
        .collect();
    let keys = Keys::new(most_cases, &sums)?;

    // Each node's cases owed, and then its sums owed.
    let mut nodes = [&[0], &sums[..]].concat();
    let (mut stages, mut edges_left, mut steps) = (Vec::new(), most_edges, 0.0);
    // A stage in the first third is followed by many like it, so its size predicts a refusal.
    let early = all_groups().count() / 3;
    let most_in_an_early_stage = 2 * most_edges / early.max(1);
    let mut known = FxHashMap::default();
    for (set, later) in sets.iter().zip(later.iter().rev().skip(1)) {
        nodes.iter_mut().step_by(term_column + 1).for_each(|owed| *owed = set.cases as i64);
        for (index, group) in set.groups.iter().enumerate() {
            let bounds = supply(&set.groups[index + 1..], set.cases, &directions, later);
            steps += (4 * (bounds.len() + 4 * set.groups.len()) * (directions.len() + 4)) as f64;
            let moves: Vec<_> =
                directions.iter().map(|direction| direction.of(&group.values)).collect();
            let mut edges = Vec::new();
            let mut next = Vec::new();
            let mut wanted = moves.clone();
            let key_step = keys.of(1, &group.values[..term_column]);
            known.clear();
            for (from, node) in nodes.chunks(term_column + 1).enumerate() {
                let (owed, sums) = (node[0] as usize, &node[1..]);
                wanted
                    .iter_mut()
                    .zip(&directions)
                    .for_each(|(sum, direction)| *sum = direction.of(sums));
                let can_end = |&cases: &usize| {
                    let checks = wanted.iter().zip(&moves).zip(&bounds[owed - cases]);
                    checks.into_iter().all(|((sum, step), [low, high])| {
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
                if too_many || steps >= MOST_STEPS || watch.stopped_by(from + stages.len()) {
                    return None;
                }
            }
            edges_left -= edges.len();
            edges.shrink_to_fit();
            stages.push(Stage {
                people: group.people,
                value: group.values[term_column],
                edges,
                nodes: known.len(),
            });
            nodes = next;
        }
    }
    without_dead_ends(&mut stages);
    Some(stages)
}

/// Removes the edges from which no path reaches the end.
fn without_dead_ends(stages: &mut [Stage]) {
    let mut alive = vec![true];
    for index in (0..stages.len()).rev() {
        stages[index].edges.retain(|edge| alive[edge.to as usize]);
        alive = vec![false; if index == 0 { 1 } else { stages[index - 1].nodes }];
        stages[index].edges.iter().for_each(|edge| alive[edge.from as usize] = true);
    }
}
