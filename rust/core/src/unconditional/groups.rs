//! What all tables with the same two group sizes share: their hypergeometric tails.

use std::cmp::Ordering;

use num_bigint::BigUint;
use rustc_hash::FxHashMap;
use twofloat::TwoFloat;

/// Logs of tails that are nearer than this are compared again, in whole numbers.
const NEAR: f64 = 1e-9;
/// The store of tails is emptied when it holds more than this many, which bounds its memory.
const MOST_KEPT: usize = 1 << 20;
/// A tail's sum ends at a term this small, relative to its first.
const NEGLIGIBLE: f64 = 1e-17;

/// A total of successes, and the least number of them in the first group that a tail holds.
pub type Tail = (usize, usize);

pub struct Groups {
    pub sizes: [usize; 2],
    log_factorials: Vec<f64>,
    tails: FxHashMap<Tail, [f64; 2]>,
}

impl Groups {
    pub fn new(sizes: [usize; 2]) -> Self {
        let add = |sum: &mut TwoFloat, k: usize| {
            *sum += (k.max(1) as f64).ln();
            Some(sum.hi())
        };
        let log_factorials = (0..=sizes[0] + sizes[1]).scan(TwoFloat::from(0.0), add).collect();
        Self { sizes, log_factorials, tails: FxHashMap::default() }
    }

    pub fn subjects(&self) -> usize {
        self.sizes[0] + self.sizes[1]
    }

    /// Returns the fewest and the most successes that the first group can have of a total.
    pub fn range(&self, total: usize) -> [usize; 2] {
        [total.saturating_sub(self.sizes[1]), total.min(self.sizes[0])]
    }

    pub fn log_tail(&mut self, tail: Tail) -> f64 {
        self.log_sides(tail)[0]
    }

    /// Returns the logs of the tail's probability and of its complement.
    fn log_sides(&mut self, tail: Tail) -> [f64; 2] {
        if let Some(&known) = self.tails.get(&tail) {
            return known;
        }
        if self.tails.len() > MOST_KEPT {
            self.tails.clear();
        }
        let ((total, least), [n1, n2]) = (tail, self.sizes);
        let [low, high] = self.range(total);
        let complement = |log: f64| (-log.exp()).ln_1p();
        let sides = if least <= low {
            [0.0, f64::NEG_INFINITY]
        } else if least > high {
            [f64::NEG_INFINITY, 0.0]
        } else if least * (n1 + n2) > total * n1 {
            let log = self.log_falling_sum([n1, n2], [least, total - least]);
            [log, complement(log)]
        } else {
            let log = self.log_falling_sum([n2, n1], [total + 1 - least, least - 1]);
            [complement(log), log]
        };
        self.tails.insert(tail, sides);
        sides
    }

    /// Returns the log probability of this table and those with more successes in the first group.
    /// `x1` must be above its mean.
    fn log_falling_sum(&self, [n1, n2]: [usize; 2], [x1, x2]: [usize; 2]) -> f64 {
        let f = &self.log_factorials;
        let choose = |n: usize, k: usize| f[n] - f[k] - f[n - k];
        let [a, b, c, d] = [x1, n1 - x1, x2, n2 - x2].map(|x| x as f64);
        let (mut sum, mut term, mut step) = (1.0, 1.0, 0.0);
        while term > NEGLIGIBLE {
            term *= (b - step) * (c - step) / ((a + step + 1.0) * (d + step + 1.0));
            (sum, step) = (sum + term, step + 1.0);
        }
        choose(n1, x1) + choose(n2, x2) - choose(n1 + n2, x1 + x2) + f64::ln(sum)
    }

    /// Compares the probabilities of two tails exactly.
    pub fn compare(&mut self, left: Tail, right: Tail) -> Ordering {
        let log_odds = |[tail, complement]: [f64; 2]| tail - complement;
        let left_log_odds = log_odds(self.log_sides(left));
        let right_log_odds = log_odds(self.log_sides(right));
        // With equal groups, exchanging both the groups and the outcomes gives the same tail.
        let [n1, n2] = self.sizes;
        let mirrored = n1 == n2 && left.0 + right.0 == n1 + n2 && left.1 + n1 == right.1 + left.0;
        if left == right || mirrored {
            Ordering::Equal
        } else if left_log_odds.is_infinite() || (left_log_odds - right_log_odds).abs() > NEAR {
            left_log_odds.total_cmp(&right_log_odds)
        } else {
            let all = |tail: Tail| choose(n1 + n2, tail.0);
            (self.ways(left) * all(right)).cmp(&(self.ways(right) * all(left)))
        }
    }

    /// Returns the exact number of ways to choose the successes so that the table is in the tail.
    fn ways(&self, (total, least): Tail) -> BigUint {
        let [n1, n2] = self.sizes;
        let mut term = choose(n1, least) * choose(n2, total - least);
        let mut sum = term.clone();
        for x in least..self.range(total)[1] {
            term = term * ((n1 - x) * (total - x)) / ((x + 1) * (n2 + x + 1 - total));
            sum += &term;
        }
        sum
    }
}

fn choose(n: usize, k: usize) -> BigUint {
    (0..k.min(n - k)).fold(BigUint::from(1_u8), |ways, i| ways * (n - i) / (i + 1))
}
