//! The convolution of two long lists of probabilities, by the fast Fourier transform.

use num_complex::Complex64;
use rustfft::FftPlannerScalar;

/// A result below this share of the largest may be only rounding error.
const NOISE: f64 = 1e-15;
/// A transform of this length takes some 400 MB.
const LONGEST: f64 = (1 << 23) as f64;

/// Returns the approximate cost of a result of that length, in multiplications of a direct
/// convolution.
pub fn work(length: f64) -> f64 {
    if length > LONGEST { f64::INFINITY } else { 300.0 * length + 1e5 }
}

/// Returns the convolution, and the probability that is `lost` in all. Every probability has about
/// the same absolute error, which is counted as lost.
pub fn convolved(left: &[f64], right: &[f64], mut lost: f64) -> (Vec<f64>, f64) {
    let length = left.len() + right.len() - 1;
    let fit = |odd: usize| odd * length.div_ceil(odd).next_power_of_two();
    let size = fit(1).min(fit(3)).min(fit(5));
    // The imaginary part of (x + iy)² is 2xy. Equal norms keep the other part from drowning it.
    let norm = |weights: &[f64]| weights.iter().map(|x| x * x).sum::<f64>().sqrt();
    let balance = norm(left) / norm(right);
    let mut values = vec![Complex64::ZERO; size];
    values.iter_mut().zip(left).for_each(|(value, x)| value.re = *x);
    values.iter_mut().zip(right).for_each(|(value, y)| value.im = y * balance);
    let transform = FftPlannerScalar::new().plan_fft_forward(size);
    transform.process(&mut values);
    // The forward transform of the conjugate is the conjugate of the inverse.
    values.iter_mut().for_each(|value| *value = (*value * *value).conj());
    transform.process(&mut values);
    let scale = -0.5 / (balance * size as f64);
    let mut weights: Vec<_> = values[..length].iter().map(|value| value.im * scale).collect();
    let floor = NOISE * weights.iter().copied().fold(norm(left) * norm(right), f64::max);
    lost += NOISE;
    for weight in weights.iter_mut().filter(|weight| **weight < floor) {
        lost += std::mem::take(weight).max(0.0);
    }
    (weights, lost)
}
