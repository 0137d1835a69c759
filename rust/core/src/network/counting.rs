//! Counting the ways to each sum of the term, along the paths.

use std::ops::Range;

use super::paths::Stage;
use crate::Watch;

/// A cell holds the ways to one sum at one node. One stage's cells may take up to 128 MB.
const MOST_CELLS: usize = 1 << 23;
/// The limit on the work of all the stages, in multiplications of `f64`.
const MOST_STEPS: usize = 4_000_000_000;

/// A count of ways.
pub trait Ways: Copy {
    const ZERO: Self;
    const ONE: Self;
    /// The cost of one multiplication, in multiplications of `f64`.
    const COST: usize;
    fn scaled(self, factor: f64) -> Self;
    fn plus_product(self, left: Self, right: Self) -> Self;
    /// Returns the log of its ratio to `other`, which is minus infinity if there are no ways.
    fn log_over(self, other: Self) -> f64;
}

impl Ways for f64 {
    const ZERO: Self = 0.0;
    const ONE: Self = 1.0;
    const COST: usize = 1;

    fn scaled(self, factor: f64) -> Self {
        self * factor
    }

    #[inline(always)]
    fn plus_product(self, left: Self, right: Self) -> Self {
        self + left * right
    }

    fn log_over(self, other: Self) -> f64 {
        (self / other).ln()
    }
}

/// A number from 1 to `UNIT`, times a power of `UNIT`, which cannot overflow.
#[derive(Clone, Copy)]
pub struct Wide(f64, i32);

/// 2^400.
const UNIT: f64 = f64::from_bits((1023 + 400) << 52);

impl Wide {
    #[inline(always)]
    fn new(value: f64, power: i32) -> Self {
        if value >= UNIT { Self(value * UNIT.recip(), power + 1) } else { Self(value, power) }
    }
}

impl Ways for Wide {
    const ZERO: Self = Self(0.0, i32::MIN / 4);
    const ONE: Self = Self(1.0, 0);
    const COST: usize = 4;

    fn scaled(self, factor: f64) -> Self {
        let value = self.0 * factor;
        if value < 1.0 { Self(value * UNIT, self.1 - 1) } else { Self::new(value, self.1) }
    }

    #[inline(always)]
    fn plus_product(self, left: Self, right: Self) -> Self {
        if left.0 == 0.0 {
            return self;
        }
        let term = Self::new(left.0 * right.0, left.1 + right.1);
        let (large, small) = if term.1 > self.1 { (term, self) } else { (self, term) };
        let shrink = match large.1 - small.1 {
            0 => 1.0,
            1 => UNIT.recip(),
            _ => 0.0,
        };
        Self::new(large.0 + small.0 * shrink, large.1)
    }

    fn log_over(self, other: Self) -> f64 {
        (self.0 / other.0).ln() + f64::from(self.1 - other.1) * UNIT.ln()
    }
}

/// A node's sums, and where their ways start among the cells.
#[derive(Clone)]
struct Span {
    sums: Range<i64>,
    start: usize,
}

impl Span {
    fn len(&self) -> usize {
        self.sums.end.saturating_sub(self.sums.start).max(0) as usize
    }
}

/// Returns each possible sum minus the `observed`, with the log of its ways relative to the
/// observed sum's.
pub fn ways_by_sum<W: Ways>(
    stages: &[Stage],
    observed: i64,
    watch: &Watch,
) -> Option<Vec<(f64, f64)>> {
    // The layout is checked first, so that a refusal comes before the work.
    let mut spans = vec![Span { sums: 0..1, start: 0 }];
    let mut steps = 0;
    for stage in stages {
        steps +=
            W::COST * stage.edges.iter().map(|edge| spans[edge.from as usize].len()).sum::<usize>();
        let (next, size) = laid_out(stage, &spans);
        if size > MOST_CELLS || steps > MOST_STEPS {
            return None;
        }
        spans = next;
    }
    let mut spans = vec![Span { sums: 0..1, start: 0 }];
    let mut cells = vec![W::ONE];
    for (index, stage) in stages.iter().enumerate() {
        let max_cases = stage.edges.iter().map(|edge| edge.cases as usize).max()?;
        let mut choices = vec![W::ONE];
        for cases in 0..max_cases {
            choices.push(choices[cases].scaled((stage.people - cases) as f64 / (cases + 1) as f64));
        }
        let (next, size) = laid_out(stage, &spans);
        let mut sums = vec![W::ZERO; size];
        for (step, edge) in stage.edges.iter().enumerate() {
            let from = &spans[edge.from as usize];
            let to = &next[edge.to as usize];
            let shift = from.sums.start + stage.value * i64::from(edge.cases) - to.sums.start;
            let ways = &cells[from.start..][..from.len()];
            for (sum, &ways) in sums[to.start + shift as usize..].iter_mut().zip(ways) {
                *sum = sum.plus_product(ways, choices[edge.cases as usize]);
            }
            if watch.stopped_by(step + index) {
                return None;
            }
        }
        (spans, cells) = (next, sums);
    }
    let first = spans[0].sums.start - observed;
    let observed_ways = *cells.get(-first as usize)?;
    let outcomes =
        cells.iter().zip(first..).map(|(ways, sum)| (sum as f64, ways.log_over(observed_ways)));
    Some(outcomes.filter(|outcome| outcome.1.is_finite()).collect())
}

/// Returns the spans after a stage, and how many cells they take.
fn laid_out(stage: &Stage, before: &[Span]) -> (Vec<Span>, usize) {
    let mut spans =
        vec![Span { sums: Range { start: i64::MAX, end: i64::MIN }, start: 0 }; stage.nodes];
    for edge in &stage.edges {
        let (from, shift) = (&before[edge.from as usize].sums, stage.value * i64::from(edge.cases));
        let to = &mut spans[edge.to as usize].sums;
        *to = to.start.min(from.start + shift)..to.end.max(from.end + shift);
    }
    let mut size = 0_usize;
    for span in &mut spans {
        span.start = size;
        size = size.saturating_add(span.len());
    }
    (spans, size)
}
