//! Half of the strata: for each of their totals, the deviances whose fate is still open.

use super::outcomes::{Outcomes, Reach};
use crate::Watch;

/// Every probability is held times `e^LIFT`, so that those of a far tail do not underflow.
const LIFT: f64 = 600.0;
/// Deviances this near one another differ only by rounding.
const SAME: f64 = 1e-11;
/// Of the deviances that one stage may make before they are merged, and all of them.
const MOST_IN_A_STAGE: usize = 6_000_000;
const MOST_IN_ALL: usize = 20_000_000;
const MOST_KEPT: usize = 8_000_000;

#[derive(Clone, Default)]
struct Node {
    /// Rising deviances, with their probabilities.
    open: Vec<(f64, f64)>,
    /// The probability of the ways here that are sure to count, and of all.
    sure: f64,
    all: f64,
}

pub struct Half {
    first: i64,
    nodes: Vec<Node>,
}

/// Times a chance, by its `root`, since the chance itself may underflow.
fn shrunk(probability: f64, root: f64) -> f64 {
    probability * root * root
}

impl Half {
    /// `reach` is that of all the strata after each. None if the lists are too long.
    pub fn new(
        strata: &[Outcomes],
        reach: &[Reach],
        threshold: f64,
        watch: &Watch,
    ) -> Option<Self> {
        let start = Node { open: vec![(0.0, LIFT.exp())], sure: 0.0, all: LIFT.exp() };
        let (mut half, mut made_in_all) = (Self { first: 0, nodes: vec![start] }, 0);
        for (stratum, reach) in strata.iter().zip(reach) {
            let root = |deviance: &f64| (-0.5 * (deviance + stratum.log_sum)).exp();
            let chances: Vec<_> = stratum.deviances.iter().map(root).collect();
            // For each node, the probability of each open deviance and all above it.
            let above: Vec<_> = half.nodes.iter().map(Node::above).collect();
            let first = half.first + stratum.first;
            let (mut nodes, mut made, mut kept) = (Vec::new(), 0, 0);
            for place in 0..half.nodes.len() + stratum.len() - 1 {
                let mut node = Node::default();
                let Some([least, greatest]) = reach.at(-first - place as i64) else {
                    nodes.push(node);
                    continue;
                };
                let range = [threshold - greatest, threshold - least];
                let mut parts = Vec::new();
                for choice in
                    (place + 1).saturating_sub(half.nodes.len())..stratum.len().min(place + 1)
                {
                    let (from, deviance) = (&half.nodes[place - choice], stratum.deviances[choice]);
                    let [start, end] =
                        range.map(|at| from.open.partition_point(|x| x.0 + deviance < at));
                    node.all += shrunk(from.all, chances[choice]);
                    node.sure += shrunk(from.sure + above[place - choice][end], chances[choice]);
                    parts.push((&from.open[start.min(end)..end], deviance, chances[choice]));
                }
                let count: usize = parts.iter().map(|part| part.0.len()).sum();
                let terms = parts.iter().flat_map(|&(open, deviance, chance)| {
                    open.iter().map(move |&(past, probability)| {
                        (past + deviance, shrunk(probability, chance))
                    })
                });
                (made, made_in_all) = (made + count, made_in_all + count);
                (made <= MOST_IN_A_STAGE && made_in_all <= MOST_IN_ALL).then_some(())?;
                node.open = merged(terms.collect());
                kept += node.open.len();
                (kept <= MOST_KEPT && !((count > 10_000 || place % 64 == 0) && watch.stopped()))
                    .then(|| nodes.push(node))?;
            }
            let start = nodes.iter().position(|node| node.all > 0.0)?;
            nodes.truncate(nodes.iter().rposition(|node| node.all > 0.0)? + 1);
            nodes.drain(..start);
            half = Self { first: first + start as i64, nodes };
        }
        Some(half)
    }

    /// The log of the share of both halves' ways whose deviance is `threshold` at least.
    pub fn log_share(&self, other: &Self, threshold: f64) -> f64 {
        // Products of two lifted probabilities would overflow.
        let lower = (-0.5 * LIFT).exp();
        let (mut counted, mut all) = (0.0, 0.0);
        for (mine, total) in self.nodes.iter().zip(self.first..) {
            let Some(theirs) =
                usize::try_from(-total - other.first).ok().and_then(|i| other.nodes.get(i))
            else {
                continue;
            };
            let product = |one: f64, other: f64| one.max(other) * lower * lower * one.min(other);
            let (above, mut start) = (theirs.above(), theirs.open.len());
            for &(deviance, probability) in &mine.open {
                while start > 0 && theirs.open[start - 1].0 + deviance >= threshold {
                    start -= 1;
                }
                counted += product(probability, theirs.sure + above[start]);
            }
            counted += product(mine.sure, theirs.all);
            all += product(mine.all, theirs.all);
        }
        (counted.ln() - all.ln()).min(0.0)
    }
}

impl Node {
    fn above(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.open.len() + 1];
        (0..self.open.len())
            .rev()
            .for_each(|place| sums[place] = sums[place + 1] + self.open[place].1);
        sums
    }
}

fn merged(mut terms: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    // They come in sorted runs, which the stable sort makes use of.
    terms.sort_by(|one, other| one.0.total_cmp(&other.0));
    terms.dedup_by(|next, kept| {
        let same = next.0 - kept.0 < SAME;
        kept.1 += if same { next.1 } else { 0.0 };
        same
    });
    terms.shrink_to_fit();
    terms
}
