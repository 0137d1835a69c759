//! The weights of a sum of strata, with one study per lane, and their convolution.

use crate::simd::Real;

/// This many terms of a convolution are summed side by side, in registers.
const ABREAST: usize = 6;

/// The weights of a sum of factors, padded with zeros. `below` of them come before the centre.
#[derive(Clone)]
pub struct Part<R> {
    weights: Vec<R>,
    below: usize,
    above: usize,
    /// An upper bound on the variance of the sum.
    pub variance: R,
}

impl<R: Real> Part<R> {
    /// Makes room for so many weights on each side of the centre, and sets the padding to zero. The
    /// weights themselves are left as they are.
    #[inline(always)]
    pub fn reset(&mut self, below: usize, above: usize, zero: R) {
        let length = below + 1 + above;
        if self.weights.len() < length + 3 * ABREAST {
            self.weights.resize(length + 3 * ABREAST, zero);
        }
        self.weights[..ABREAST].fill(zero);
        self.weights[ABREAST + length..][..ABREAST].fill(zero);
        (self.below, self.above) = (below, above);
    }

    #[inline(always)]
    pub fn empty(zero: R) -> Self {
        Self { weights: Vec::new(), below: 0, above: 0, variance: zero }
    }

    /// Returns the weights before the centre, and the weights from the centre on.
    #[inline(always)]
    pub fn sides(&mut self) -> (&mut [R], &mut [R]) {
        self.weights[ABREAST..][..self.below + 1 + self.above].split_at_mut(self.below)
    }

    #[inline(always)]
    fn listed(&self) -> &[R] {
        &self.weights[ABREAST..][..self.below + 1 + self.above]
    }

    /// Keeps every `stride`th weight, times `scale`.
    #[inline(always)]
    pub fn sample(&mut self, stride: usize, scale: R) {
        let skipped = self.below % stride;
        let below = self.below / stride;
        let above = self.above / stride;
        for place in 0..below + 1 + above {
            self.weights[ABREAST + place] =
                self.weights[ABREAST + skipped + place * stride] * scale;
        }
        self.reset(below, above, scale.constant(0.0));
    }

    /// Stores the convolution of `left` and `right`. The outcomes of `left` are `stride` times as
    /// far apart as those of `right`. Each term is summed in one order, whatever the other lanes
    /// hold.
    #[inline(always)]
    pub fn convolve(&mut self, (left, stride): (&Self, usize), right: &Self, width: R) {
        let zero = width.constant(0.0);
        let widest = width.largest() as usize;
        let all_below = stride * left.below + right.below;
        let all_above = stride * left.above + right.above;
        let below = widest.min(all_below);
        let above = widest.min(all_above);
        self.reset(below, above, zero);
        let lefts = left.listed();
        let rights = right.listed().len();
        let length = below + 1 + above;
        for start in (0..length).step_by(ABREAST) {
            // Term `first + t` takes `right[first + t - stride j]`, which may be among its zeros.
            let first = all_below - below + start;
            let from = (first + 1).saturating_sub(rights).div_ceil(stride);
            let to = lefts.len().min((first + ABREAST).div_ceil(stride));
            let mut sums = [zero; ABREAST];
            for (&weight, j) in lefts[from.min(to)..to].iter().zip(from..) {
                let run = &right.weights[ABREAST + first - stride * j..][..ABREAST];
                for (sum, &other) in sums.iter_mut().zip(run) {
                    *sum = weight.times_plus(other, *sum);
                }
            }
            for (place, (slot, sum)) in
                (start..).zip(self.weights[ABREAST + start..].iter_mut().zip(sums))
            {
                *slot = sum.replace(width.under(place.abs_diff(below) as i32 as f64), 0.0);
            }
        }
        self.weights[ABREAST + length..][..ABREAST].fill(zero);
    }
}
