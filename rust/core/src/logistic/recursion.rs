//! The likelihood of a set with several cases, by the recursion of Gail, Lubin and Rubinstein (1981).
//!
//! The recursion works with probabilities, so nothing can overflow. Each subject is taken to be a
//! case independently, with odds shifted so that about the right number are cases, and the result
//! is conditioned on that number. Subject i adds `(z_i - p_i) x_i` to a sum S, whose cumulants are
//! the derivatives. One sweep from each end gives every subject's share in them, at a cost that is
//! linear, not quadratic, in the number of columns.

use std::ops::Range;

use super::matrix::{Products, Quad, add_scaled, dot, plus_scaled, scaled};
use super::sums::{Extra, Sums};
use crate::{Watch, roots};

/// This is added to a variance that may be 0, so that it can be divided by.
const LEAST_VARIANCE: f64 = 1e-300;
/// A product of chances is moved into its logarithm once it is this small, before it can underflow.
const LEAST_PRODUCT: f64 = 1e-280;

/// One set, with a row of `width` quads for each subject. Its `cases` come first.
#[derive(Clone, Copy)]
pub struct Set<'a> {
    pub rows: &'a [Quad],
    pub width: usize,
    pub cases: usize,
    pub repeats: f64,
}

impl<'a> Set<'a> {
    #[inline(always)]
    fn size(&self) -> usize {
        self.rows.len() / self.width
    }

    #[inline(always)]
    fn subjects(&self) -> std::slice::ChunksExact<'a, Quad> {
        self.rows.chunks_exact(self.width)
    }

    /// Fills `predictors` with each subject's linear predictor.
    #[inline(always)]
    pub fn predict(&self, coefficients: &[Quad], predictors: &mut Vec<f64>) {
        predictors.resize(self.size(), 0.0);
        for (predictor, row) in predictors.iter_mut().zip(self.subjects()) {
            *predictor = dot(row, coefficients);
        }
    }
}

/// Returns a distance from its mean that a count reaches with a chance below 1e-17, by Bernstein's
/// inequality.
fn reach(variance: f64) -> f64 {
    9.0 * variance.sqrt() + 27.0
}

/// Returns about how many numbers a set's tables hold, with `channels` for each count of cases.
pub fn table_size(size: f64, cases: f64, channels: usize) -> f64 {
    size * cases.min(2.0 * reach(cases * (1.0 - cases / size))) * channels as f64
}

/// A subject's chance of being a case, and of not being one.
#[derive(Clone, Copy)]
struct Chance(f64, f64);

impl Chance {
    #[inline(always)]
    fn new(log_odds: f64) -> Self {
        let small = (-log_odds.abs()).exp();
        let likely = (1.0 + small).recip();
        if log_odds > 0.0 { Self(likely, small * likely) } else { Self(small * likely, likely) }
    }
}

/// For each count of cases among some subjects: the chance of that count, and `E[S]` and `E[S'MS]`
/// over the outcomes with that count.
///
/// Count k is at index k + 1, so that the count below 0 has a place, and holds zeros.
#[derive(Clone, Default)]
struct Moments {
    chance: Vec<f64>,
    sum: Vec<Quad>,
    square: Vec<f64>,
    counts: Range<usize>,
    width: usize,
}

impl Moments {
    /// Sets the moments to those of no subjects. A `width` of 0 keeps no sums.
    fn reset(&mut self, cases: usize, width: usize) {
        (self.counts, self.width) = (1..2, width);
        for values in [&mut self.chance, &mut self.square] {
            values.clear();
            values.resize(cases + 2, 0.0);
        }
        self.sum.clear();
        self.sum.resize((cases + 2) * width, [0.0; 4]);
        self.chance[1] = 1.0;
    }

    #[inline(always)]
    fn sum_at(&self, index: usize) -> &[Quad] {
        &self.sum[index * self.width..][..self.width]
    }

    /// Adds a subject with the row `x`, keeping only `counts`. The squares are updated only if
    /// `metric_x`, which is `M x`, is given.
    #[inline(always)]
    fn absorb(
        &mut self,
        Chance(p, q): Chance,
        x: &[Quad],
        metric_x: Option<&[Quad]>,
        counts: Range<usize>,
    ) {
        let width = self.width;
        for k in counts.clone().rev() {
            let (same, fewer) = (self.chance[k], self.chance[k - 1]);
            if let Some(metric_x) = metric_x {
                let cross = dot(metric_x, self.sum_at(k - 1)) - dot(metric_x, self.sum_at(k));
                let diagonal = dot(metric_x, x) * (p * same + q * fewer);
                self.square[k] =
                    q * self.square[k] + p * self.square[k - 1] + p * q * (2.0 * cross + diagonal);
            }
            let (before, here) = self.sum[(k - 1) * width..(k + 1) * width].split_at_mut(width);
            let pull = p * q * (fewer - same);
            for ((here, before), x) in here.iter_mut().zip(&*before).zip(x) {
                *here = plus_scaled(plus_scaled(scaled(q, *here), p, *before), pull, *x);
            }
            self.chance[k] = q * same + p * fewer;
        }
        for k in self.counts.start..counts.start {
            (self.chance[k], self.square[k]) = (0.0, 0.0);
            self.sum[k * width..][..width].fill([0.0; 4]);
        }
        self.counts = counts;
    }
}

/// The [`Moments`] of the subjects after each one, cut to the counts kept.
#[derive(Default)]
struct Tails {
    all: Moments,
    /// Each subject's counts, and where they start in `all`.
    places: Vec<(Range<usize>, usize)>,
}

impl Tails {
    fn clear(&mut self, width: usize) {
        self.places.clear();
        self.all.reset(0, width);
    }

    #[inline(always)]
    fn push(&mut self, moments: &Moments) {
        let (counts, width) = (moments.counts.clone(), moments.width);
        self.places.push((counts.clone(), self.all.chance.len()));
        self.all.chance.extend_from_slice(&moments.chance[counts.clone()]);
        if width > 0 {
            self.all.square.extend_from_slice(&moments.square[counts.clone()]);
            self.all.sum.extend_from_slice(&moments.sum[counts.start * width..counts.end * width]);
        }
    }

    /// Returns the position in `all` of a count's `index`, for the subject with `after` others
    /// after it. A count that was not kept gets position 0, which holds zeros.
    #[inline(always)]
    fn find(&self, after: usize, index: usize) -> usize {
        let (counts, start) = &self.places[after];
        if counts.contains(&index) { start + index - counts.start } else { 0 }
    }
}

/// Space that the sets of a block reuse.
#[derive(Default)]
pub struct Recursion {
    chances: Vec<Chance>,
    rows: Vec<Quad>,
    moments: Moments,
    tails: Tails,
}

/// The counts to keep as subjects are taken in, as indices of [`Moments`].
struct Band {
    mean: f64,
    reach: f64,
    seen: usize,
    size: usize,
    cases: usize,
}

impl Band {
    /// Takes in one more subject, and returns the counts to keep.
    #[inline(always)]
    fn next(&mut self, Chance(p, _): Chance) -> Range<usize> {
        (self.mean, self.seen) = (self.mean + p, self.seen + 1);
        let fewest = (self.cases + self.seen)
            .saturating_sub(self.size)
            .max((self.mean - self.reach) as usize);
        let most = self.cases.min(self.seen).min((self.mean + self.reach) as usize);
        fewest + 1..most.max(fewest) + 2
    }
}

fn times(matrix: &[Vec<Quad>], x: &[Quad]) -> Vec<Quad> {
    let mut product = vec![[0.0; 4]; x.len()];
    product.as_flattened_mut().iter_mut().zip(matrix).for_each(|(entry, row)| *entry = dot(row, x));
    product
}

impl Recursion {
    /// Returns the log chance of the observed outcomes, and the variance of the number of cases. It
    /// also sets the chances, and centres the rows on their weighted mean, which keeps S small.
    #[inline(always)]
    fn prepare(&mut self, set: Set, predictors: &[f64]) -> (f64, f64) {
        let (size, cases) = (set.size() as f64, set.cases as f64);
        let (chances, mut shift) = (&mut self.chances, 0.0);
        let surplus = |at: f64| {
            shift = at;
            chances.clear();
            chances.extend(predictors.iter().map(|predictor| Chance::new(predictor + at)));
            let (mean, variance) =
                chances.iter().fold((0.0, 0.0), |(m, v), Chance(p, q)| (m + p, v + p * q));
            (if (mean - cases).abs() < 0.5 { 0.0 } else { mean - cases }, variance + LEAST_VARIANCE)
        };
        roots::newton(
            surplus,
            (cases / (size - cases)).ln() - predictors.iter().sum::<f64>() / size,
            1.0,
        );

        let (mut log_chance, mut product, mut variance) = (0.0, 1.0, LEAST_VARIANCE);
        let mut centre = vec![[0.0; 4]; set.width];
        for (index, ((row, predictor), Chance(p, q))) in
            set.subjects().zip(predictors).zip(&self.chances).enumerate()
        {
            // The smaller chance is the larger times e^-|log odds|, which cannot underflow as a log.
            log_chance +=
                (if index < set.cases { predictor + shift } else { -predictor - shift }).min(0.0);
            product *= p.max(*q);
            if product < LEAST_PRODUCT {
                (log_chance, product) = (log_chance + product.ln(), 1.0);
            }
            variance += p * q;
            add_scaled(&mut centre, p * q, row);
        }
        self.rows.clear();
        self.rows.extend_from_slice(set.rows);
        for row in self.rows.chunks_exact_mut(set.width) {
            add_scaled(row, -variance.recip(), &centre);
        }
        (log_chance + product.ln(), variance)
    }

    /// Adds one set to the sums. Its information is complete only once `products` is flushed.
    #[inline(always)]
    pub fn add(
        &mut self,
        (sums, products): (&mut Sums, &mut Products),
        set: Set,
        predictors: &[f64],
        extra: Extra,
        watch: &Watch,
    ) {
        let (log_chance, variance) = self.prepare(set, predictors);
        let Self { chances, rows, moments, tails } = self;
        let (size, cases, width) = (set.size(), set.cases, set.width);
        let metric = if let Extra::Skew(matrix) = extra { Some(matrix) } else { None };
        let band = || Band { mean: 0.0, reach: reach(variance), seen: 0, size, cases };
        let subjects = || chances.iter().copied().zip(rows.chunks_exact(width)).enumerate();
        // A wide model is slow enough to check for an interruption after every subject.
        let abandoned = |index| if width > 8 { watch.stopped() } else { watch.stopped_by(index) };

        let (mut counts, tail_width) = (band(), if metric.is_some() { width } else { 0 });
        moments.reset(cases, tail_width);
        tails.clear(tail_width);
        for (index, (chance, x)) in subjects().rev() {
            if abandoned(index) {
                return;
            }
            tails.push(moments);
            moments.absorb(
                chance,
                x,
                metric.map(|matrix| times(matrix, x)).as_deref(),
                counts.next(chance),
            );
        }
        let share = moments.chance[cases + 1].recip();
        sums.log_likelihood += set.repeats * (log_chance + share.ln());

        // For the skew, S starts at minus its mean, so that its moments are central.
        let (mut mean, mut earlier) = (vec![[0.0; 4]; width], vec![[0.0; 4]; width]);
        add_scaled(&mut earlier, -share, moments.sum_at(cases + 1));
        let square = moments.square[cases + 1] * share;
        moments.reset(cases, width);
        let (mut spread, mut score) = (0.0, vec![[0.0; 4]; width]);
        if let Some(matrix) = metric {
            moments.square[1] = dot(&times(matrix, &earlier), &earlier);
            moments.sum[width..2 * width].copy_from_slice(&earlier);
            spread = square - moments.square[1];
        }
        let mut counts = band();
        for (index, (chance @ Chance(p, q), x)) in subjects() {
            if abandoned(index) {
                return;
            }
            // With k - 1 cases so far, the later subjects must supply the first count if this
            // subject is a case, and the second if not.
            let later_counts = |k: usize| {
                [cases + 1 - k, cases + 2 - k].map(|count| tails.find(size - 1 - index, count))
            };
            let (weight, mut excess) = (p * q * share, 0.0);
            earlier.fill([0.0; 4]);
            for k in moments.counts.clone() {
                let [if_case, if_not] = later_counts(k);
                let lever = weight * (tails.all.chance[if_case] - tails.all.chance[if_not]);
                excess += lever * moments.chance[k];
                add_scaled(&mut earlier, lever, moments.sum_at(k));
            }
            // Now `excess` is E[z - p], and `earlier` is E[(z - p) S] over the subjects before.
            let metric_x = metric.map(|matrix| times(matrix, x));
            if let (Some(matrix), Some(metric_x)) = (metric, &metric_x) {
                let squares = moments.counts.clone().map(|k| {
                    let ([if_case, if_not], metric_sum) =
                        (later_counts(k), times(matrix, moments.sum_at(k)));
                    let square = |place, step| {
                        joint_square(
                            (moments, k),
                            (&tails.all, place),
                            &metric_sum,
                            (x, metric_x),
                            step,
                        )
                    };
                    square(if_case, q) - square(if_not, -p)
                });
                add_scaled(&mut score, weight * squares.sum::<f64>() - excess * spread, x);
            } else {
                let residual = if index < cases { q - excess } else { -p - excess };
                add_scaled(&mut score, residual, x);
                add_scaled(&mut mean, excess, x);
                add_scaled(&mut earlier, 0.5 * (p * q + (q - p) * excess), x);
                if let Extra::Nothing = extra {
                    products.add(&mut sums.information, set.repeats, x, &earlier);
                    products.add(&mut sums.information, set.repeats, &earlier, x);
                }
            }
            moments.absorb(chance, x, metric_x.as_deref(), counts.next(chance));
        }
        add_scaled(&mut sums.score, set.repeats, &score);
        match extra {
            Extra::ScoreProducts => {
                products.add(&mut sums.information, set.repeats, &score, &score)
            }
            _ => products.add(&mut sums.information, -set.repeats, &mean, &mean),
        }
    }
}

/// Returns E[S'MS] over the outcomes with one count before a subject and one count after, where the
/// subject adds `step * x` to S. `metric_sum` is M times the sum before.
fn joint_square(
    (before, k): (&Moments, usize),
    (after, place): (&Moments, usize),
    metric_sum: &[Quad],
    (x, metric_x): (&[Quad], &[Quad]),
    step: f64,
) -> f64 {
    let (chance_before, chance_after) = (before.chance[k], after.chance[place]);
    let linear =
        chance_after * dot(metric_sum, x) + chance_before * dot(metric_x, after.sum_at(place));
    before.square[k] * chance_after
        + chance_before * after.square[place]
        + 2.0 * dot(metric_sum, after.sum_at(place))
        + step * (2.0 * linear + step * chance_before * chance_after * dot(metric_x, x))
}
