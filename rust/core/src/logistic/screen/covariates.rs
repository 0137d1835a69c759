//! An unmatched study's covariates, prepared once so that they can be fitted to any outcome.
//!
//! This handles ordinary studies. Columns that are nearly collinear, or that separate, get no fit
//! here, and are left to the general fit in `null.rs`.

use pulp::{Simd, WithSimd};

use super::column::RUN;
use super::strata::{self, Strata};
use crate::logistic::Subjects;
use crate::logistic::columns::{add_multiple, add_products, combine_in_lanes, inner, inner_of_any};
use crate::logistic::layout::LANES;
use crate::logistic::matrix::{Cholesky, Symmetric};
use crate::simd::{Lanes, Real, narrow_arch, vectorised};

/// Each column must keep this share of its sum of squares after regression on those before it.
const WELL_APART: f64 = 1e-4;
/// A column that varies by less than this share of its mean may vary only by rounding.
const LEAST_SPREAD: f64 = 1e-7;
/// A few Newton steps reach this gain. Under separation, about forty would be needed.
const CONVERGED: f64 = 1e-18;
const MOST_STEPS: usize = 14;

pub struct Covariates {
    /// All but the strata, by column and then by subject, padded with zeros. The first column is
    /// the intercept. Their matrix of products over the subjects in use is the identity.
    columns: Vec<Vec<f64>>,
    strata: Strata,
}

/// Whether each subject is a case, and how many people it stands for: 0 if it is left out.
pub struct Weighted {
    pub case: Vec<f64>,
    pub people: Vec<f64>,
    /// The numbers of cases and of controls.
    pub totals: [f64; 2],
}

/// The columns, whitened by their information at the maximum, and each subject's log odds there.
pub struct Fitted {
    pub columns: Vec<Vec<f64>>,
    pub log_odds: Vec<f64>,
}

impl Weighted {
    pub fn new(subjects: Subjects) -> Self {
        let people = subjects.set.iter().enumerate().map(|(subject, &set)| {
            if set < 0 { 0.0 } else { subjects.count_of(subject) * subjects.repeats_of(subject) }
        });
        let mut people: Vec<_> = people.collect();
        let mut case: Vec<_> = subjects.case.iter().map(|&case| f64::from(case)).collect();
        let length = subjects.case.len().next_multiple_of(2 * LANES);
        case.resize(length, 0.0);
        people.resize(length, 0.0);
        let cases = inner_of_any(&case, &people);
        Self { totals: [cases, people.iter().sum::<f64>() - cases], case, people }
    }
}

/// Calculates the score and the information at some coefficients, and fills in each subject's log
/// odds.
struct Pass<'a>(&'a Covariates, &'a Weighted, &'a [f64], &'a mut [f64]);

impl WithSimd for Pass<'_> {
    type Output = (Vec<f64>, Symmetric);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(Covariates { columns: all_columns, strata }, subjects, coefficients, log_odds) =
            self;
        let (Weighted { case, people, .. }, size) = (subjects, coefficients.len());
        let (mut score, mut information) = (vec![0.0; size], Symmetric::zero(size));
        let (coefficients, of_strata) = coefficients.split_at(all_columns.len());
        let mut by_stratum = strata::Sums::new(strata, all_columns.len());
        let ([mut residuals, mut weights], mut spare) = ([[0.0; RUN]; 2], Vec::new());
        let mut columns = Vec::new();
        for (log_odds, start) in log_odds.chunks_mut(RUN).zip((0..).step_by(RUN)) {
            let length = log_odds.len();
            columns.clear();
            columns.extend(all_columns.iter().map(|column| &column[start..start + length]));
            combine_in_lanes(simd, log_odds, coefficients, &columns);
            strata.add_terms(log_odds, start, of_strata);
            for at in (0..length).step_by(Lanes::<S>::COUNT) {
                let people = Lanes::load(simd, &people[start + at..]);
                let risk = ((-Lanes::load(simd, &log_odds[at..])).exp() + 1.0).recip();
                (people * (Lanes::load(simd, &case[start + at..]) - risk))
                    .store(&mut residuals[at..]);
                (people * (risk - risk * risk)).store(&mut weights[at..]);
            }
            for (score, column) in score.iter_mut().zip(&columns) {
                *score += inner(simd, column, &residuals[..length]);
            }
            add_products(simd, &mut information, &columns, &weights[..length], &mut spare);
            if strata.terms > 0 {
                by_stratum.add(
                    &strata.of_subjects[start..],
                    [&residuals, &weights[..length]],
                    &columns,
                );
            }
        }
        by_stratum.complete(&mut score, &mut information);
        (score, information)
    }
}

struct Whiten<'a>(&'a Covariates, &'a Cholesky);

impl WithSimd for Whiten<'_> {
    type Output = Vec<Vec<f64>>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self(Covariates { columns: all_columns, strata }, factor), mut run) =
            (self, [0.0; RUN]);
        let (size, length) = (factor.used.len(), all_columns[0].len());
        let units: Vec<_> =
            (0..size).map(|unit| factor.whiten(|column| f64::from(column == unit))).collect();
        let recipes: Vec<Vec<_>> =
            (0..size).map(|row| units[..=row].iter().map(|unit| unit[row]).collect()).collect();
        let mut whitened: Vec<_> = recipes.iter().map(|_| Vec::with_capacity(length)).collect();
        for start in (0..length).step_by(RUN) {
            let run = &mut run[..RUN.min(length - start)];
            let columns: Vec<_> =
                all_columns.iter().map(|column| &column[start..][..run.len()]).collect();
            for (column, recipe) in whitened.iter_mut().zip(&recipes) {
                let (recipe, of_strata) = recipe.split_at(recipe.len().min(columns.len()));
                combine_in_lanes(simd, run, recipe, &columns[..recipe.len()]);
                strata.add_terms(run, start, of_strata);
                column.extend_from_slice(run);
            }
        }
        whitened
    }
}

/// Returns the factor of the information, or None if a column is nearly collinear with the others.
fn factor_of(information: &Symmetric, size: usize) -> Option<Cholesky> {
    Some(Cholesky::of_independent(information, 0..size, WELL_APART))
        .filter(|factor| factor.used.len() == size)
}

impl Covariates {
    /// Returns the whitened covariates, or None if they need the general fit. The `leading` ones
    /// must be the intercept and then any strata.
    pub fn new(subjects: Subjects, covariates: &[&[f64]], leading: usize) -> Option<Self> {
        let everyone = Weighted::new(subjects);
        let (people, mut columns) = (&everyone.people, Vec::new());
        let total: f64 = people.iter().sum();
        let strata = Strata::new(&covariates[1..leading], people);
        let others = covariates[..1].iter().chain(&covariates[1 + strata.terms..]);
        for (place, values) in others.enumerate() {
            let in_use = |(&value, &people): (&f64, &f64)| if people > 0.0 { value } else { 0.0 };
            let mut column: Vec<_> = values.iter().zip(people).map(in_use).collect();
            column.resize(people.len(), 0.0);
            let mean = if place == 0 { 0.0 } else { inner_of_any(&column, people) / total };
            for (value, &people) in column.iter_mut().zip(people) {
                *value -= if people > 0.0 { mean } else { 0.0 };
            }
            let spread = (inner_of_any(&column, &column) / people.len() as f64).sqrt();
            if !(spread > LEAST_SPREAD * mean.abs() && (1e-100..1e100).contains(&spread)) {
                return None;
            }
            columns.push(column);
        }
        let (size, mut log_odds) = (columns.len(), vec![0.0; people.len()]);
        let plain = Self { columns, strata: Strata::new(&[], &[]) };
        let mut products = Symmetric::zero(size);
        // At even odds each weight is a quarter.
        let (_, quarters) =
            narrow_arch().dispatch(Pass(&plain, &everyone, &vec![0.0; size], &mut log_odds));
        products.add_scaled(4.0, &quarters);
        let columns = narrow_arch().dispatch(Whiten(&plain, &factor_of(&products, size)?));
        Some(Self { columns, strata })
    }

    /// Returns each stratum's own log odds, and a step in the other columns that needs no
    /// information, since it takes every weight to be the same.
    fn start(&self, subjects: &Weighted) -> Option<Vec<f64>> {
        let ([cases, controls], risks) =
            (subjects.totals, self.strata.risks(&subjects.case, &subjects.people, subjects.totals));
        let variance = cases * controls / (cases + controls).powi(2);
        let pairs = subjects.case.iter().zip(&subjects.people).zip(&self.strata.of_subjects);
        let residuals: Vec<_> = pairs
            .map(|((case, people), &stratum)| people * (case - risks[stratum as usize]))
            .collect();
        let mut coefficients: Vec<_> = vectorised(
            #[inline(always)]
            || self.columns.iter().map(|x| inner_of_any(x, &residuals) / variance).collect(),
        );
        let intercept = self.columns[0].iter().copied().find(|&value| value != 0.0)?;
        // That step is shortened, because it would overshoot where a covariate's effect is strong.
        let spread = inner_of_any(&coefficients, &coefficients).sqrt() * intercept;
        coefficients.iter_mut().for_each(|coefficient| *coefficient /= spread.max(1.0));
        let log_odds: Vec<_> = risks.iter().map(|risk| (risk / (1.0 - risk)).ln()).collect();
        coefficients[0] = log_odds[0] / intercept;
        coefficients.extend(log_odds[1..].iter().map(|own| own - log_odds[0]));
        coefficients.iter().all(|x| x.is_finite()).then_some(coefficients)
    }

    /// Returns the fit to these subjects' outcomes, or None if it needs the general fit or is
    /// stopped.
    pub fn fit(&self, subjects: &Weighted, stopped: &dyn Fn() -> bool) -> Option<Fitted> {
        let (mut coefficients, mut log_odds) =
            (self.start(subjects)?, vec![0.0; subjects.case.len()]);
        let size = coefficients.len();
        let mut last_gain = f64::INFINITY;
        for _ in (0..MOST_STEPS).take_while(|_| !stopped()) {
            let (score, information) =
                narrow_arch().dispatch(Pass(self, subjects, &coefficients, &mut log_odds));
            let factor = factor_of(&information, size)?;
            let step = factor.solve(size, |column| score[column]);
            let gain = inner_of_any(&step, &score);
            // In a large study, rounding in the score ends the steps sooner.
            if gain < CONVERGED || (last_gain < 1e-10 && gain < 1e-4 * last_gain) {
                let columns = narrow_arch().dispatch(Whiten(self, &factor));
                return Some(Fitted { columns, log_odds });
            }
            add_multiple(&mut coefficients, 1.0, &step);
            last_gain = gain;
        }
        None
    }
}
