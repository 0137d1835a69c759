//! A set's cases as independent trials, given their total.
//!
//! Conditioning on the total is a short sum round the unit circle. At each point of the circle the
//! members are independent again, with complex chances, so a moment needs only the members that it
//! concerns.

use std::f64::consts::TAU;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::saddle::Height;
use crate::logistic::columns::lanes;
use crate::roots;
use crate::simd::{ComplexLanes, Lanes, MAX_LANES, Real, narrow_arch};
use crate::trend::bernstein;

/// Minus the log of what the sum may leave out. The sum then needs at most `N` points.
const NEGLIGIBLE: f64 = 22.0;
const N: usize = 16;

/// A complex number for each point of the upper half of the circle.
pub type Points = ComplexLanes<N>;

impl Points {
    /// Returns the sum of the real parts. Over the whole circle, the imaginary parts cancel.
    #[inline(always)]
    pub fn total(&self) -> f64 {
        let mut sums = [0.0; 4];
        for quad in self.re.as_chunks::<4>().0 {
            (0..4).for_each(|lane| sums[lane] += quad[lane]);
        }
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }

    /// Returns the complex chance, at each point, of a member whose real chance is `p`. `self` must
    /// hold the points themselves.
    #[inline(always)]
    pub fn chances(&self, p: f64) -> Self {
        let (mut chances, q) = (Self::ZERO, 1.0 - p);
        for k in 0..N {
            let share = p / (p * p + q * q + 2.0 * p * q * self.re[k]);
            (chances.re[k], chances.im[k]) = (share * (q * self.re[k] + p), share * q * self.im[k]);
        }
        chances
    }
}

/// Returns the points, and each point's share of the mean round the circle, rotated back by the
/// number of `cases`.
///
/// There are enough points to separate the total from any other that could occur, by Bernstein's
/// bound. Their number is odd, so that none is at π. Past the last point that is kept, the terms
/// are negligible.
pub fn circle(chances: &[f64], cases: f64) -> [Points; 2] {
    let variance: f64 = chances.iter().map(|p| p * (1.0 - p)).sum();
    let reach = bernstein(variance, NEGLIGIBLE);
    let points = reach.min(cases.max(chances.len() as f64 - cases) + 1.0).ceil() as usize | 1;
    let (mut turns, mut shares) = (Points::ZERO.scaled_plus(0.0, 1.0), Points::ZERO);
    let (step, back) = (TAU / points as f64, -(cases % points as f64));
    let [step, back] = [step, step * back].map(Complex64::cis);
    let (mut turn, mut share) = (step.powi(0), step.powi(0) / points as f64);
    for k in 0..N.min(points.div_ceil(2)) {
        // The product of the members' factors is at most e to minus this.
        if variance * (1.0 - turn.re) > NEGLIGIBLE {
            break;
        }
        let both_halves = if k == 0 { 1.0 } else { 2.0 };
        (turns.re[k], turns.im[k]) = (turn.re, turn.im);
        (shares.re[k], shares.im[k]) = (both_halves * share.re, both_halves * share.im);
        (turn, share) = (turn * step, share * back);
    }
    [turns, shares]
}

/// Returns the shift in all the log odds at which about `cases` cases are expected, and fills
/// `chances` with the chances after that shift.
pub fn balanced(log_odds: &[f64], cases: f64, chances: &mut Vec<f64>) -> f64 {
    let excess = |base: f64| {
        chances.clear();
        chances.extend(log_odds);
        chances.resize(log_odds.len().next_multiple_of(MAX_LANES), 0.0);
        narrow_arch().dispatch(Chances(chances, base));
        chances.truncate(log_odds.len());
        let (mean, variance) = chances.iter().fold((0.0, 0.0), |(a, b), p| (a + p, b + p - p * p));
        (if (mean - cases).abs() < 0.3 { 0.0 } else { mean - cases }, variance.max(1e-300))
    };
    roots::newton(excess, 0.0, 1.0)
}

/// Calculates, given the total, each member's chance of being a case, and the covariance of its
/// outcome with the cases' sum of `values`. The members come in whole vectors, padded with chances
/// of 0.
pub struct Conditioned<'a> {
    pub circle: [Points; 2],
    pub values: &'a [f64],
    /// On entry, these are the chances as independent trials.
    pub chances: &'a mut [f64],
    pub covariances: &'a mut [f64],
}

impl WithSimd for Conditioned<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { circle: [turns, shares], values, chances, covariances }, count) =
            (self, Lanes::<S>::COUNT);
        let (zero, one) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 1.0));
        let points = (0..N).take_while(|&k| shares.re[k] != 0.0 || shares.im[k] != 0.0).count();
        // These hold each point's weight, and the mean of the cases' sum there.
        let (mut weights, mut sums) = ([Complex64::ZERO; N], [Complex64::ZERO; N]);
        for k in 0..points {
            let (mut product, mut sum) = ([one, zero], [zero; 2]);
            for (p, value) in lanes(simd, chances).zip(lanes(simd, values)) {
                let factor = [p * (turns.re[k] - 1.0) + 1.0, p * turns.im[k]];
                product = times(product, factor);
                let trial = complex_chance(p, factor);
                sum = [value.times_plus(trial[0], sum[0]), value.times_plus(trial[1], sum[1])];
            }
            let parts = product[0].values().iter().zip(product[1].values());
            let share = Complex64::new(shares.re[k], shares.im[k]);
            weights[k] = parts.fold(share, |weight, (&re, &im)| weight * Complex64::new(re, im));
            sums[k] = Complex64::new(sum[0].total(), sum[1].total());
        }
        let total: f64 = weights.iter().map(|weight| weight.re).sum();
        weights.iter_mut().for_each(|weight| *weight /= total);
        let mean: f64 = weights.iter().zip(&sums).map(|(weight, sum)| (weight * sum).re).sum();
        sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum = weight * (*sum - mean));
        let members = chances.chunks_exact_mut(count).zip(covariances.chunks_exact_mut(count));
        for ((chances, covariances), value) in members.zip(lanes(simd, values)) {
            let (p, [mut chance, mut square, mut with_sum]) =
                (Lanes::load(simd, chances), [zero; 3]);
            for k in 0..points {
                let trial = complex_chance(p, [p * (turns.re[k] - 1.0) + 1.0, p * turns.im[k]]);
                chance = chance + real_part(trial, weights[k]);
                square = square + real_part(times(trial, trial), weights[k]);
                with_sum = with_sum + real_part(trial, sums[k]);
            }
            chance.store(chances);
            value.times_plus(chance - square, with_sum).store(covariances);
        }
    }
}

#[inline(always)]
fn times<R: Real>([a, b]: [R; 2], [c, d]: [R; 2]) -> [R; 2] {
    [a.times_plus(c, -(b * d)), a.times_plus(d, b * c)]
}

/// Returns the real part of the product.
#[inline(always)]
fn real_part<R: Real>([re, im]: [R; 2], other: Complex64) -> R {
    re.times_plus(re.constant(other.re), im * -other.im)
}

/// Returns the same as [`Points::chances`], from the member's factor q + pt at the point t.
#[inline(always)]
fn complex_chance<R: Real>(p: R, [re, im]: [R; 2]) -> [R; 2] {
    let share = (p - 1.0) / re.times_plus(re, im * im);
    [share.times_plus(re, p.constant(1.0)), -(share * im)]
}

/// A set's members, with its cases first, as they move along some direction.
pub struct Moving {
    log_odds: Vec<f64>,
    rates: Vec<f64>,
    cases: usize,
}

/// Returns the log likelihood of some sets, each with its repeats, and its derivatives.
pub fn height(sets: &[(Moving, f64)], place: f64) -> Height {
    let (mut sum, mut spare) = (Height::default(), Default::default());
    for (set, repeats) in sets {
        let of_set = set.at(place, &mut spare);
        sum.rise += repeats * of_set.rise;
        sum.slope += repeats * of_set.slope;
        sum.curvature += repeats * of_set.curvature;
    }
    sum
}

/// Calculates the chance of the total, and that chance times each of the first two moments of the
/// cases' sum of rates.
struct Round<'a>([Points; 2], &'a [f64], &'a [f64]);

impl WithSimd for Round<'_> {
    type Output = [f64; 3];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 3] {
        let (Self([turns, shares], chances, rates), zero) = (self, Lanes::splat(simd, 0.0));
        let mut sums = [0.0; 3];
        // One vector of points is taken at a time, so that it stays in registers.
        for at in (0..N).step_by(Lanes::<S>::COUNT) {
            if shares.re[at] == 0.0 && shares.im[at] == 0.0 {
                break;
            }
            let load = |points: &Points| {
                [&points.re, &points.im].map(|part| Lanes::load(simd, &part[at..]))
            };
            let [cosine, sine] = load(&turns);
            // These are the generating function and its first two derivatives.
            let mut terms = [load(&shares), [zero; 2], [zero; 2]];
            for (&p, &rate) in chances.iter().zip(rates) {
                let [p, q, rate] =
                    [Lanes::splat(simd, p), Lanes::splat(simd, 1.0 - p), Lanes::splat(simd, rate)];
                let (re, im) = (cosine * p, sine * p);
                // This is what each term becomes if the member is a case, before the rotation.
                let mut as_a_case = terms;
                for part in 0..2 {
                    as_a_case[1][part] = terms[0][part].times_plus(rate, terms[1][part]);
                    as_a_case[2][part] =
                        (as_a_case[1][part] + terms[1][part]).times_plus(rate, terms[2][part]);
                }
                for (term, [x, y]) in terms.iter_mut().zip(as_a_case) {
                    *term = [
                        x.times_plus(re, y.times_plus(-im, term[0] * q)),
                        y.times_plus(re, x.times_plus(im, term[1] * q)),
                    ];
                }
            }
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term[0].total());
        }
        sums
    }
}

/// Turns log odds, shifted by the base, into chances, in whole vectors.
struct Chances<'a>(&'a mut [f64], f64);

impl WithSimd for Chances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        for run in self.0.chunks_exact_mut(Lanes::<S>::COUNT) {
            let against = (-Lanes::load(simd, run) - self.1).min(Lanes::splat(simd, 700.0));
            (against.exp() + 1.0).recip().store(run);
        }
    }
}

impl Moving {
    pub fn new(log_odds: Vec<f64>, mut rates: Vec<f64>, cases: usize) -> Self {
        // Given the total, the mean of the rates changes only how far the odds must be shifted
        // back.
        let mean = rates.iter().sum::<f64>() / rates.len() as f64;
        rates.iter_mut().for_each(|rate| *rate -= mean);
        Self { log_odds, rates, cases }
    }

    /// Returns the same as [`Self::at`] for a set with one case, which needs no circle.
    fn with_one_case(&self, log_odds: &[f64]) -> Height {
        let highest = log_odds.iter().fold(f64::NEG_INFINITY, |highest, &logit| highest.max(logit));
        let [mut total, mut first, mut second] = [0.0; 3];
        for (logit, rate) in log_odds.iter().zip(&self.rates) {
            let (odds, lead) = ((logit - highest).exp(), self.rates[0] - rate);
            (total, first, second) =
                (total + odds, first + odds * lead, second + odds * lead * lead);
        }
        let slope = first / total;
        let curvature = (second / total - slope * slope).max(0.0);
        Height { rise: log_odds[0] - highest - total.ln(), slope, curvature }
    }

    /// Returns the log likelihood at that `place`, and its derivatives.
    fn at(&self, place: f64, [log_odds, chances]: &mut [Vec<f64>; 2]) -> Height {
        log_odds.clear();
        log_odds.extend(
            self.log_odds.iter().zip(&self.rates).map(|(logit, rate)| logit + place * rate),
        );
        if self.cases == 1 {
            return self.with_one_case(log_odds);
        }
        let cases = self.cases as f64;
        let base = balanced(log_odds, cases, chances);
        // The likelihood as independent trials is built from the chance of each member's likelier
        // outcome.
        let (mut independent, mut product) = (0.0, 1.0);
        for (member, (logit, p)) in log_odds.iter().zip(&*chances).enumerate() {
            independent += if member < self.cases { logit + base } else { -logit - base }.min(0.0);
            product *= p.max(1.0 - p);
            if product < 1e-200 {
                (independent, product) = (independent + f64::ln(product), 1.0);
            }
        }
        let [chance, first, second] =
            narrow_arch().dispatch(Round(circle(chances, cases), chances, &self.rates));
        let mean = first / chance;
        Height {
            rise: independent + product.ln() - chance.ln(),
            slope: self.rates[..self.cases].iter().sum::<f64>() - mean,
            curvature: (second / chance - mean * mean).max(0.0),
        }
    }
}
