//! Half of the strata. For each of their totals, it lists the deviances that may or may not reach
//! the threshold.

use super::outcomes::{Outcomes, Reach};
use crate::Watch;

/// Every probability is held times `e^LIFT`, so that those of a far tail do not underflow.
const LIFT: f64 = 600.0;
/// Deviances this near one another differ only by rounding.
const SAME: f64 = 1e-11;
/// The limits on the deviances that one stage, and all stages together, may make before they are
/// merged.
const MOST_IN_A_STAGE: usize = 6_000_000;
const MOST_IN_ALL: usize = 20_000_000;
/// The limit on the deviances that one stage may keep after they are merged.
const MOST_KEPT: usize = 8_000_000;

/// The paths through the strata so far that have one total of exposed cases.
#[derive(Clone, Default)]
struct Node {
    /// The undecided deviances in increasing order, with their probabilities.
    open: Vec<(f64, f64)>,
    /// The probability of the paths to this node that are sure to reach the threshold.
    sure: f64,
    /// The probability of all the paths to this node.
    all: f64,
}

/// One node for each total from `first` on. Totals are measured from the observed one.
pub struct Half {
    first: i64,
    nodes: Vec<Node>,
}

/// Returns `probability` times the square of `root`, since that square itself may underflow.
fn shrunk(probability: f64, root: f64) -> f64 {
    probability * root * root
}

impl Half {
    /// Returns the lists of these strata, or `None` if they are too long. For each stratum, `reach`
    /// describes all the strata after it.
    pub fn new(
        strata: &[Outcomes],
        reach: &[Reach],
        threshold: f64,
        watch: &Watch,
    ) -> Option<Self> {
        let start = Node { open: vec![(0.0, LIFT.exp())], sure: 0.0, all: LIFT.exp() };
        let mut half = Self { first: 0, nodes: vec![start] };
        let mut made_in_all = 0;
        for (stratum, reach) in strata.iter().zip(reach) {
            // These are the square roots of the probabilities of the stratum's outcomes.
            let root = |deviance: &f64| (-0.5 * (deviance + stratum.log_sum)).exp();
            let roots: Vec<_> = stratum.deviances.iter().map(root).collect();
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
                    let from = &half.nodes[place - choice];
                    let deviance = stratum.deviances[choice];
                    let [start, end] =
                        range.map(|at| from.open.partition_point(|x| x.0 + deviance < at));
                    node.all += shrunk(from.all, roots[choice]);
                    node.sure += shrunk(from.sure + above[place - choice][end], roots[choice]);
                    parts.push((&from.open[start.min(end)..end], deviance, roots[choice]));
                }
                let count: usize = parts.iter().map(|part| part.0.len()).sum();
                let terms = parts.iter().flat_map(|&(open, deviance, root)| {
                    open.iter().map(move |&(past, probability)| {
                        (past + deviance, shrunk(probability, root))
                    })
                });
                made += count;
                made_in_all += count;
                if made > MOST_IN_A_STAGE || made_in_all > MOST_IN_ALL {
                    return None;
                }
                node.open = merged(terms.collect());
                kept += node.open.len();
                let should_poll = count > 10_000 || place % 64 == 0;
                if kept > MOST_KEPT || (should_poll && watch.stopped()) {
                    return None;
                }
                nodes.push(node);
            }
            let start = nodes.iter().position(|node| node.all > 0.0)?;
            nodes.truncate(nodes.iter().rposition(|node| node.all > 0.0)? + 1);
            nodes.drain(..start);
            half = Self { first: first + start as i64, nodes };
        }
        Some(half)
    }

    /// Returns the log of the share of both halves' paths whose deviance is at least `threshold`.
    pub fn log_share(&self, other: &Self, threshold: f64) -> f64 {
        // Products of two lifted probabilities would overflow.
        let lower = (-0.5 * LIFT).exp();
        let (mut counted, mut all) = (0.0, 0.0);
        for (node, total) in self.nodes.iter().zip(self.first..) {
            let Some(partner) =
                usize::try_from(-total - other.first).ok().and_then(|i| other.nodes.get(i))
            else {
                continue;
            };
            let product = |p: f64, q: f64| p.max(q) * lower * lower * p.min(q);
            let above = partner.above();
            let mut start = partner.open.len();
            for &(deviance, probability) in &node.open {
                while start > 0 && partner.open[start - 1].0 + deviance >= threshold {
                    start -= 1;
                }
                counted += product(probability, partner.sure + above[start]);
            }
            counted += product(node.sure, partner.all);
            all += product(node.all, partner.all);
        }
        (counted.ln() - all.ln()).min(0.0)
    }
}

impl Node {
    /// Returns the probability of each open deviance and all above it, and then a final 0.
    fn above(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.open.len() + 1];
        (0..self.open.len())
            .rev()
            .for_each(|place| sums[place] = sums[place + 1] + self.open[place].1);
        sums
    }
}

/// Returns the terms in order of deviance, with those of equal deviance added together.
fn merged(mut terms: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    // They come in sorted runs, which the stable sort makes use of.
    terms.sort_by(|left, right| left.0.total_cmp(&right.0));
    terms.dedup_by(|next, kept| {
        let same = next.0 - kept.0 < SAME;
        kept.1 += if same { next.1 } else { 0.0 };
        same
    });
    terms.shrink_to_fit();
    terms
}
