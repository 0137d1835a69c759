//! Sums over replicates, which add up across blocks.

use crate::figures::Performance;

/// The names of the sums that [`accumulate`] returns, in order.
pub const SUMS: [&str; 12] = Performance::FIELDS;

/// What the estimates, intervals and tests are judged against.
#[derive(Clone, Copy)]
pub struct Target {
    pub truth: f64,
    /// A method without p-values rejects this value when its interval excludes it.
    pub null: f64,
    /// A test rejects if its log p-value is below this.
    pub log_alpha: f64,
}

/// Returns the sums over one block of replicates.
pub fn accumulate(
    [estimates, lows, highs]: [&[f64]; 3],
    log_p_values: Option<&[f64]>,
    Target { truth, null, log_alpha }: Target,
) -> Performance {
    let mut sums = [0.0; SUMS.len()];
    for (row, ((&estimate, &low), &high)) in estimates.iter().zip(lows).zip(highs).enumerate() {
        let finite = estimate.is_finite();
        let has_interval = !low.is_nan() && !high.is_nan();
        let bounded = (high - low).is_finite();
        let error = if finite { estimate - truth } else { 0.0 };
        let length = if bounded { high - low } else { 0.0 };
        let (tested, rejected) = match log_p_values.and_then(|column| column.get(row)) {
            Some(&log_p) => (!log_p.is_nan(), log_p < log_alpha),
            None => (has_interval, has_interval & ((null < low) | (high < null))),
        };
        let terms = [
            f64::from(finite),
            error,
            error.powi(2),
            error.powi(3),
            error.powi(4),
            f64::from(has_interval),
            f64::from((low <= truth) & (truth <= high)),
            f64::from(bounded),
            length,
            length * length,
            f64::from(tested),
            f64::from(rejected),
        ];
        sums = std::array::from_fn(|i| sums[i] + terms[i]);
    }
    sums.into()
}
