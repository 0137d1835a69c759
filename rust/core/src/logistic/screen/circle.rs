//! A set's cases as independent trials, given their total.
//!
//! That condition is a short sum round the circle. At each point of it the members are independent
//! again, with complex chances, so a moment needs only the members that it concerns.

use std::f64::consts::TAU;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use super::saddle::Height;
use crate::logistic::columns::lanes;
use crate::roots;
use crate::simd::{Lanes, MAX_LANES, Real, narrow_arch};

/// Minus the log of what the sum may leave out. It then needs at most `N` points.
const NEGLIGIBLE: f64 = 22.0;
const N: usize = 16;

/// A complex number for each point of the upper half of the circle.
#[derive(Clone, Copy)]
pub struct Points {
    re: [f64; N],
    im: [f64; N],
}

impl Points {
    pub const ZERO: Self = Self { re: [0.0; N], im: [0.0; N] };

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::ZERO;
        for k in 0..N {
            product.re[k] = self.re[k] * other.re[k] - self.im[k] * other.im[k];
            product.im[k] = self.re[k] * other.im[k] + self.im[k] * other.re[k];
        }
        product
    }

    /// `factor * self + term`.
    #[inline(always)]
    pub fn scaled(&self, factor: f64, term: f64) -> Self {
        let mut found = Self::ZERO;
        for k in 0..N {
            (found.re[k], found.im[k]) = (factor * self.re[k] + term, factor * self.im[k]);
        }
        found
    }

    #[inline(always)]
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let mut sum = Self::ZERO;
        for k in 0..N {
            sum.re[k] = self.re[k] + factor * other.re[k];
            sum.im[k] = self.im[k] + factor * other.im[k];
        }
        sum
    }

    /// Over the whole circle, the imaginary parts cancel.
    #[inline(always)]
    pub fn total(&self) -> f64 {
        let mut sums = [0.0; 4];
        for quad in self.re.as_chunks::<4>().0 {
            (0..4).for_each(|lane| sums[lane] += quad[lane]);
        }
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }

    /// If these are the points themselves: at each, the chance of one whose real chance is `p`.
    #[inline(always)]
    pub fn chances(&self, p: f64) -> Self {
        let (mut found, q) = (Self::ZERO, 1.0 - p);
        for k in 0..N {
            let share = p / (p * p + q * q + 2.0 * p * q * self.re[k]);
            (found.re[k], found.im[k]) = (share * (q * self.re[k] + p), share * q * self.im[k]);
        }
        found
    }
}

/// The points; and each one's share of the mean round the circle, turned back by the `cases`.
///
/// They are enough to part the total from any other that could occur, by Bernstein's bound, and an
/// odd number, so that none is at π. Past the last that is kept, the terms are negligible.
pub fn circle(chances: &[f64], cases: f64) -> [Points; 2] {
    let variance: f64 = chances.iter().map(|p| p * (1.0 - p)).sum();
    let reach = NEGLIGIBLE / 3.0 + (NEGLIGIBLE * (NEGLIGIBLE / 9.0 + 2.0 * variance)).sqrt();
    let points = reach.min(cases.max(chances.len() as f64 - cases) + 1.0).ceil() as usize | 1;
    let (mut turns, mut shares) = (Points::ZERO.scaled(0.0, 1.0), Points::ZERO);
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

/// Fills `chances` from these log odds, all moved so that about `cases` are expected; and returns
/// how far they were moved.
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

/// Given the total: each member's chance of being a case, and the covariance of its being one with
/// the cases' sum of `values`. The members come in whole vectors, padded with chances of 0.
pub struct Conditioned<'a> {
    pub circle: [Points; 2],
    pub values: &'a [f64],
    /// As independent trials on the way in.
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
        // At each point: its weight, and the mean of the cases' sum.
        let (mut weights, mut sums) = ([Complex64::ZERO; N], [Complex64::ZERO; N]);
        for k in 0..points {
            let (mut product, mut sum) = ([one, zero], [zero; 2]);
            for (p, value) in lanes(simd, chances).zip(lanes(simd, values)) {
                let factor = [p * (turns.re[k] - 1.0) + 1.0, p * turns.im[k]];
                product = times(product, factor);
                let own = complex_chance(p, factor);
                sum = [value.times_plus(own[0], sum[0]), value.times_plus(own[1], sum[1])];
            }
            let parts = product[0].values().iter().zip(product[1].values());
            let share = Complex64::new(shares.re[k], shares.im[k]);
            weights[k] = parts.fold(share, |all, (&re, &im)| all * Complex64::new(re, im));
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
                let own = complex_chance(p, [p * (turns.re[k] - 1.0) + 1.0, p * turns.im[k]]);
                chance = chance + real_part(own, weights[k]);
                square = square + real_part(times(own, own), weights[k]);
                with_sum = with_sum + real_part(own, sums[k]);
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

/// Of the product.
#[inline(always)]
fn real_part<R: Real>([re, im]: [R; 2], other: Complex64) -> R {
    re.times_plus(re.constant(other.re), im * -other.im)
}

/// As [`Points::chances`], from the member's factor q + pt at the point t.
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

/// The likelihood of some sets, each with its repeats.
pub fn height(sets: &[(Moving, f64)], place: f64) -> Height {
    let (mut sum, mut spare) = (Height::default(), Default::default());
    for (set, repeats) in sets {
        let own = set.at(place, &mut spare);
        sum.rise += repeats * own.rise;
        sum.slope += repeats * own.slope;
        sum.curvature += repeats * own.curvature;
    }
    sum
}

/// The chance of the total, and that times the first two moments of the cases' sum of rates.
struct Round<'a>([Points; 2], &'a [f64], &'a [f64]);

impl WithSimd for Round<'_> {
    type Output = [f64; 3];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 3] {
        let (Self([turns, shares], chances, rates), zero) = (self, Lanes::splat(simd, 0.0));
        let mut sums = [0.0; 3];
        // A vector of points at a time, which stays in registers.
        for at in (0..N).step_by(Lanes::<S>::COUNT) {
            if shares.re[at] == 0.0 && shares.im[at] == 0.0 {
                break;
            }
            let load = |points: &Points| {
                [&points.re, &points.im].map(|part| Lanes::load(simd, &part[at..]))
            };
            let [cosine, sine] = load(&turns);
            // The generating function and its first two derivatives.
            let mut terms = [load(&shares), [zero; 2], [zero; 2]];
            for (&p, &rate) in chances.iter().zip(rates) {
                let [p, q, rate] =
                    [Lanes::splat(simd, p), Lanes::splat(simd, 1.0 - p), Lanes::splat(simd, rate)];
                let (re, im) = (cosine * p, sine * p);
                // What each becomes if this member is a case, before the turn.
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

/// Each one's chance from its log odds and the base, in whole vectors.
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
        // Given the total, their mean changes nothing but how far the odds must be moved back.
        let mean = rates.iter().sum::<f64>() / rates.len() as f64;
        rates.iter_mut().for_each(|rate| *rate -= mean);
        Self { log_odds, rates, cases }
    }

    /// As [`Self::at`], where no circle is needed.
    fn with_one_case(&self, log_odds: &[f64]) -> Height {
        let highest = log_odds.iter().fold(f64::NEG_INFINITY, |highest, &own| highest.max(own));
        let [mut total, mut first, mut second] = [0.0; 3];
        for (own, rate) in log_odds.iter().zip(&self.rates) {
            let (odds, lead) = ((own - highest).exp(), self.rates[0] - rate);
            (total, first, second) =
                (total + odds, first + odds * lead, second + odds * lead * lead);
        }
        let slope = first / total;
        let curvature = (second / total - slope * slope).max(0.0);
        Height { rise: log_odds[0] - highest - total.ln(), slope, curvature }
    }

    /// The log likelihood at that `place`, and its derivatives.
    fn at(&self, place: f64, [log_odds, chances]: &mut [Vec<f64>; 2]) -> Height {
        log_odds.clear();
        log_odds
            .extend(self.log_odds.iter().zip(&self.rates).map(|(own, rate)| own + place * rate));
        if self.cases == 1 {
            return self.with_one_case(log_odds);
        }
        let cases = self.cases as f64;
        let base = balanced(log_odds, cases, chances);
        // The likelihood as independent trials, by each one's likelier outcome.
        let (mut independent, mut product) = (0.0, 1.0);
        for (member, (own, p)) in log_odds.iter().zip(&*chances).enumerate() {
            independent += if member < self.cases { own + base } else { -own - base }.min(0.0);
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
