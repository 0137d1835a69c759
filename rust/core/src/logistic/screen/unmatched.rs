//! The score of an exposure in an unmatched study, from its members alone.
//!
//! The covariates are whitened, so that their information at the null fit is the identity. If the
//! exposure is missing for some subjects, the fit without them comes from a series about the null
//! fit.

use std::sync::OnceLock;

use pulp::{Simd, WithSimd};

use super::column::{Column, RUN};
use super::covariates::{Fitted, Weighted};
use super::null::Null;
use super::score::WELL_APART;
use crate::logistic::columns::{add_multiple, inner_of_any};
use crate::logistic::layout::NOBODY;
use crate::logistic::matrix::{
    Cholesky, Products, Quad, Symmetric, add_scaled, dot, plus_scaled, quads,
};
use crate::simd::{Lanes, Real, narrow_arch, vectorised};

/// Past this many columns, the third moments cost more than a pass over everyone.
const MOST_FOR_MOMENTS: usize = 24;
/// The series is used if its estimated error in the statistic is below this.
const SERIES_ERROR: f64 = 3e-5;
/// The covariates are refitted in full if the gaps leave less than this share of some column's
/// information.
const LEAST_LEFT: f64 = 0.05;

pub struct Unmatched {
    /// The covariates by column and then by subject. These and the next three fields are padded to
    /// whole vectors.
    pub columns: Vec<Vec<f64>>,
    pub log_odds: Vec<f64>,
    pub case: Vec<f64>,
    /// How many people each subject stands for: 0 if it is left out.
    pub people: Vec<f64>,
    /// For each subject in turn: its residual, its weight, that weight's first derivative and half
    /// its second; and then its columns.
    records: Vec<Quad>,
    width: usize,
    pub total_weight: f64,
    /// The information's derivative along each column, and the fourth moment of a typical column.
    moments: Option<OnceLock<(Vec<Symmetric>, f64)>>,
}

/// The fit of the covariates to the subjects who have a value for one exposure.
pub struct Base {
    /// The change in the coefficients from the fit to everyone.
    pub shift: Vec<f64>,
    pub information: Cholesky,
    pub total_weight: f64,
    /// About what share of a variance the series has lost.
    error: f64,
}

pub struct Scored {
    pub base: Base,
    pub excess: f64,
    pub variance: f64,
    /// The exposure's regression on the columns.
    pub shares: Vec<f64>,
    /// Whether the figures are accurate enough for a test, and not only for the start of a fit.
    pub is_precise: bool,
}

/// Returns the general fit of the covariates, arranged by subject, or None if that fit is not
/// finite.
pub fn fitted_from(null: &Null, length: usize) -> Option<Fitted> {
    let (design, layout) = (&null.design, null.design.layout);
    let factor = Cholesky::of_all(&null.maximum.sums.information, design.kept());
    // A control's row holds the negative of its values.
    let by_subject = |arranged: &[f64]| {
        let mut values = vec![0.0; length];
        for (&[case, control], &value) in layout.rows.iter().zip(arranged) {
            if let Some(slot) = values.get_mut(case.min(control) as usize) {
                *slot = if case == NOBODY { -value } else { value };
            }
        }
        values
    };
    null.sharp.then(|| {
        let arranged = design.rows(0..layout.rows.len());
        let mut columns: Vec<_> =
            factor.used.iter().map(|&used| by_subject(arranged[used])).collect();
        factor.whiten_columns(&mut columns);
        Fitted { columns, log_odds: by_subject(&null.margins) }
    })
}

/// Calculates the records and the total weight, from the columns and from the log odds, the case
/// and the people.
struct Records<'a>(&'a [Vec<f64>], [&'a [f64]; 3]);

impl WithSimd for Records<'_> {
    type Output = (Vec<Quad>, f64);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(columns, [log_odds, case, people]) = self;
        let (width, zeros) = (1 + columns.len().div_ceil(4), [0.0; RUN]);
        let mut records = Vec::with_capacity(case.len() * width);
        let (mut terms, mut total) = ([[0.0; RUN]; 4], Lanes::splat(simd, 0.0));
        for start in (0..case.len()).step_by(RUN) {
            let length = RUN.min(case.len() - start);
            for at in (0..length).step_by(Lanes::<S>::COUNT) {
                let load = |values: &[f64]| Lanes::load(simd, &values[start + at..]);
                let odds = load(log_odds).min(Lanes::splat(simd, 700.0)).exp();
                let miss = (odds + 1.0).recip();
                let (risk, spread) = (odds * miss, odds * miss * miss);
                let residual = Lanes::select(load(case).over(0.0), miss, -risk);
                let changes =
                    [residual, spread, spread * (miss - risk), spread * (spread * -3.0 + 0.5)];
                for (terms, change) in terms.iter_mut().zip(changes) {
                    (load(people) * change).store(&mut terms[at..]);
                }
                total = load(people).times_plus(spread, total);
            }
            let mut runs: Vec<_> = terms.iter().map(|terms| &terms[..length]).collect();
            runs.extend(columns.iter().map(|column| &column[start..start + length]));
            runs.resize(4 * width, &zeros[..length]);
            records.resize(records.len() + length * width, [0.0; 4]);
            for (place, &[a, b, c, d]) in runs.as_chunks().0.iter().enumerate() {
                let slots = records[start * width..].chunks_exact_mut(width);
                for (record, (((&a, &b), &c), &d)) in slots.zip(a.iter().zip(b).zip(c).zip(d)) {
                    record[place] = [a, b, c, d];
                }
            }
        }
        (records, total.total())
    }
}

impl Unmatched {
    /// Returns the study. With `few` exposures it keeps no moments, since a series about the fit to
    /// everyone would cost more than it saves.
    pub fn new(fitted: Fitted, Weighted { case, people }: Weighted, few: bool) -> Self {
        let Fitted { columns, log_odds } = fitted;
        let width = 1 + columns.len().div_ceil(4);
        let (records, total_weight) =
            narrow_arch().dispatch(Records(&columns, [&log_odds, &case, &people]));
        let moments = (!few && columns.len() <= MOST_FOR_MOMENTS).then(OnceLock::new);
        Self { columns, log_odds, case, people, records, width, total_weight, moments }
    }

    #[inline(always)]
    pub fn record(&self, subject: u32) -> (Quad, &[Quad]) {
        let record = &self.records[subject as usize * self.width..][..self.width];
        (record[0], &record[1..])
    }

    /// Returns `Σ weight × columns × columns'` over some subjects.
    #[inline(always)]
    fn products(
        &self,
        subjects: impl Iterator<Item = u32>,
        weight: impl Fn(Quad, &[Quad]) -> f64,
    ) -> Symmetric {
        let (mut sum, mut products) =
            (Symmetric::zero(self.columns.len()), Products::new(self.width - 1));
        for subject in subjects {
            let (terms, columns) = self.record(subject);
            products.add(&mut sum, weight(terms, columns), columns, columns);
        }
        products.flush(&mut sum);
        sum
    }

    fn moments(&self) -> Option<&(Vec<Symmetric>, f64)> {
        Some(self.moments.as_ref()?.get_or_init(|| {
            let (size, everyone) = (self.columns.len(), 0..self.case.len() as u32);
            let along = |index: usize| {
                vectorised(
                    #[inline(always)]
                    || {
                        self.products(everyone.clone(), |terms, x| {
                            terms[2] * x.as_flattened()[index]
                        })
                    },
                )
            };
            let fourth = everyone.clone().map(|subject| {
                let (terms, columns) = self.record(subject);
                terms[1] * dot(columns, columns).powi(2)
            });
            ((0..size).map(along).collect(), fourth.sum::<f64>() / (size * size) as f64)
        }))
    }

    /// Returns the fit of the covariates without those `gaps`, or None if it cannot be reached from
    /// the null fit.
    fn base(&self, gaps: &[u32]) -> Option<Base> {
        let size = self.columns.len();
        let (mut slope, mut lost_weight) = (vec![[0.0; 4]; self.width - 1], 0.0);
        let mut information = vectorised(
            #[inline(always)]
            || {
                for &subject in gaps {
                    let (terms, columns) = self.record(subject);
                    add_scaled(&mut slope, -terms[0], columns);
                    lost_weight += terms[1];
                }
                self.products(gaps.iter().copied(), |terms, _| -terms[1])
            },
        );
        (0..size).for_each(|column| information.add_at(column, column, 1.0));
        let factor = Cholesky::of_independent(&information, 0..size, LEAST_LEFT);
        if factor.used.len() < size || (0..size).any(|i| information.at(i, i) < LEAST_LEFT) {
            return None;
        }
        let shift = factor.solve(size, |column| slope.as_flattened()[column]);
        let total_weight = self.total_weight - lost_weight;
        let error = if gaps.is_empty() { 0.0 } else { f64::INFINITY };
        let mut base = Base { shift, information: factor, total_weight, error };
        if !gaps.is_empty() {
            self.refine(&mut base, information, gaps);
        }
        Some(base)
    }

    /// Takes the shift to second order, and the information to first.
    fn refine(&self, base: &mut Base, mut information: Symmetric, gaps: &[u32]) {
        let Some((derivatives, fourth)) = self.moments() else { return };
        let (shift, size) = (quads(&base.shift), self.columns.len());
        let mut change = vectorised(
            #[inline(always)]
            || self.products(gaps.iter().copied(), |terms, x| -terms[2] * dot(x, &shift)),
        );
        derivatives
            .iter()
            .zip(&base.shift)
            .for_each(|(derivative, &by)| change.add_scaled(by, derivative));
        let bend = change.times(&base.shift);
        information.add(&change);
        base.information = Cholesky::of_all(&information, 0..size);
        add_multiple(&mut base.shift, -0.5, &base.information.solve(size, |column| bend[column]));
        // The next term is half the mean square of the change in the log odds.
        base.error = 0.5 * fourth * inner_of_any(&base.shift, &base.shift);
    }

    /// Returns three sums over the members: the value times the residual, its square times the
    /// weight, and the value times the weight times each column.
    #[inline(always)]
    fn sums<const WIDTH: usize>(&self, column: &Column, shift: &[Quad]) -> (f64, f64, Vec<Quad>) {
        let width = if WIDTH == 0 { self.width - 1 } else { WIDTH };
        let (mut fixed, mut dynamic) = ([[0.0; 4]; WIDTH], vec![[0.0; 4]; width]);
        let across = if WIDTH == 0 { &mut dynamic[..] } else { &mut fixed[..] };
        let (mut excess, mut squares, shift) = (0.0, 0.0, &shift[..width]);
        for (index, &subject) in column.members.iter().enumerate() {
            let record = &self.records[subject as usize * (width + 1)..][..width + 1];
            let ([mut residual, mut weight, first, second], columns) = (record[0], &record[1..]);
            if !column.gaps.is_empty() {
                let change = dot(columns, shift);
                residual -= change * (weight + 0.5 * change * first);
                weight += change * (first + change * second);
            }
            let value = column.value(index);
            excess += value * residual;
            squares += value * value * weight;
            for (sum, &quad) in across.iter_mut().zip(columns) {
                *sum = plus_scaled(*sum, value * weight, quad);
            }
        }
        (excess, squares, if WIDTH == 0 { dynamic } else { fixed.to_vec() })
    }

    /// Returns the score, or None if its variance is a small difference of large sums or the gaps
    /// change the model.
    pub fn score(&self, column: &Column) -> Option<Scored> {
        let base = self.base(&column.gaps)?;
        let shift = quads(&base.shift);
        // With the width known, the sums stay in registers.
        let (excess, squares, across) = vectorised(
            #[inline(always)]
            || match self.width - 1 {
                1 => self.sums::<1>(column, &shift),
                2 => self.sums::<2>(column, &shift),
                3 => self.sums::<3>(column, &shift),
                4 => self.sums::<4>(column, &shift),
                _ => self.sums::<0>(column, &shift),
            },
        );
        let whitened = base.information.whiten(|column| across.as_flattened()[column]);
        let explained = inner_of_any(&whitened, &whitened);
        let variance = squares - explained;
        // The explained part carries the error of the series into the variance and, to a lesser
        // extent, the score.
        let in_variance = 0.5 * (excess.abs() / variance.sqrt()) * explained / variance;
        let reach = (inner_of_any(&base.shift, &base.shift) * squares / variance).sqrt();
        let is_precise =
            column.gaps.is_empty() || base.error * (in_variance + reach) < SERIES_ERROR;
        let shares = base.information.unwhiten(self.columns.len(), whitened);
        (variance > WELL_APART * squares.max(1e-3) && squares.is_finite()).then_some(Scored {
            base,
            excess,
            variance,
            shares,
            is_precise,
        })
    }
}
