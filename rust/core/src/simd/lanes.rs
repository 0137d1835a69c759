//! A vector of `f64` with operators, over whichever instruction set pulp found.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use pulp::Simd;

use super::real::{Mask, ROUNDER, Real, atanh_remainder, polynomial};

/// The most lanes of any instruction set.
pub const MAX_LANES: usize = 16;
/// In lanes, `exp` holds its argument within ± this, so that every result is a normal number.
pub const EXP_LIMIT: f64 = 708.0;

/// ln 2 in two parts; the first has so few bits that a product with an exponent is exact.
const LN_2_HIGH: f64 = f64::from_bits(0x3FE6_2E42_FEE0_0000);
const LN_2_LOW: f64 = f64::from_bits(0x3DEA_39EF_3579_3C76);
const MANTISSA_BITS: u32 = 52;
const EXPONENT_BIAS: u64 = 1023;

/// A vector held in two registers, so that the arithmetic of one hides the latency of the other.
///
/// It is aligned to a cache line, since a load that spans two lines costs twice as much.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Lanes<S: Simd>(S, [S::f64s; 2]);

#[derive(Clone, Copy)]
pub struct LaneMask<S: Simd>(S, [S::m64s; 2]);

/// Applies one of pulp's operations to both registers of each argument.
macro_rules! both {
    ($operation:ident, $first:expr $(, $other:expr)*) => {
        [
            $first.0.$operation($first.1[0] $(, $other.1[0])*),
            $first.0.$operation($first.1[1] $(, $other.1[1])*),
        ]
    };
}

impl<S: Simd> Lanes<S> {
    pub const COUNT: usize = 2 * S::F64_LANES;

    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd, [simd.splat_f64s(value); 2])
    }

    /// Returns the first [`Self::COUNT`] of `values`.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        let bytes = bytemuck::cast_slice(&values[..Self::COUNT]);
        Self(simd, bytemuck::pod_read_unaligned(bytes))
    }

    /// Writes the lanes into the first [`Self::COUNT`] of `values`.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        values[..Self::COUNT].copy_from_slice(self.values());
    }

    /// Returns the sum over the lanes.
    #[inline(always)]
    pub fn total(self) -> f64 {
        self.0.reduce_sum_f64s(self.0.add_f64s(self.1[0], self.1[1]))
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        bytemuck::cast_slice(&self.1)
    }

    #[inline(always)]
    fn bits(&mut self) -> &mut [u64] {
        bytemuck::cast_slice_mut(&mut self.1)
    }
}

macro_rules! operator {
    ($($type:ident: $trait:ident, $method:ident, $operation:ident;)*) => {$(
        impl<S: Simd> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.0, both!($operation, self, other))
            }
        }
    )*};
}

operator! {
    Lanes: Add, add, add_f64s;
    Lanes: Sub, sub, sub_f64s;
    Lanes: Mul, mul, mul_f64s;
    Lanes: Div, div, div_f64s;
    LaneMask: BitAnd, bitand, and_m64s;
    LaneMask: BitOr, bitor, or_m64s;
}

macro_rules! with_constant {
    ($($trait:ident, $method:ident;)*) => {$(
        impl<S: Simd> $trait<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.constant(other))
            }
        }
    )*};
}

with_constant! { Add, add; Sub, sub; Mul, mul; }

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0, both!(neg_f64s, self))
    }
}

impl<S: Simd> Not for LaneMask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(self.0, both!(not_m64s, self))
    }
}

impl<S: Simd> Mask for LaneMask<S> {
    #[inline(always)]
    fn any(self) -> bool {
        let either = [self.0.or_m64s(self.1[0], self.1[1])];
        let mut set = 0;
        for byte in bytemuck::cast_slice::<_, u8>(&either) {
            set |= byte;
        }
        set != 0
    }
}

impl<S: Simd> Real for Lanes<S> {
    type Mask = LaneMask<S>;

    #[inline(always)]
    fn constant(self, value: f64) -> Self {
        Self::splat(self.0, value)
    }

    #[inline(always)]
    fn times_plus(self, factor: Self, term: Self) -> Self {
        Self(self.0, both!(mul_add_e_f64s, self, factor, term))
    }

    #[inline(always)]
    fn fused(self, factor: Self, term: Self) -> Self {
        Self(self.0, both!(mul_add_f64s, self, factor, term))
    }

    #[inline(always)]
    fn less(self, other: Self) -> LaneMask<S> {
        LaneMask(self.0, both!(less_than_f64s, self, other))
    }

    #[inline(always)]
    fn select(mask: LaneMask<S>, chosen: Self, otherwise: Self) -> Self {
        Self(mask.0, both!(select_f64s, mask, chosen, otherwise))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.0, both!(abs_f64s, self))
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        Self(self.0, both!(sqrt_f64s, self))
    }

    #[inline(always)]
    fn ln(self) -> Self {
        // self = 2^exponent × mantissa, with the mantissa in [√½, √2).
        const LOWEST: u64 = FRAC_1_SQRT_2.to_bits();
        let (mut exponent, mut mantissa) = (self, self);
        for (exponent, mantissa) in exponent.bits().iter_mut().zip(mantissa.bits()) {
            let shifted = exponent.wrapping_add(1.0_f64.to_bits() - LOWEST);
            *exponent = (shifted >> MANTISSA_BITS) | ROUNDER.to_bits();
            *mantissa = (shifted & ((1 << MANTISSA_BITS) - 1)) + LOWEST;
        }
        let exponent = exponent - (ROUNDER + EXPONENT_BIAS as f64);
        let v = (mantissa - 1.0) / (mantissa + 1.0);
        let small = exponent.times_plus(self.constant(LN_2_LOW), (v + atanh_remainder(v)) * 2.0);
        exponent.times_plus(self.constant(LN_2_HIGH), small)
    }

    #[inline(always)]
    fn exp(self) -> Self {
        // Within ±½ ln 2, the first term left out is below 5e-18.
        const SERIES: [f64; 14] = {
            let mut series = [1.0; 14];
            let mut i = 1;
            while i < series.len() {
                series[i] = series[i - 1] / i as f64;
                i += 1;
            }
            series
        };
        let x = self.max(self.constant(-EXP_LIMIT)).min(self.constant(EXP_LIMIT));
        let mut power_of_two = x * LOG2_E + ROUNDER;
        let exponent = power_of_two - ROUNDER;
        let reduced = exponent.times_plus(self.constant(-LN_2_HIGH), x);
        let reduced = exponent.times_plus(self.constant(-LN_2_LOW), reduced);
        for bits in power_of_two.bits() {
            *bits = bits.wrapping_add(EXPONENT_BIAS) << MANTISSA_BITS;
        }
        polynomial(reduced, SERIES) * power_of_two
    }

    #[inline(always)]
    fn nearest(self) -> Self {
        self + ROUNDER - ROUNDER
    }

    #[inline(always)]
    fn look_up(self, table: &[f64], otherwise: Self) -> Self {
        let in_range = self.under(table.len() as f64);
        if !in_range.any() {
            return otherwise;
        }
        let mut entries = self + ROUNDER;
        for bits in entries.bits() {
            *bits = table[*bits as usize % table.len()].to_bits();
        }
        Self::select(in_range, entries, otherwise)
    }

    #[inline(always)]
    fn largest(self) -> f64 {
        self.0.reduce_max_f64s(self.0.max_f64s(self.1[0], self.1[1]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Elementary(f64);

    impl pulp::WithSimd for Elementary {
        type Output = [f64; 3];

        fn with_simd<S: Simd>(self, simd: S) -> [f64; 3] {
            let x = Lanes::splat(simd, self.0);
            [x.exp(), x.abs().ln(), x.abs().ln_1p()].map(|lanes| lanes.values()[1])
        }
    }

    #[test]
    fn elementary_functions_agree_with_the_standard_library() {
        for arch in [pulp::Arch::Scalar, pulp::Arch::new()] {
            for step in -4000..4000 {
                let x = f64::from(step).powi(5) * 6.8e-16 + 1e-30;
                let expected = [x.exp(), x.abs().ln(), x.abs().ln_1p()];
                for (actual, expected) in arch.dispatch(Elementary(x)).into_iter().zip(expected) {
                    assert!((actual / expected - 1.0).abs() < 7e-16, "{x}: {actual} {expected}");
                }
            }
        }
    }
}
