//! The score of each matched set, from which the variance of a function of the fit is calculated.

use super::Subjects;
use super::layout::rows_by_set;
use crate::{Error, Result, Workers};

/// The floor on log odds, measured from the highest in a set, so that no odds underflow to 0.
const LOWEST_LOG_ODDS: f64 = -600.0;

/// Returns each set's sum of `values` over its cases, minus the sum expected from the `log_odds`.
/// The sets are in the order of their numbers.
pub fn set_scores(
    subjects: Subjects,
    log_odds: &[f64],
    values: &[f64],
    workers: &Workers,
) -> Result<Vec<f64>> {
    subjects.check()?;
    if log_odds.len() != subjects.case.len() || values.len() != subjects.case.len() {
        return Err(Error::Invalid("each array for the scores needs one entry per subject"));
    }
    workers.alone(|watch| {
        let (order, starts) = rows_by_set(subjects.set, watch);
        let score = |(index, bounds): (usize, &[usize])| {
            let rows = || order[bounds[0]..bounds[1]].iter().map(|&row| row as usize);
            let size = |case| {
                rows()
                    .filter(|&row| subjects.case[row] == case)
                    .map(|row| subjects.count_of(row))
                    .sum::<f64>()
            };
            // Choosing the controls is the same as choosing the cases with the signs reversed, and
            // the smaller group is quicker.
            let cases_are_fewer = size(true) <= size(false);
            let (sign, chosen) =
                (if cases_are_fewer { 1.0 } else { -1.0 }, size(cases_are_fewer) as usize);
            let highest = rows().map(|row| sign * log_odds[row]).fold(f64::MIN, f64::max);
            // For k chosen among the members so far, these hold the ratio of their weight to that
            // of k − 1, and their mean sum.
            let (mut ratios, mut means) = (vec![0.0; chosen + 1], vec![0.0; chosen + 1]);
            let (mut observed, mut seen) = (0.0, 0);
            ratios[0] = f64::INFINITY;
            for row in rows().take_while(|row| !watch.stopped_by(index + row)) {
                let (odds, value) = (
                    (sign * log_odds[row] - highest).max(LOWEST_LOG_ODDS).exp(),
                    sign * values[row],
                );
                let count = subjects.count_of(row);
                observed += if subjects.case[row] == cases_are_fewer { count * value } else { 0.0 };
                // If only one is chosen, identical members act as one member with the sum of their
                // odds.
                let (copies, odds) =
                    if chosen <= 1 { (1, count * odds) } else { (count as usize, odds) };
                for _ in 0..copies {
                    seen += 1;
                    for k in (1..=chosen.min(seen)).rev() {
                        let total = ratios[k] + odds;
                        means[k] += odds / total * (means[k - 1] + value - means[k]);
                        ratios[k] = total / (1.0 + odds / ratios[k - 1]);
                    }
                }
            }
            observed - means[chosen]
        };
        starts.windows(2).enumerate().map(score).collect()
    })
}
