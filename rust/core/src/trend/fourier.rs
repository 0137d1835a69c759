//! The convolution of two long windows, by the fast Fourier transform.

use num_complex::Complex64;
use rustfft::FftPlannerScalar;

use super::window::Window;

/// A result under this share of the largest may be all rounding.
const NOISE: f64 = 1e-15;
/// A transform of this length takes some 400 MB.
const LONGEST: f64 = (1 << 23) as f64;

/// About as long as so many multiplications of a plain convolution, for a result of that length.
pub fn work(length: f64) -> f64 {
    if length > LONGEST { f64::INFINITY } else { 300.0 * length + 1e5 }
}

/// Every probability has about the same absolute error, which is counted as lost.
pub fn convolved(one: &Window, other: &Window) -> Window {
    let length = one.weights.len() + other.weights.len() - 1;
    let fit = |odd: usize| odd * length.div_ceil(odd).next_power_of_two();
    let size = fit(1).min(fit(3)).min(fit(5));
    // The imaginary part of (x + iy)² is 2xy. Equal norms keep the other part from drowning it.
    let norm = |window: &Window| window.weights.iter().map(|x| x * x).sum::<f64>().sqrt();
    let (balance, mut values) = (norm(one) / norm(other), vec![Complex64::ZERO; size]);
    values.iter_mut().zip(&one.weights).for_each(|(value, x)| value.re = *x);
    values.iter_mut().zip(&other.weights).for_each(|(value, y)| value.im = y * balance);
    let transform = FftPlannerScalar::new().plan_fft_forward(size);
    transform.process(&mut values);
    // The forward transform of the conjugate is the conjugate of the inverse.
    values.iter_mut().for_each(|value| *value = (*value * *value).conj());
    transform.process(&mut values);
    let scale = -0.5 / (balance * size as f64);
    let mut weights: Vec<_> = values[..length].iter().map(|value| value.im * scale).collect();
    let floor = NOISE * weights.iter().copied().fold(norm(one) * norm(other), f64::max);
    let mut lost = one.lost + other.lost + NOISE;
    for weight in weights.iter_mut().filter(|weight| **weight < floor) {
        lost += std::mem::take(weight).max(0.0);
    }
    Window { first: one.first + other.first, weights, lost }
}
