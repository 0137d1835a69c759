//! Binomial draws by inversion, so that nearby designs get nearby studies from the same random numbers.

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rustc_hash::FxHashMap;

use super::sampler::Generator;
use crate::{Alternative, Error, Result, normal};

/// Past this variance the Cornish-Fisher quantile errs by under 1e-4 in probability.
const LARGEST_TABLED: f64 = 1000.0;

/// The distribution function, from its first outcome that matters.
fn table(trials: f64, p: f64) -> (f64, Vec<f64>) {
    let reach = 8.0 * (trials * p * (1.0 - p)).sqrt() + 20.0;
    let (first, last) =
        ((trials * p - reach).floor().max(0.0), (trials * p + reach).ceil().min(trials));
    let rise = |k: f64| p * (trials - k) / ((1.0 - p) * (k + 1.0));
    let (mut weights, mode) =
        (vec![1.0; (last - first) as usize + 1], ((trials * p).round() - first) as usize);
    (mode + 1..weights.len())
        .for_each(|i| weights[i] = weights[i - 1] * rise(first + i as f64 - 1.0));
    (0..mode).rev().for_each(|i| weights[i] = weights[i + 1] / rise(first + i as f64));
    (1..weights.len()).for_each(|i| weights[i] += weights[i - 1]);
    (first, weights)
}

/// The normal deviates of one stream, and their probabilities.
pub fn deviates(stream: u64, count: usize) -> [Vec<f64>; 2] {
    let generator = Generator::seed_from_u64(stream);
    let deviates: Vec<f64> = StandardNormal.sample_iter(generator).take(count).collect();
    let chances = normal::exponentials(&normal::log_p_values(&deviates, Alternative::Less));
    [deviates, chances]
}

/// For each number of `trials`, the binomial's quantile at that one of the [`deviates`].
pub fn quantiles(trials: &[f64], p: f64, [deviates, chances]: [&[f64]; 2]) -> Result<Vec<f64>> {
    if !(0.0..=1.0).contains(&p) || !trials.iter().all(|n| (0.0..=2e12).contains(n)) {
        return Err(Error::Invalid("a binomial needs a count and a probability"));
    }
    let mut tables = FxHashMap::default();
    let quantile = |((&n, &z), &chance): ((&f64, &f64), &f64)| {
        let variance = n * p * (1.0 - p);
        if variance > LARGEST_TABLED {
            return (n * p + variance.sqrt() * z + (1.0 - 2.0 * p) * (z * z - 1.0) / 6.0)
                .round()
                .clamp(0.0, n);
        }
        let (first, sums) = tables.entry(n as u64).or_insert_with(|| table(n.floor(), p));
        let level = chance * sums[sums.len() - 1];
        *first + sums[..sums.len() - 1].partition_point(|&sum| sum < level) as f64
    };
    Ok(trials.iter().zip(deviates).zip(chances).map(quantile).collect())
}
