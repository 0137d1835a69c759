//! Probabilities of consecutive whole numbers, with an account of what was left out.

use super::fourier;
use crate::Watch;
use crate::simd::vectorised;

/// The most probabilities that one window, or one table of them, may hold: 256 MB.
pub const MOST_WEIGHTS: f64 = (1 << 25) as f64;
/// A piece of work above this many multiplications is long enough to check for an interruption.
const SLOW_WORK: f64 = 1e5;

/// How many more multiplications may be done.
pub struct Budget<'a> {
    pub left: f64,
    /// Whether long windows may be convolved by transforms, which lose the far tails.
    pub by_fourier: bool,
    pub watch: &'a Watch<'a>,
}

impl Budget<'_> {
    /// Takes `work` from the budget. Returns `None` if that exhausts it or the user interrupts.
    pub fn spend(&mut self, work: f64) -> Option<()> {
        self.left -= work;
        (self.left >= 0.0 && !(work > SLOW_WORK && self.watch.stopped())).then_some(())
    }
}

/// The probabilities of the whole numbers from `first` on.
#[derive(Clone, Default)]
pub struct Window {
    pub first: i64,
    pub weights: Vec<f64>,
    /// An upper bound on the probability that is missing, from within the window or beyond it.
    pub lost: f64,
}

impl Window {
    pub fn zeros(first: i64, length: f64, budget: &mut Budget) -> Option<Self> {
        budget.spend(if length <= MOST_WEIGHTS { length } else { f64::INFINITY })?;
        Some(Self { first, weights: vec![0.0; length as usize], lost: 0.0 })
    }

    pub fn end(&self) -> i64 {
        self.first + self.weights.len() as i64
    }

    /// Returns the window without as much of each end as sums to at most `slack`.
    pub fn trimmed(mut self, slack: f64) -> Self {
        let mut negligible = |weights: &mut dyn Iterator<Item = &f64>| {
            let mut sum = 0.0;
            let mut fits = |weight: f64| (sum + weight <= slack).then(|| sum += weight).is_some();
            let count = weights.take_while(|&&weight| fits(weight)).count();
            self.lost += sum;
            count
        };
        let start = negligible(&mut self.weights.iter());
        let end = self.weights.len() - negligible(&mut self.weights[start..].iter().rev());
        self.weights.truncate(end);
        self.weights.drain(..start);
        self.first += start as i64;
        self
    }

    /// Adds `other`, moved by `shift` and multiplied by `factor`. It must fit inside this window.
    #[inline(always)]
    pub fn add(&mut self, other: &Self, shift: i64, factor: f64) {
        let sums = &mut self.weights[(other.first + shift - self.first) as usize..];
        sums.iter_mut().zip(&other.weights).for_each(|(sum, weight)| *sum += factor * weight);
    }

    fn convolved(&self, other: &Self, slack: f64, budget: &mut Budget) -> Option<Self> {
        let work = |outer: &Self, inner: &Self| {
            outer.weights.iter().filter(|&&weight| weight > 0.0).count() as f64
                * inner.weights.len() as f64
        };
        let (outer, inner) =
            if work(self, other) <= work(other, self) { (self, other) } else { (other, self) };
        let length = (outer.weights.len() + inner.weights.len()).max(1) - 1;
        if budget.by_fourier && fourier::work(length as f64) < work(outer, inner) {
            budget.spend(fourier::work(length as f64))?;
            let (weights, lost) =
                fourier::convolved(&outer.weights, &inner.weights, outer.lost + inner.lost);
            return Some(Self { first: outer.first + inner.first, weights, lost }.trimmed(slack));
        }
        budget.spend(work(outer, inner))?;
        let mut sum = Self::zeros(outer.first + inner.first, length as f64, budget)?;
        vectorised(
            #[inline(always)]
            || {
                let terms = outer.weights.iter().zip(outer.first..).filter(|term| *term.0 > 0.0);
                for (step, (&weight, place)) in terms.enumerate() {
                    if budget.watch.stopped_by(step) {
                        return None;
                    }
                    sum.add(inner, place, weight);
                }
                Some(())
            },
        )?;
        sum.lost = outer.lost + inner.lost;
        Some(sum.trimmed(slack))
    }

    /// Returns the window of the sum of so many independent copies.
    pub fn repeated(self, times: u64, slack: f64, budget: &mut Budget) -> Option<Self> {
        let mut sum = self.clone();
        for bit in (0..times.ilog2()).rev() {
            sum = sum.convolved(&sum, slack, budget)?;
            if times >> bit & 1 == 1 {
                sum = sum.convolved(&self, slack, budget)?;
            }
            // Each doubling would double the rounding in their total.
            let total: f64 = sum.weights.iter().sum();
            sum.weights.iter_mut().for_each(|weight| *weight /= total);
        }
        Some(sum)
    }

    /// Returns the window of the sum of the `parts`. They are convolved in pairs, so that few
    /// windows are long.
    pub fn of_sum(mut parts: Vec<Self>, slack: f64, budget: &mut Budget) -> Option<Self> {
        while parts.len() > 1 {
            parts.sort_by_key(|part| part.weights.len());
            let sum = |pair: &[Self]| match pair {
                [left, right] => left.convolved(right, slack, budget),
                _ => Some(pair[0].clone()),
            };
            parts = parts.chunks(2).map(sum).collect::<Option<_>>()?;
        }
        parts.pop()
    }

    /// Returns the probability of 0, and the sum of the probabilities on one side, each multiplied
    /// by `e^(-fall × distance)`.
    pub fn tail(&self, upward: bool, fall: f64) -> [f64; 2] {
        let at = |x: i64| {
            usize::try_from(x - self.first)
                .ok()
                .and_then(|i| self.weights.get(i))
                .map_or(0.0, |w| *w)
        };
        let (furthest, sign) = if upward { (self.end() - 1, 1) } else { (-self.first, -1) };
        // The sum is taken in runs, since a rounded factor to the millionth power would lose
        // digits.
        const RUN: i64 = 256;
        let factor = (-fall).exp();
        let run = |start: i64| {
            let places = (start + 1..=furthest.min(start + RUN)).rev();
            places.fold(0.0, |sum, x| (sum + at(sign * x)) * factor) * (-fall * start as f64).exp()
        };
        [at(0), (0..furthest).step_by(RUN as usize).map(run).sum()]
    }
}

/// Returns the greatest common divisor, by Euclid's algorithm.
pub fn common_divisor(mut a: i64, mut b: i64) -> i64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a.abs()
}
