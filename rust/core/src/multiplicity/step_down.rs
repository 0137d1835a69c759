//! The counts of Westfall and Young's step-down method, from rows that come in any order.
//!
//! Rows are ranked by their observed p-values. A shuffle counts against the row of rank k if some
//! row of rank r ≥ k has a shuffled p-value of at most row k's observed one. So each shuffled
//! p-value reaches a span of ranks that ends at its own, and a shuffle needs only the union of its
//! spans, which is seldom more than a few.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

pub struct StepDown {
    observed: Vec<f64>,
    shuffles: usize,
    /// Each thread adds to one of these, and they are joined at the end.
    spare: Mutex<Vec<Reached>>,
}

pub struct Exceeded {
    /// For each rank, how many shuffles count against it.
    pub counts: Vec<u64>,
    /// Each shuffle's smallest p-value.
    pub least: Vec<f64>,
}

/// The ranks that each shuffle has reached so far.
pub(super) struct Reached {
    spans: Vec<Vec<Range<u32>>>,
    least: Vec<f64>,
    /// For a rank below `ends`, a p-value over `limits` adds nothing.
    ends: Vec<u32>,
    limits: Vec<f64>,
}

/// Takes the shuffled p-values of one row.
pub(super) struct OfRow<'a> {
    reached: &'a mut Reached,
    observed: &'a [f64],
    rank: u32,
}

impl OfRow<'_> {
    /// Returns the largest p-value that can matter.
    #[inline(always)]
    pub fn limit(&self, shuffle: usize) -> f64 {
        let limit = self.reached.limits[shuffle];
        match self.rank < self.reached.ends[shuffle] {
            true => limit,
            false => limit.max(self.observed[self.rank as usize]),
        }
    }

    #[inline(always)]
    pub fn add(&mut self, shuffle: usize, p_value: f64) {
        if p_value <= self.limit(shuffle) {
            self.record(shuffle, p_value);
        }
    }

    #[cold]
    fn record(&mut self, shuffle: usize, p_value: f64) {
        let Reached { spans, least, ends, limits } = &mut *self.reached;
        let start = self.observed.partition_point(|&observed| observed < p_value) as u32;
        join(&mut spans[shuffle], start..self.rank + 1);
        least[shuffle] = least[shuffle].min(p_value);
        let widest = spans[shuffle].iter().max_by_key(|span| span.len()).unwrap_or(&(0..0));
        let below = widest.start.checked_sub(1).map_or(0.0, |rank| self.observed[rank as usize]);
        (ends[shuffle], limits[shuffle]) = (widest.end, below.max(least[shuffle].next_down()));
    }
}

/// Adds a span to some that are in order and apart.
fn join(spans: &mut Vec<Range<u32>>, new: Range<u32>) {
    if new.is_empty() {
        return;
    }
    let met = spans.partition_point(|span| span.end < new.start)
        ..spans.partition_point(|span| span.start <= new.end);
    let whole = spans[met.clone()].iter().fold(new, |x, y| x.start.min(y.start)..x.end.max(y.end));
    spans.splice(met, [whole]);
}

impl StepDown {
    /// `observed` must rise. A shuffled p-value that equals one of them counts against it.
    pub fn new(observed: Vec<f64>, shuffles: usize) -> Self {
        Self { observed, shuffles, spare: Mutex::default() }
    }

    /// Returns whether these are ranks and shuffles of this screen.
    pub fn has(&self, rank: usize, shuffles: &Range<usize>) -> bool {
        rank < self.observed.len() && shuffles.end <= self.shuffles
    }

    fn spare(&self) -> MutexGuard<'_, Vec<Reached>> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets `work` add the p-values of the row of that rank.
    pub(super) fn with_row<T>(&self, rank: usize, work: impl FnOnce(&mut OfRow) -> T) -> T {
        let spare = self.spare().pop();
        let mut reached = spare.unwrap_or_else(|| Reached {
            spans: vec![Vec::new(); self.shuffles],
            least: vec![1.0; self.shuffles],
            ends: vec![0; self.shuffles],
            limits: vec![1.0; self.shuffles],
        });
        let (observed, rank) = (&self.observed[..], rank as u32);
        let result = work(&mut OfRow { reached: &mut reached, observed, rank });
        self.spare().push(reached);
        result
    }

    /// Adds one row's p-values in the shuffles from `first` on.
    pub fn add(&self, rank: usize, first: usize, p_values: &[f64]) {
        self.with_row(rank, |row| (first..).zip(p_values).for_each(|(at, &p)| row.add(at, p)));
    }

    pub fn exceeded(&self) -> Exceeded {
        let (parts, mut changes) = (self.spare(), vec![0_i64; self.observed.len() + 1]);
        for shuffle in 0..self.shuffles {
            let mut spans = Vec::new();
            let of_parts = parts.iter().flat_map(|part| &part.spans[shuffle]);
            of_parts.for_each(|span| join(&mut spans, span.clone()));
            for span in spans {
                changes[span.start as usize] += 1;
                changes[span.end as usize] -= 1;
            }
        }
        let counts = changes[..self.observed.len()].iter().scan(0, |count, change| {
            *count += change;
            Some(*count as u64)
        });
        let least = |shuffle| parts.iter().map(|part| part.least[shuffle]).fold(1.0, f64::min);
        Exceeded { counts: counts.collect(), least: (0..self.shuffles).map(least).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::Stream;

    #[test]
    fn rows_in_any_order_give_the_counts_of_the_definition() {
        let mut stream = Stream::new(2, 0);
        let mut draw = |count| (0..count).map(|_| f64::from(stream.below(40)) / 39.0).collect();
        let mut observed: Vec<f64> = draw(30);
        observed.sort_by(f64::total_cmp);
        let shuffled: Vec<Vec<f64>> = (0..30).map(|_| draw(200)).collect();
        let step_down = StepDown::new(observed.clone(), 200);
        (0..30).map(|x| 7 * x % 30).for_each(|rank| step_down.add(rank, 0, &shuffled[rank]));

        let least =
            |rank: usize, at: usize| shuffled[rank..].iter().map(|x| x[at]).fold(1.0, f64::min);
        let count = |rank| (0..200).filter(|&at| least(rank, at) <= observed[rank]).count() as u64;
        let exceeded = step_down.exceeded();
        assert!((0..30).map(count).eq(exceeded.counts));
        assert!((0..200).map(|at| least(0, at)).eq(exceeded.least));
    }
}
