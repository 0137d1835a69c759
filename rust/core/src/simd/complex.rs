//! Several complex numbers, with their parts apart so that the compiler can use vectors.

use num_complex::Complex64;

#[derive(Clone, Copy)]
pub struct ComplexLanes<const N: usize> {
    pub re: [f64; N],
    pub im: [f64; N],
}

impl<const N: usize> ComplexLanes<N> {
    pub const ZERO: Self = Self { re: [0.0; N], im: [0.0; N] };
    pub const ONE: Self = Self { re: [1.0; N], im: [0.0; N] };

    pub fn of(each: impl Fn(usize) -> Complex64) -> Self {
        let values: [_; N] = std::array::from_fn(each);
        Self { re: values.map(|x| x.re), im: values.map(|x| x.im) }
    }

    #[inline(always)]
    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::ZERO;
        for k in 0..N {
            product.re[k] = self.re[k] * other.re[k] - self.im[k] * other.im[k];
            product.im[k] = self.re[k] * other.im[k] + self.im[k] * other.re[k];
        }
        product
    }

    #[inline(always)]
    pub fn scaled(mut self, factor: f64) -> Self {
        for k in 0..N {
            self.re[k] *= factor;
            self.im[k] *= factor;
        }
        self
    }

    /// Returns `factor * self + term`.
    #[inline(always)]
    pub fn scaled_plus(&self, factor: f64, term: f64) -> Self {
        let mut scaled = Self::ZERO;
        for k in 0..N {
            (scaled.re[k], scaled.im[k]) = (factor * self.re[k] + term, factor * self.im[k]);
        }
        scaled
    }

    /// Returns `self + factor * other`.
    #[inline(always)]
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let mut sum = Self::ZERO;
        for k in 0..N {
            sum.re[k] = self.re[k] + factor * other.re[k];
            sum.im[k] = self.im[k] + factor * other.im[k];
        }
        sum
    }

    #[inline(always)]
    pub fn add_product(&mut self, left: &Self, right: &Self) {
        // Copies tell the compiler that the three do not overlap.
        let (Self { mut re, mut im }, left, right) = (*self, *left, *right);
        for (k, sum) in re.iter_mut().enumerate() {
            *sum += left.re[k] * right.re[k] - left.im[k] * right.im[k];
        }
        for (k, sum) in im.iter_mut().enumerate() {
            *sum += left.re[k] * right.im[k] + left.im[k] * right.re[k];
        }
        *self = Self { re, im };
    }
}
