//! Binomial draws by inversion, so that similar designs get similar studies from the same random
//! numbers.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rustc_hash::FxHashMap;

use super::sampler::Generator;
use crate::studies::LARGEST_COUNT;
use crate::{Alternative, Error, Result, normal};

/// Above this variance, the Cornish-Fisher quantile has an error below 1e-4 in probability.
const LARGEST_TABLED: f64 = 1000.0;

/// Returns the first outcome that is not negligible, and the cumulative weights from there on.
fn cumulative_weights(trials: f64, p: f64) -> (f64, Vec<f64>) {
    // By Bernstein's inequality, each side has a probability below 1e-13 beyond this.
    let reach = 8.0 * (trials * p * (1.0 - p)).sqrt() + 20.0;
    let first = (trials * p - reach).floor().max(0.0);
    let last = (trials * p + reach).ceil().min(trials);
    let rise = |k: f64| p * (trials - k) / ((1.0 - p) * (k + 1.0));
    let mut weights = vec![1.0; (last - first) as usize + 1];
    let mode = ((trials * p).round() - first) as usize;
    (mode + 1..weights.len())
        .for_each(|i| weights[i] = weights[i - 1] * rise(first + i as f64 - 1.0));
    (0..mode).rev().for_each(|i| weights[i] = weights[i + 1] / rise(first + i as f64));
    (1..weights.len()).for_each(|i| weights[i] += weights[i - 1]);
    (first, weights)
}

/// Returns the normal deviates of one stream, and the probability below each.
pub fn deviates(stream: u64, count: usize) -> [Vec<f64>; 2] {
    let generator = Generator::seed_from_u64(stream);
    let deviates: Vec<f64> = StandardNormal.sample_iter(generator).take(count).collect();
    let chances = normal::exponentials(&normal::log_p_values(&deviates, Alternative::Less));
    [deviates, chances]
}

/// Returns the binomial quantile for each number of `trials`, at the matching entry of
/// [`deviates`].
pub fn quantiles(trials: &[f64], p: f64, [deviates, chances]: [&[f64]; 2]) -> Result<Vec<f64>> {
    if !(0.0..=1.0).contains(&p) || !trials.iter().all(|n| (0.0..=LARGEST_COUNT).contains(n)) {
        return Err(Error::Invalid(
            "a binomial draw needs 0 to 2e12 trials and a probability from 0 to 1",
        ));
    }
    let mut tables = FxHashMap::default();
    let quantile = |((&n, &z), &chance): ((&f64, &f64), &f64)| {
        let variance = n * p * (1.0 - p);
        if variance > LARGEST_TABLED {
            return (n * p + variance.sqrt() * z + (1.0 - 2.0 * p) * (z * z - 1.0) / 6.0)
                .round()
                .clamp(0.0, n);
        }
        let (first, sums) =
            tables.entry(n as u64).or_insert_with(|| cumulative_weights(n.floor(), p));
        let level = chance * sums[sums.len() - 1];
        *first + sums[..sums.len() - 1].partition_point(|&sum| sum < level) as f64
    };
    Ok(trials.iter().zip(deviates).zip(chances).map(quantile).collect())
}
