//! The arithmetic that `f64` and [`super::Lanes`] share.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

/// One truth value per lane.
pub trait Mask: Copy + BitAnd<Output = Self> + BitOr<Output = Self> + Not<Output = Self> {
    fn any(self) -> bool;
}

/// One real number per lane. No arithmetic lets a lane see another, so a study's result does not
/// depend on its neighbours in a batch. Only [`Real::largest`] and [`Mask::any`] look across the
/// lanes, to decide how much work to do.
pub trait Real:
    Copy
    + Neg<Output = Self>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    type Mask: Mask;

    /// Returns `value` in every lane. `self` only proves that the CPU has the instructions.
    fn constant(self, value: f64) -> Self;
    /// Returns `self * factor + term`, fused where that is fast.
    fn times_plus(self, factor: Self, term: Self) -> Self;
    /// Returns `self * factor + term`, rounded once on every CPU.
    fn fused(self, factor: Self, term: Self) -> Self;
    fn less(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, chosen: Self, otherwise: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// Returns the logarithm of a positive normal number. Lanes give about ∓709 for 0 and infinity.
    fn ln(self) -> Self;
    /// Returns the exponential. Lanes saturate at arguments of ±708.
    fn exp(self) -> Self;
    /// Returns the nearest whole number, for magnitudes below 2^51.
    fn nearest(self) -> Self;
    /// Returns `table[self]` where the whole number `self` is in range, and `otherwise` elsewhere.
    fn look_up(self, table: &[f64], otherwise: Self) -> Self;
    /// Returns the largest value in any lane.
    fn largest(self) -> f64;

    #[inline(always)]
    fn under(self, bound: f64) -> Self::Mask {
        self.less(self.constant(bound))
    }

    #[inline(always)]
    fn over(self, bound: f64) -> Self::Mask {
        self.constant(bound).less(self)
    }

    /// Returns `value` where `mask` is set, and `self` elsewhere.
    #[inline(always)]
    fn replace(self, mask: Self::Mask, value: f64) -> Self {
        Self::select(mask, self.constant(value), self)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self::select(other.less(self), other, self)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self::select(self.less(other), other, self)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.constant(1.0) / self
    }

    #[inline(always)]
    fn floor(self) -> Self {
        let nearest = self.nearest();
        Self::select(self.less(nearest), nearest - 1.0, nearest)
    }

    /// Returns `ln(1 + self)`, with the rounding of the sum restored to first order.
    #[inline(always)]
    fn ln_1p(self) -> Self {
        let sum = self + 1.0;
        sum.ln() + (self - (sum - 1.0)) / sum
    }
}

/// Returns `Σ coefficients[i] x^i`, as two Horner chains that the CPU runs side by side.
#[inline(always)]
pub fn polynomial<R: Real, const N: usize>(x: R, coefficients: [f64; N]) -> R {
    const { assert!(N >= 2 && N.is_multiple_of(2)) };
    let square = x * x;
    let mut even = x.constant(coefficients[N - 2]);
    let mut odd = x.constant(coefficients[N - 1]);
    for pair in (0..N / 2 - 1).rev() {
        even = even.times_plus(square, x.constant(coefficients[2 * pair]));
        odd = odd.times_plus(square, x.constant(coefficients[2 * pair + 1]));
    }
    odd.times_plus(x, even)
}

/// Returns `atanh(v) - v`, for |v| up to 0.172, where the first term left out is below 7e-17 of it.
#[inline(always)]
pub fn atanh_remainder<R: Real>(v: R) -> R {
    const SERIES: [f64; 10] = {
        let mut series = [0.0; 10];
        let mut i = 0;
        while i < series.len() {
            series[i] = 1.0 / (2 * i + 3) as f64;
            i += 1;
        }
        series
    };
    let square = v * v;
    v * square * polynomial(square, SERIES)
}

impl Mask for bool {
    #[inline(always)]
    fn any(self) -> bool {
        self
    }
}

macro_rules! from_std {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name(self) -> f64 {
            f64::$name(self)
        }
    )*};
}

impl Real for f64 {
    type Mask = bool;

    from_std!(abs, sqrt, ln, ln_1p, exp);

    #[inline(always)]
    fn constant(self, value: f64) -> f64 {
        value
    }

    #[inline(always)]
    fn times_plus(self, factor: f64, term: f64) -> f64 {
        self * factor + term
    }

    #[inline(always)]
    fn fused(self, factor: f64, term: f64) -> f64 {
        self.mul_add(factor, term)
    }

    #[inline(always)]
    fn less(self, other: f64) -> bool {
        self < other
    }

    #[inline(always)]
    fn select(mask: bool, chosen: f64, otherwise: f64) -> f64 {
        if mask { chosen } else { otherwise }
    }

    #[inline(always)]
    fn nearest(self) -> f64 {
        self + ROUNDER - ROUNDER
    }

    #[inline(always)]
    fn look_up(self, table: &[f64], otherwise: f64) -> f64 {
        table.get(self as usize).copied().unwrap_or(otherwise)
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        self
    }
}

/// 1.5 × 2^52. Adding it rounds to a whole number, which lands in the low bits of the sum.
pub(super) const ROUNDER: f64 = 6_755_399_441_055_744.0;
