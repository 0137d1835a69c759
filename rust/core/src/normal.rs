//! The standard normal distribution's tails, in logs.

use pulp::{Simd, WithSimd};

use crate::Alternative;
use crate::simd::{EXP_LIMIT, Lanes, MAX_LANES, Mask, Real, arch_for, polynomial};

/// With t = 3 / (3 + z), the log of the tail above z ≥ 0 is `ln t - z²/2` plus this polynomial in
/// 2t - 1. It is the Chebyshev fit of that remainder, and is accurate to 1e-15. A library's `erfc`
/// underflows, and takes longer than all the rest of a Wald interval.
const REMAINDER: [f64; 28] = [
    -1.4145790409504042,
    0.6985919295826191,
    0.07147343255220545,
    -0.04192790611003574,
    -0.014978965396846379,
    0.006896222189255748,
    0.0033595824969595003,
    -0.001779676096905201,
    -0.0007466865030290415,
    0.0005589562583631181,
    0.00013409344215604095,
    -0.00017953978981690235,
    -5.7140975356398725e-06,
    5.2361488317253314e-05,
    -9.901884211119739e-06,
    -1.2284679292054131e-05,
    5.790232825181552e-06,
    1.744120250609796e-06,
    -1.9746855571843664e-06,
    1.37118915543988e-07,
    4.3047704463523723e-07,
    -1.6416415174560785e-07,
    -4.480774792873071e-08,
    4.679905285654477e-08,
    -3.2488076073216868e-09,
    -6.337569985743847e-09,
    1.1565844565877842e-09,
    2.7741601924428925e-10,
];

/// A statistic nearer to 0 than this has a two-sided p-value of exactly 1. The error of the fit
/// could otherwise put it above 1.
const NEAR_ZERO: f64 = 1e-14;
/// Logs of this size or more go to the standard library's `exp`. It is a little below
/// [`EXP_LIMIT`].
const LARGEST_IN_LANES: f64 = 700.0;

#[inline(always)]
fn log_upper_tail<R: Real>(z: R) -> R {
    let t = (z.abs() + 3.0).recip() * 3.0;
    let smaller = t.ln() + polynomial(t * 2.0 - 1.0, REMAINDER) - z * z * 0.5;
    let negative = z.under(0.0);
    if !negative.any() {
        return smaller;
    }
    R::select(negative, (-smaller.exp()).ln_1p().replace(smaller.under(-EXP_LIMIT), 0.0), smaller)
}

struct LogPValues<'a>(&'a [f64], Alternative);

impl WithSimd for LogPValues<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self(statistics, alternative) = self;
        let mut log_p_values = Vec::with_capacity(statistics.len());
        for group in statistics.chunks(Lanes::<S>::COUNT) {
            let mut padded = [0.0; MAX_LANES];
            padded[..group.len()].copy_from_slice(group);
            let z = Lanes::load(simd, &padded);
            let log_p = match alternative {
                Alternative::Greater => log_upper_tail(z),
                Alternative::Less => log_upper_tail(-z),
                Alternative::TwoSided => (log_upper_tail(z.abs()) + std::f64::consts::LN_2)
                    .replace(z.abs().under(NEAR_ZERO), 0.0),
            };
            log_p_values.extend_from_slice(&log_p.values()[..group.len()]);
        }
        log_p_values
    }
}

struct Exponentials<'a>(&'a [f64]);

impl WithSimd for Exponentials<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let count = Lanes::<S>::COUNT;
        let mut p_values = Vec::with_capacity(self.0.len());
        for group in self.0.chunks(count) {
            let mut padded = [0.0; MAX_LANES];
            let logs = if group.len() == count {
                Lanes::load(simd, group)
            } else {
                padded[..group.len()].copy_from_slice(group);
                Lanes::load(simd, &padded)
            };
            let first = p_values.len();
            p_values.extend_from_slice(logs.exp().values());
            // In lanes, `exp` saturates and does not keep a NaN.
            if (!logs.abs().under(LARGEST_IN_LANES)).any() {
                for (value, log) in p_values[first..].iter_mut().zip(group) {
                    *value = if log.abs() < LARGEST_IN_LANES { *value } else { log.exp() };
                }
            }
        }
        p_values.truncate(self.0.len());
        p_values
    }
}

/// Returns p-values from their logs.
pub fn exponentials(logs: &[f64]) -> Vec<f64> {
    arch_for(logs.len()).dispatch(Exponentials(logs))
}

/// Returns the log p-values of standard normal statistics.
pub fn log_p_values(statistics: &[f64], alternative: Alternative) -> Vec<f64> {
    arch_for(statistics.len()).dispatch(LogPValues(statistics, alternative))
}
