//! The likelihood of sets with one case, with one set in each lane. Each member's chance of being
//! the case is proportional to its odds.

use pulp::Simd;

use super::columns::{add_products, combine_in_lanes, inner, lanes, quadratic_forms};
use super::design::Design;
use super::layout::Panel;
use super::sums::{Extra, Sums};
use crate::simd::{Lanes, Real};

/// Space that the panels of a block reuse.
#[derive(Default)]
pub struct Panels {
    /// Each row's chance of being the case, and then those of the true cases.
    chances: Vec<f64>,
    /// By column, each set's mean row.
    means: Vec<f64>,
    /// By column, each row minus its set's mean, and then the true cases' zeros minus that mean.
    centred: Vec<f64>,
    weights: Vec<f64>,
    forms: Vec<f64>,
    spare: Vec<f64>,
}

impl Panels {
    /// Adds the sets of one panel to the sums.
    #[inline(always)]
    pub fn add<S: Simd>(
        &mut self,
        simd: S,
        sums: &mut Sums,
        (design, panel): (&Design, &Panel),
        coefficients: &[f64],
        extra: Extra,
    ) {
        let columns = design.rows(panel.rows.clone());
        let counts = &design.layout.counts[panel.rows.clone()];
        let repeats = &design.layout.repeats[panel.sets.clone()];
        let (rows, sets) = (counts.len(), repeats.len());
        self.chances.resize(rows + sets, 0.0);
        combine_in_lanes(simd, &mut self.chances[..rows], coefficients, &columns);
        sums.log_likelihood += to_chances(simd, &mut self.chances, counts, repeats);
        if rows == sets {
            self.add_pairs(simd, sums, &columns, repeats, extra);
        } else {
            self.add_sets(simd, sums, &columns, repeats, extra);
        }
    }

    /// A set of one row `z` is a Bernoulli trial, with the cumulants `p z`, `p q z²`, `p q (q - p) z³`.
    #[inline(always)]
    fn add_pairs<S: Simd>(
        &mut self,
        simd: S,
        sums: &mut Sums,
        columns: &[&[f64]],
        repeats: &[f64],
        extra: Extra,
    ) {
        let Self { chances, weights, forms, spare, .. } = self;
        let (misses, hits) = chances.split_at(repeats.len());
        weights.clear();
        weights.extend(misses.iter().zip(repeats).map(|(miss, repeats)| miss * repeats));
        if let Extra::Skew(matrix) = extra {
            forms.resize(repeats.len(), 0.0);
            quadratic_forms(simd, forms, matrix, columns);
            for (((weight, p), q), form) in weights.iter_mut().zip(misses).zip(hits).zip(&*forms) {
                *weight *= q * (p - q) * form;
            }
        }
        for (score, column) in sums.score.as_flattened_mut().iter_mut().zip(columns) {
            *score += inner(simd, column, weights);
        }
        let factors = match extra {
            Extra::Nothing => hits,
            Extra::ScoreProducts => misses,
            Extra::Skew(_) => return,
        };
        weights.iter_mut().zip(factors).for_each(|(weight, factor)| *weight *= factor);
        add_products(simd, &mut sums.information, columns, weights, spare);
    }

    #[inline(always)]
    fn add_sets<S: Simd>(
        &mut self,
        simd: S,
        sums: &mut Sums,
        columns: &[&[f64]],
        repeats: &[f64],
        extra: Extra,
    ) {
        let Self { chances, means, centred, weights, forms, spare } = self;
        let (members, sets) = (chances.len(), repeats.len());
        means.resize(columns.len() * sets, 0.0);
        centred.resize(columns.len() * members, 0.0);
        let parts = means.chunks_exact_mut(sets).zip(centred.chunks_exact_mut(members));
        for (column, (mean, centred)) in columns.iter().zip(parts) {
            centre(simd, column, chances, mean, centred);
        }
        let means: Vec<_> = means.chunks_exact(sets).collect();
        let centred: Vec<_> = centred.chunks_exact(members).collect();
        weights.clear();
        for slot in chances.chunks_exact(sets) {
            weights.extend(slot.iter().zip(repeats).map(|(chance, repeats)| chance * repeats));
        }

        let scores = sums.score.as_flattened_mut().iter_mut();
        if let Extra::Skew(matrix) = extra {
            forms.resize(members, 0.0);
            quadratic_forms(simd, forms, matrix, &centred);
            weights.iter_mut().zip(&*forms).for_each(|(weight, form)| *weight *= form);
            for (score, column) in scores.zip(&centred) {
                *score -= inner(simd, column, weights);
            }
            return;
        }
        for (score, mean) in scores.zip(&means) {
            *score += inner(simd, mean, repeats);
        }
        let (columns, weights) = match extra {
            Extra::ScoreProducts => (&means, repeats),
            _ => (&centred, &weights[..]),
        };
        add_products(simd, &mut sums.information, columns, weights, spare);
    }
}

/// Returns the log likelihood, and turns the margins by which the cases lead into chances.
#[inline(always)]
pub fn to_chances<S: Simd>(simd: S, values: &mut [f64], counts: &[f64], repeats: &[f64]) -> f64 {
    let (rows, sets, zero) = (counts.len(), repeats.len(), Lanes::splat(simd, 0.0));
    let mut log_likelihood = zero;
    for (index, repeats) in lanes(simd, repeats).enumerate() {
        let lane = index * Lanes::<S>::COUNT;
        let mut lowest = zero;
        for row in (lane..rows).step_by(sets) {
            lowest = lowest.min(Lanes::load(simd, &values[row..]));
        }
        let case_odds = lowest.exp();
        let mut total = case_odds;
        for row in (lane..rows).step_by(sets) {
            let odds = (lowest - Lanes::load(simd, &values[row..])).exp()
                * Lanes::load(simd, &counts[row..]);
            odds.store(&mut values[row..]);
            total = total + odds;
        }
        log_likelihood = repeats.times_plus(lowest - total.ln(), log_likelihood);
        case_odds.store(&mut values[rows + lane..]);
        let share = total.recip();
        for row in (lane..rows + sets).step_by(sets) {
            (Lanes::load(simd, &values[row..]) * share).store(&mut values[row..]);
        }
    }
    log_likelihood.total()
}

/// Fills `mean` with each set's mean of a column, weighted by `chances`, and `centred` with each
/// member's value minus that mean.
#[inline(always)]
fn centre<S: Simd>(
    simd: S,
    column: &[f64],
    chances: &[f64],
    mean: &mut [f64],
    centred: &mut [f64],
) {
    let (rows, sets) = (column.len(), mean.len());
    mean.fill(0.0);
    for (values, chances) in column.chunks_exact(sets).zip(chances.chunks_exact(sets)) {
        let products = lanes(simd, values).zip(lanes(simd, chances));
        for (mean, (value, chance)) in mean.chunks_exact_mut(Lanes::<S>::COUNT).zip(products) {
            value.times_plus(chance, Lanes::load(simd, mean)).store(mean);
        }
    }
    let (others, cases) = centred.split_at_mut(rows);
    for (centred, values) in others.chunks_exact_mut(sets).zip(column.chunks_exact(sets)) {
        for ((centred, value), mean) in centred.iter_mut().zip(values).zip(&*mean) {
            *centred = value - mean;
        }
    }
    cases.iter_mut().zip(&*mean).for_each(|(centred, mean)| *centred = -mean);
}
