//! The covariates' log likelihood over everyone, as a series about their fit.
//!
//! The columns are whitened, so the series starts with -|δ|²/2 for a shift δ in their coefficients.
//! Its further terms are the cumulants of the outcomes. A common exposure moves the intercept far
//! more than the other coefficients, so the series goes to the seventh order in the intercept's
//! part t of the log odds, and to the third or fourth in the rest v of the shift.

use std::ops::Range;
use std::sync::OnceLock;

use super::moments::{pair, pairs_of};
use super::newton::{Local, Ridge};
use crate::logistic::columns::{add_multiple, combine, inner_of_any};
use crate::logistic::matrix::{Symmetric, moved};
use crate::simd::vectorised;

/// A smaller study is fitted over everyone, to the last digit.
const FEWEST_SUBJECTS: usize = 2000;
/// Past these numbers of columns, the third and the fourth moments cost more than they save.
const MOST_COLUMNS: [usize; 2] = [64, 24];
/// The number of coefficients of the series along a line.
pub const DEGREES: usize = 9;

pub struct Series {
    pub size: usize,
    /// The intercept's column, which is the first and has one value; or 0 if there is none.
    pub intercept: f64,
    /// Each pair's sum with the third to the seventh cumulants as weights, if there is an
    /// intercept.
    pub along_intercept: Vec<Vec<f64>>,
    pub third: Vec<Vec<f64>>,
    pub fourth: OnceLock<Vec<Vec<f64>>>,
    /// For a unit shift without the intercept: bounds on the fourth cumulant of the score, and on
    /// the change in anyone's log odds.
    pub kurtosis: f64,
    pub longest: f64,
}

/// The series to the order that one exposure needs.
#[derive(Clone, Copy)]
pub struct Truncated<'a> {
    series: &'a Series,
    fourth: Option<&'a [Vec<f64>]>,
}

/// Returns whether a series saves time, without costing a small study its digits.
pub fn is_worthwhile(subjects: usize, columns: usize, exposures: usize) -> bool {
    subjects > FEWEST_SUBJECTS
        && columns <= MOST_COLUMNS[0]
        && exposures > 16.max(columns.pow(2) / 40)
}

/// Returns a bound on the largest eigenvalue of the pairs' matrix, without its first `skip`
/// columns.
pub fn largest_eigenvalue(pairs: &[f64], size: usize, skip: usize) -> f64 {
    let row_sum = |row| (skip..size).map(|column| pairs[pair(row, column)].abs()).sum();
    (skip..size).map(row_sum).fold(0.0, f64::max)
}

/// Returns the pairs whose inner product with a symmetric matrix's is `left' M right`.
#[inline(always)]
fn outer(left: &[f64], right: &[f64]) -> Vec<f64> {
    let mut pairs = Vec::with_capacity(pair(left.len(), 0));
    for a in 0..left.len() {
        pairs.extend((0..a).map(|b| left[a] * right[b] + left[b] * right[a]));
        pairs.push(left[a] * right[a]);
    }
    pairs
}

#[inline(always)]
fn times(pairs: &[f64], vector: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; vector.len()];
    for (a, &value) in vector.iter().enumerate() {
        let row = &pairs[pair(a, 0)..=pair(a, a)];
        add_multiple(&mut product[..a], value, row);
        product[a] += row.iter().zip(vector).map(|(entry, value)| entry * value).sum::<f64>();
    }
    product
}

/// A study that may have a series.
pub trait Expanded {
    fn series(&self) -> Option<&Series>;

    fn fourth_cumulants(&self) -> Vec<Vec<f64>>;

    fn to_fourth(&self) -> Option<Truncated<'_>> {
        let series = self.series().filter(|series| series.size <= MOST_COLUMNS[1])?;
        Some(Truncated {
            series,
            fourth: Some(series.fourth.get_or_init(|| self.fourth_cumulants())),
        })
    }

    /// Returns the shortest series whose [`Series::error`] is below the tolerance.
    fn truncated(&self, shift: &[f64], ridge: &[f64], tolerance: f64) -> Option<Truncated<'_>> {
        let series = self.series()?;
        let is_enough = |has_fourth| series.error(has_fourth, shift, ridge) < tolerance;
        if is_enough(false) {
            Some(series.to_third())
        } else {
            is_enough(true).then(|| self.to_fourth())?
        }
    }

    /// Returns what `solve` finds with the shortest series that suits it, and whether that series
    /// was accurate enough there. `shift` and `ridge` are a guess at the answer.
    fn solved(
        &self,
        shift: &[f64],
        ridge: &[f64],
        tolerance: f64,
        mut solve: impl FnMut(Truncated) -> Option<Ridge>,
    ) -> Option<(Ridge, bool)> {
        let series = self.series()?;
        let mut found = None;
        for (has_fourth, slack) in [(false, 0.5), (true, 3.0)] {
            if series.error(has_fourth, shift, ridge) < slack * tolerance
                && let Some(truncated) =
                    if has_fourth { self.to_fourth() } else { Some(series.to_third()) }
            {
                let answer = solve(truncated)?;
                // An exposure that does not vary has no ridge.
                if answer.variance <= 0.0
                    || series.error(has_fourth, &answer.point, &answer.direction()) < tolerance
                {
                    return Some((answer, true));
                }
                found = Some((answer, false));
            }
        }
        found
    }
}

impl Series {
    /// Returns the series with only its first term, for which there is no bound on the error.
    pub fn quadratic(size: usize, intercept: f64, longest: f64) -> Self {
        let (along_intercept, third, fourth) = Default::default();
        Self { size, intercept, along_intercept, third, fourth, kurtosis: f64::INFINITY, longest }
    }

    /// Returns the sum of the rows, each times its factor.
    #[inline(always)]
    pub fn combined(&self, factors: &[f64], rows: &[Vec<f64>]) -> Vec<f64> {
        let mut sum = vec![0.0; pair(self.size, 0)];
        combine(&mut sum, factors, rows);
        sum
    }

    /// Returns the series without its fourth moments.
    pub fn to_third(&self) -> Truncated<'_> {
        Truncated { series: self, fourth: None }
    }

    /// Returns the change in the log odds from the intercept, and the rest of the shift.
    #[inline(always)]
    fn split(&self, shift: &[f64]) -> (f64, Vec<f64>) {
        let mut rest = shift[..self.size].to_vec();
        let t =
            if self.intercept > 0.0 { self.intercept * std::mem::take(&mut rest[0]) } else { 0.0 };
        (t, rest)
    }

    fn sizes(&self, shift: &[f64]) -> [f64; 2] {
        let rest = &shift[usize::from(self.intercept > 0.0)..self.size];
        [shift.first().map_or(0.0, |x| x.abs() * self.intercept), inner_of_any(rest, rest).sqrt()]
    }

    /// Returns a bound on the terms that are left out, for parts of those sizes.
    fn remainder(&self, has_fourth: bool, t: f64, v: f64) -> f64 {
        let (cubes, fourths) = (self.kurtosis.sqrt() * v.powi(3), self.kurtosis * v.powi(4));
        let mut sum = match has_fourth {
            false => t * cubes / 6.0 + fourths / 24.0,
            true => t * t * cubes / 12.0 + (t / 24.0 + self.longest * v / 120.0) * fourths,
        };
        if self.intercept > 0.0 {
            // The eighth cumulant is at most 4.25 times the second.
            sum += 4.25 * t.powi(6) * (t / self.intercept + 8.0 * v).powi(2) / 40320.0;
        }
        // A cumulant grows at most as the exponential of the change in the log odds.
        sum * (t + self.longest * v).exp()
    }

    /// Returns a bound on the error of an exposure's estimate, in standard errors, at that `shift`.
    /// `ridge` is the change in the shift for each standard error.
    pub fn error(&self, has_fourth: bool, shift: &[f64], ridge: &[f64]) -> f64 {
        let ([t, v], [more_t, more_v]) = (self.sizes(shift), self.sizes(ridge));
        self.remainder(has_fourth, t + more_t, v + more_v) - self.remainder(has_fourth, t, v)
    }

    /// Returns the same as [`Self::error`] for Firth's estimate, with the fourth moments.
    pub fn error_with_penalty(&self, shift: &[f64], ridge: &[f64]) -> f64 {
        let ([t, v], [more_t, more_v]) = (self.sizes(shift), self.sizes(ridge));
        // The penalty is half the trace of the remainder's second derivative.
        let (size, kurtosis) = (self.size as f64, self.kurtosis);
        let trace = |t: f64, v: f64| {
            t * t * v * (size * kurtosis).sqrt() / 2.0
                + size * kurtosis * v * v * (t / 2.0 + self.longest * v / 6.0)
        };
        self.error(true, shift, ridge) + 0.5 * (trace(t + more_t, v + more_v) - trace(t, v))
    }

    /// Returns the information when only the intercept has moved, integrated so many times in t.
    /// For -1 it is the derivative.
    #[inline(always)]
    fn information(&self, t: f64, integrals: i32) -> Vec<f64> {
        let power = |n: i32| (1..=n).fold(f64::from(n >= 0), |power, k| power * t / f64::from(k));
        let factors: [f64; 5] = std::array::from_fn(|order| power(order as i32 + 1 + integrals));
        let mut pairs = self.combined(&factors, &self.along_intercept);
        (0..self.size).for_each(|column| pairs[pair(column, column)] += power(integrals));
        pairs
    }
}

impl Truncated<'_> {
    /// Returns distances along a line, within `most`, between which the error is below `tolerance`.
    pub fn range(&self, from: &[f64], ridge: &[f64], tolerance: f64, most: f64) -> Range<f64> {
        let holds = |place: &f64| {
            self.series.error(self.fourth.is_some(), &moved(from, *place, ridge), ridge) < tolerance
        };
        let longest =
            |side: f64| (0..16).map(|step| side * most.min(100.0) * 0.7_f64.powi(step)).find(holds);
        longest(-1.0).unwrap_or(0.0)..longest(1.0).unwrap_or(0.0)
    }

    /// Adds the series at `shift`, with its derivatives.
    #[inline(always)]
    pub fn add_at(&self, shift: &[f64], local: &mut Local) {
        let series = self.series;
        let (size, z, (t, v)) = (series.size, series.intercept, series.split(shift));
        let second = series.information(t, 0);
        // These are the third moments times v, and the fourth times v twice.
        let (mut third, mut fourth) = (series.combined(&v, &series.third), vec![0.0; second.len()]);
        if let Some(moments) = self.fourth {
            fourth = series.combined(&outer(&v, &v), moments);
            for column in (1..size).filter(|_| z > 0.0) {
                add_multiple(&mut third, v[column] * t / z, &moments[pair(column, 0)]);
            }
        }
        if z > 0.0 {
            for (column, entry) in times(&series.information(t, -1), &v).into_iter().enumerate() {
                third[pair(column, 0)] = z * entry;
            }
            let once = series.information(t, 1);
            local.value -= series.information(t, 2)[0] / (z * z);
            for column in 0..size {
                local.value -= once[pair(column, 0)] / z * v[column];
                local.gradient[column] -= once[pair(column, 0)] / z;
            }
        }
        for (pairs, [in_gradient, in_value]) in
            [(&second, [1.0, 2.0]), (&third, [2.0, 6.0]), (&fourth, [6.0, 24.0])]
        {
            let product = times(pairs, &v);
            add_multiple(&mut local.gradient, -1.0 / in_gradient, &product);
            local.value -= inner_of_any(&product, &v) / in_value;
        }
        for (at, (a, b)) in pairs_of(size).enumerate() {
            local.information.add_at(a, b, second[at] + third[at] + 0.5 * fourth[at]);
        }
    }

    /// Adds the gradient of Firth's penalty, for which `covariance` is the information's inverse.
    #[inline(always)]
    pub fn add_penalty(&self, shift: &[f64], covariance: &Symmetric, gradient: &mut [f64]) {
        let series = self.series;
        let entry = |(a, b)| covariance.at(a, b) * if a == b { 0.5 } else { 1.0 };
        let halves: Vec<_> = pairs_of(series.size).map(entry).collect();
        let (t, v) = series.split(shift);
        let mut slopes: Vec<_> =
            series.third.iter().map(|row| inner_of_any(row, &halves)).collect();
        let fourth = series.combined(&halves, self.fourth.unwrap_or_default());
        if series.intercept > 0.0 {
            for (column, slope) in slopes.iter_mut().enumerate() {
                *slope += t / series.intercept * fourth[pair(column, 0)];
            }
            slopes[0] = series.intercept * inner_of_any(&series.information(t, -1), &halves);
        }
        add_multiple(gradient, 1.0, &slopes);
        add_multiple(gradient, 1.0, &times(&fourth, &v));
    }

    /// Returns the series along `from + s * ridge`, as a polynomial in s that is 0 at 0.
    pub fn along(&self, from: &[f64], ridge: &[f64]) -> [f64; DEGREES] {
        vectorised(
            #[inline(always)]
            || self.polynomial(from, ridge),
        )
    }

    #[inline(always)]
    fn polynomial(&self, from: &[f64], ridge: &[f64]) -> [f64; DEGREES] {
        let series = self.series;
        let (z, (t, v), (t_rate, rate)) =
            (series.intercept, series.split(from), series.split(ridge));
        let mut sum = [0.0; DEGREES];
        // This adds a polynomial, times t to a power over that power's factorial.
        let mut add = |factor: f64, polynomial: &[f64], power: usize| {
            let mut product = [0.0; DEGREES];
            add_multiple(&mut product, -factor, polynomial);
            for k in 1..=power {
                for degree in (0..DEGREES).rev() {
                    let lower = if degree > 0 { product[degree - 1] } else { 0.0 };
                    product[degree] = (product[degree] * t + lower * t_rate) / k as f64;
                }
            }
            add_multiple(&mut sum, 1.0, &product);
        };
        let twice: Vec<_> = rate.iter().map(|rate| 2.0 * rate).collect();
        let square = [outer(&v, &v), outer(&v, &twice), outer(&rate, &rate)];
        let form = |pairs: &[f64]| square.each_ref().map(|square| inner_of_any(pairs, square));
        let identity = series.information(0.0, 0);
        for (power, pairs) in [&identity].into_iter().chain(&series.along_intercept).enumerate() {
            add(0.5, &form(pairs), power);
            if z > 0.0 {
                let first = |v: &[f64]| (1..series.size).map(|a| pairs[pair(a, 0)] * v[a]).sum();
                add(1.0 / z, &[first(&v), first(&rate)], power + 1);
                add(1.0 / (z * z), &[pairs[0]], power + 2);
            }
        }
        for (degree, vector) in [&v, &rate].into_iter().enumerate() {
            let raised = |pairs: &[f64]| [&[0.0][..degree], &form(pairs)].concat();
            add(1.0 / 6.0, &raised(&series.combined(vector, &series.third)), 0);
            if let Some(moments) = self.fourth.filter(|_| z > 0.0) {
                let mut with_intercept = vec![0.0; identity.len()];
                for column in 1..series.size {
                    add_multiple(&mut with_intercept, vector[column], &moments[pair(column, 0)]);
                }
                add(1.0 / (6.0 * z), &raised(&with_intercept), 1);
            }
        }
        for (degree, square) in square.iter().enumerate() {
            if let Some(moments) = self.fourth {
                let pairs = series.combined(square, moments);
                add(1.0 / 24.0, &[&[0.0; 2][..degree], &form(&pairs)].concat(), 0);
            }
        }
        sum[0] = 0.0;
        sum
    }
}
