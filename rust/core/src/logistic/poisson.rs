//! Poisson regression, given each stratum's total of events.
//!
//! The events then have a multinomial distribution over a stratum's rows, with chances proportional
//! to time multiplied by rate. The coefficients and their standard errors are those of a model with
//! a term for each stratum.

use pulp::Simd;

use super::columns::{add_products, combine, inner, inner_of_any, quadratic_forms};
use super::design::Design;
use super::layout::{LANES, Tally};
use super::sums::{Dispersion, Extra, Sums};
use crate::simd::{Lanes, Real};

/// This many rows are centred at once, and stay in the nearest cache.
const CHUNK: usize = 256;
/// The floor on a log rate, measured from the highest in its stratum, so that no rate underflows.
const LOWEST_LOG_RATE: f64 = -700.0;

/// Adds the sums of some strata, whose rows must be consecutive.
#[inline(always)]
pub fn add_tallies<S: Simd>(
    simd: S,
    sums: &mut Sums,
    (design, tallies): (&Design, &[Tally]),
    coefficients: &[f64],
    extra: Extra,
) {
    let (first, end) = (tallies[0].rows.start, tallies[tallies.len() - 1].rows.end);
    let (columns, cells) = (design.rows(first..end), &design.layout.cells[first..end]);
    let rows_of = |tally: &Tally| tally.rows.start - first..tally.rows.end - first;
    let mut chances = vec![0.0; cells.len().next_multiple_of(LANES)];
    combine(&mut chances, coefficients, &columns);
    for tally in tallies {
        let logs = &mut chances[rows_of(tally)];
        let highest = logs.iter().fold(0.0, |highest_so_far: f64, log| highest_so_far.max(*log));
        let mut sum = 0.0;
        for (log, cell) in logs.iter_mut().zip(&cells[rows_of(tally)]) {
            *log -= highest;
            sum += cell.events * *log;
        }
        sums.log_likelihood += tally.repeats * sum;
    }
    for logs in chances.chunks_exact_mut(Lanes::<S>::COUNT) {
        Lanes::load(simd, logs).max(Lanes::splat(simd, LOWEST_LOG_RATE)).exp().store(logs);
    }

    // These hold each stratum's mean by column, and then each row's stratum, residual and weight.
    let mut means = vec![vec![0.0; tallies.len()]; columns.len()];
    let (mut strata, padded) = (Vec::<usize>::with_capacity(cells.len()), chances.len());
    let [mut residuals, mut weights] = [(); 2].map(|()| Vec::with_capacity(padded));
    let mut dispersion = Dispersion::default();
    let by_row = matches!(extra, Extra::ScoreProducts) && !design.layout.clustered;
    for (index, tally) in tallies.iter().enumerate() {
        let (chances, cells) = (&mut chances[rows_of(tally)], &cells[rows_of(tally)]);
        chances.iter_mut().zip(cells).for_each(|(chance, cell)| *chance *= cell.time);
        let total: f64 = chances.iter().sum();
        sums.log_likelihood -= tally.repeats * tally.events * (total / tally.time).ln();
        let scale = total.recip();
        for (chance, cell) in chances.iter_mut().zip(cells) {
            let per_row = cell.count.recip();
            *chance *= scale;
            let expected = tally.events * *chance;
            let residual = cell.events - expected;
            strata.push(index);
            residuals.push(tally.repeats * residual);
            let squares = residual * residual * per_row;
            weights.push(tally.repeats * if by_row { squares } else { expected });
            dispersion.add(Dispersion {
                chi_square: tally.repeats * (residual * residual / expected),
                excess: tally.repeats * (squares - cell.events * (1.0 - *chance * per_row)),
                expected_squares: tally.repeats * (expected * expected * per_row),
            });
        }
        for (means, column) in means.iter_mut().zip(&columns) {
            means[index] = inner_of_any(chances, &column[rows_of(tally)]);
        }
    }

    sums.dispersion.add(dispersion);
    [&mut residuals, &mut weights].into_iter().for_each(|values| values.resize(padded, 0.0));
    let by_stratum = matches!(extra, Extra::ScoreProducts) && design.layout.clustered;
    let (mut centred, mut spare) = (vec![vec![0.0; CHUNK]; columns.len()], Vec::new());
    for start in (0..padded).step_by(CHUNK).take_while(|_| !by_stratum) {
        let rows = start..padded.min(start + CHUNK);
        for ((centred, column), means) in centred.iter_mut().zip(&columns).zip(&means) {
            let pairs = centred.iter_mut().zip(&column[start..]);
            if let [mean] = means[..] {
                pairs.for_each(|(out, x)| *out = x - mean);
            } else {
                pairs.zip(&strata[start..]).for_each(|((out, x), &at)| *out = x - means[at]);
            }
        }
        let centred: Vec<_> = centred.iter().map(|column| &column[..rows.len()]).collect();
        let factors = &mut residuals[rows.clone()];
        if let Extra::Skew(matrix) = extra {
            quadratic_forms(simd, factors, matrix, &centred);
            factors.iter_mut().zip(&weights[rows]).for_each(|(form, weight)| *form *= weight);
        } else {
            add_products(simd, &mut sums.information, &centred, &weights[rows], &mut spare);
        }
        for (score, column) in sums.score.as_flattened_mut().iter_mut().zip(&centred) {
            *score += inner(simd, column, factors);
        }
    }
    if by_stratum {
        let padded = |mut values: Vec<f64>| {
            values.resize(values.len().next_multiple_of(LANES), 0.0);
            values
        };
        let scores_of = |column: &&[f64]| {
            let score = |tally| inner_of_any(&column[rows_of(tally)], &residuals[rows_of(tally)]);
            padded(tallies.iter().map(score).collect())
        };
        let scores: Vec<_> = columns.iter().map(scores_of).collect();
        let scores: Vec<_> = scores.iter().map(Vec::as_slice).collect();
        // The residuals already include the repeats, which their product would count twice.
        let weights = padded(tallies.iter().map(|tally| tally.repeats.recip()).collect());
        add_products(simd, &mut sums.information, &scores, &weights, &mut spare);
    }
}
