//! An unmatched study's likelihood with one more exposure, from those whom the exposure concerns.
//!
//! It is the covariates' series over everyone, plus a correction. That replaces the terms of the
//! exposure's members, and removes those of its gaps.

use pulp::{Simd, WithSimd};

use super::column::{Column, RUN};
use super::newton::{Local, Ridge};
use super::series::Truncated;
use super::unmatched::Unmatched;
use crate::logistic::columns::{
    add_multiple, add_products, combine, combine_in_lanes, inner, inner_of_any, lanes,
    quadratic_forms,
};
use crate::logistic::layout::LANES;
use crate::logistic::matrix::{Cholesky, Symmetric, moved, quads};
use crate::simd::{Lanes, Real, narrow_arch, vectorised};

/// If a first step moves a member's log odds by more, the members are fitted alone first.
const FAR: f64 = 0.1;
const MOST_STEPS_ALONE: usize = 32;

/// How much of the correction to calculate.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    /// Only the gaps' part, which is all that the covariates need while the exposure has no effect.
    Gaps,
    /// All but the members' change to the covariates' information, apart from any intercept's.
    Rough,
    Whole,
    /// With Firth's penalty, and with the likelihood's value.
    Penalised,
}

/// Some subjects by column: the gaps and then the members, each padded to whole vectors.
#[derive(Default)]
pub struct Carriers {
    /// The covariates, the log odds, the case, and the number of people.
    columns: Vec<Vec<f64>>,
    size: usize,
    subjects: Vec<u32>,
    first_member: usize,
    values: Vec<f64>,
    /// The derivatives of the weights in the model and in the series, at the last penalised point.
    skews: [Vec<f64>; 2],
}

/// The chances of a case and of a control, each to full precision.
#[inline(always)]
pub fn chances<R: Real>(log_odds: R) -> [R; 2] {
    let odds = log_odds.exp();
    let miss = (odds + 1.0).recip();
    [odds * miss, miss]
}

/// Calculates the first four cumulants of the cases' sum of the rates, from the log odds, the rates
/// and the people.
struct Cumulants<'a>(&'a [f64], &'a [f64], &'a [f64]);

impl WithSimd for Cumulants<'_> {
    type Output = [f64; 4];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; 4] {
        let [mut first, mut second, mut third, mut fourth] = [Lanes::splat(simd, 0.0); 4];
        for ((log_odds, rate), people) in
            lanes(simd, self.0).zip(lanes(simd, self.1)).zip(lanes(simd, self.2))
        {
            let [risk, miss] = chances(log_odds);
            let square = people * risk * miss * rate * rate;
            (first, second) = ((people * rate).times_plus(risk, first), second + square);
            third = (square * rate).times_plus(miss - risk, third);
            fourth = (square * rate * rate).times_plus(risk * miss * -6.0 + 1.0, fourth);
        }
        [first.total(), second.total(), third.total(), fourth.total()]
    }
}

struct Evaluation<'a> {
    carriers: &'a mut Carriers,
    series: Option<Truncated<'a>>,
    point: &'a [f64],
    extent: Extent,
}

impl WithSimd for Evaluation<'_> {
    type Output = Option<Local>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<Local> {
        let Self { carriers, series, point, extent } = self;
        let mut local = carriers.correction(simd, point, extent, series.is_some());
        if let Some(series) = series {
            series.add_at(point, &mut local);
        }
        if extent == Extent::Penalised {
            let factor = Cholesky::of_independent(&local.information, 0..point.len(), 1e-6);
            if factor.used.len() < point.len() {
                return None;
            }
            let covariance = factor.inverse_of_all();
            local.value += factor.half_log_determinant();
            carriers.add_penalty(simd, &covariance, &mut local.gradient);
            if let Some(series) = series {
                series.add_penalty(point, &covariance, &mut local.gradient);
            }
        }
        Some(local)
    }
}

impl Carriers {
    /// Takes the members and gaps of an exposure, to correct a series. It does nothing if it has
    /// members already, so each exposure must begin with [`Self::take_gaps`].
    pub fn take_members(&mut self, study: &Unmatched, column: &Column) {
        if self.first_member == self.subjects.len() {
            self.take(study, &column.gaps, &column.members, &column.values);
        }
    }

    /// Starts on another exposure, with only its gaps.
    pub fn take_gaps(&mut self, study: &Unmatched, column: &Column) {
        self.take(study, &column.gaps, &[], &[]);
    }

    fn take(&mut self, study: &Unmatched, gaps: &[u32], members: &[u32], values: &[f64]) {
        self.subjects.clear();
        for subjects in [gaps, members] {
            self.first_member = self.subjects.len();
            self.subjects.extend_from_slice(subjects);
            self.subjects
                .resize(self.subjects.len().next_multiple_of(LANES), study.case.len() as u32);
        }
        self.values.clear();
        self.values.resize(self.first_member, 0.0);
        self.values.extend_from_slice(values);
        self.values.resize(self.first_member + members.len(), 1.0);
        self.values.resize(self.subjects.len(), 0.0);
        self.size = study.columns.len();
        vectorised(
            #[inline(always)]
            || study.gather(&self.subjects, &mut self.columns),
        );
    }

    /// Returns everyone who has a value, for a likelihood that needs no series.
    pub fn of_everyone(study: &Unmatched, column: &Column) -> Self {
        let (size, values) = (study.columns.len(), column.dense(study.case.len()));
        let mut columns: Vec<_> = study
            .columns
            .iter()
            .chain([&study.log_odds, &study.case, &study.people])
            .cloned()
            .collect();
        column.gaps.iter().for_each(|&gap| columns[size + 2][gap as usize] = 0.0);
        Self { columns, size, values, ..Self::default() }
    }

    /// Returns each subject's log odds, case and number of people.
    pub fn outcomes(&self) -> [&[f64]; 3] {
        [0, 1, 2].map(|index| &self.columns[self.size + index][..self.values.len()])
    }

    /// Returns where the members start, and each subject's exposure.
    pub fn values(&self) -> (usize, &[f64]) {
        (self.first_member, &self.values)
    }

    /// Returns each subject's covariates times `shift`, plus its log odds if they are wanted.
    pub fn predicted(&self, shift: &[f64], with_log_odds: bool) -> Vec<f64> {
        let (mut sums, factors) = (
            vec![0.0; self.values.len()],
            [&shift[..self.size], &[f64::from(with_log_odds)]].concat(),
        );
        vectorised(
            #[inline(always)]
            || combine(&mut sums, &factors, &self.columns),
        );
        sums
    }

    /// Returns the point from which to fit the exposure, whose largest value is `reach`.
    ///
    /// A rare exposure's start is the maximum along the residual of its regression, with a normal
    /// approximation for everyone but the members.
    pub fn start(&self, null: &Ridge, reach: f64, everyone: usize, firth: bool) -> Vec<f64> {
        let (place, first) = (null.excess / null.variance, self.first_member);
        let is_far = place.abs() * reach > FAR || (firth && reach * reach > FAR * null.variance);
        if !is_far || 8 * (self.values.len() - first) > everyone.max(8 * LANES) {
            return null.moved(place.clamp(-2.0 / reach, 2.0 / reach));
        }
        let (mut log_odds, rates) = (
            self.predicted(&null.point, true),
            moved(&self.values, -1.0, &self.predicted(&null.shares, false)),
        );
        let (mut place, mut at_null) = (0.0, None);
        for _ in 0..MOST_STEPS_ALONE {
            let sums = narrow_arch().dispatch(Cumulants(
                &log_odds[first..],
                &rates[first..],
                &self.outcomes()[2][first..],
            ));
            let [mean, variance, ..] = *at_null.get_or_insert(sums);
            let others = (null.variance - variance).max(0.0);
            let (mut slope, mut curvature) =
                (null.excess - (sums[0] - mean) - others * place, sums[1] + others);
            if firth {
                let [skew, kurtosis] = [sums[2] / curvature, sums[3] / curvature];
                slope += 0.5 * skew;
                curvature = (curvature + 0.5 * (skew * skew - kurtosis)).max(0.25 * curvature);
            }
            let step = (slope / curvature).clamp(-reach.recip(), reach.recip());
            place += step;
            if step.abs() * reach < 0.01 || step.is_nan() {
                break;
            }
            add_multiple(&mut log_odds, step, &rates);
        }
        null.moved(place)
    }

    /// Returns the derivatives of the likelihood at `point`, or None if Firth's penalty is wanted
    /// and the information there is nearly singular.
    pub fn at(
        &mut self,
        series: Option<Truncated>,
        point: &[f64],
        extent: Extent,
    ) -> Option<Local> {
        narrow_arch().dispatch(Evaluation { carriers: self, series, point, extent })
    }

    #[inline(always)]
    fn correction<S: Simd>(
        &mut self,
        simd: S,
        point: &[f64],
        extent: Extent,
        corrects: bool,
    ) -> Local {
        let (size, zero, firth) = (self.size, Lanes::splat(simd, 0.0), extent == Extent::Penalised);
        let (mut local, mut spare, mut columns) = (Local::zero(size), Vec::new(), Vec::new());
        let [mut residuals, mut weights, mut crosses] = [[0.0; RUN]; 3];
        let [mut value, mut slope, mut second, mut third, mut fourth] = [zero; 5];
        let (first, length) = (self.first_member, self.values.len());
        self.skews.iter_mut().filter(|_| firth).for_each(|skews| skews.resize(length, 0.0));
        let of_members = (first..length).step_by(RUN).filter(|_| extent != Extent::Gaps);
        for start in (0..first).step_by(RUN).chain(of_members) {
            let (is_gap, has_effect) = (start < first, start >= first && point[size] != 0.0);
            let length = RUN.min(if is_gap { first } else { length } - start);
            columns.clear();
            columns.extend(
                self.columns[..size + 3].iter().map(|column| &column[start..start + length]),
            );
            let (columns, [log_odds, case, people]) =
                columns.split_last_chunk().expect("three columns follow the covariates");
            let (values, residuals) =
                (&self.values[start..start + length], &mut residuals[..length]);
            combine_in_lanes(simd, residuals, &point[..size], columns);
            for at in (0..length).step_by(Lanes::<S>::COUNT) {
                let load = |values: &[f64]| Lanes::load(simd, &values[at..]);
                let (x, case) = (load(values), load(case));
                let (people, replaced) =
                    (load(people) * f64::from(!is_gap), load(people) * f64::from(corrects));
                let without = load(log_odds) + load(residuals);
                let (with, [old_risk, old_miss]) = (x * point[size] + without, chances(without));
                let [risk, miss] = if has_effect { chances(with) } else { [old_risk, old_miss] };
                let (weight, old_weight) = (people * risk * miss, replaced * old_risk * old_miss);
                let residual = people * Lanes::select(case.over(0.0), miss, -risk);
                (residual - replaced * (case - old_risk)).store(&mut residuals[at..]);
                (weight - old_weight).store(&mut weights[at..]);
                (weight * x).store(&mut crosses[at..]);
                (slope, second) =
                    (residual.times_plus(x, slope), (weight * x).times_plus(x, second));
                if firth {
                    value = value + people * case.times_plus(with, miss.ln())
                        - replaced * case.times_plus(without, old_miss.ln());
                    let (skew, cube) = (weight * (miss - risk), x * x * x);
                    skew.store(&mut self.skews[0][start + at..]);
                    (old_weight * (old_miss - old_risk)).store(&mut self.skews[1][start + at..]);
                    third = skew.times_plus(cube, third);
                    fourth = (weight * (risk * miss * -6.0 + 1.0)).times_plus(cube * x, fourth);
                }
            }
            let changes_the_covariates = is_gap || has_effect || !corrects;
            for (index, column) in columns.iter().enumerate() {
                if changes_the_covariates {
                    local.gradient[index] += inner(simd, column, residuals);
                }
                local.information.add_at(size, index, inner(simd, column, &crosses[..length]));
            }
            if changes_the_covariates && (is_gap || extent != Extent::Rough) {
                add_products(simd, &mut local.information, columns, &weights[..length], &mut spare);
            } else if changes_the_covariates {
                for (index, column) in columns.iter().enumerate() {
                    let sum = inner(simd, column, &weights[..length]);
                    local.information.add_at(index, 0, columns[0][0] * sum);
                }
            }
        }
        let second = second.total();
        (local.value, local.gradient[size]) = (value.total(), slope.total());
        local.information.add_at(size, size, second);
        if firth {
            local.bend = 0.5 * ((third.total() / second).powi(2) - fourth.total() / second);
        }
        local
    }

    /// Adds half of each subject's leverage, times the skewness of its outcome.
    #[inline(always)]
    fn add_penalty<S: Simd>(&self, simd: S, covariance: &Symmetric, gradient: &mut [f64]) {
        let size = gradient.len() - 1;
        let row = |row| (0..size).map(|column| covariance.at(row, column)).collect::<Vec<_>>();
        let (matrix, across): (Vec<_>, _) =
            ((0..size).map(|x| quads(&row(x))).collect(), row(size));
        let ([mut forms, mut crosses], mut columns) = ([[0.0; RUN]; 2], Vec::new());
        for start in (0..self.values.len()).step_by(RUN) {
            let run = start..self.values.len().min(start + RUN);
            let (forms, crosses) = (&mut forms[..run.len()], &mut crosses[..run.len()]);
            columns.clear();
            columns.extend(self.columns[..size].iter().map(|column| &column[run.clone()]));
            quadratic_forms(simd, forms, &matrix, &columns);
            combine_in_lanes(simd, crosses, &across, &columns);
            let [skews, old_skews] = self.skews.each_ref().map(|skews| &skews[run.clone()]);
            for (at, x) in
                (0..).step_by(Lanes::<S>::COUNT).zip(lanes(simd, &self.values[run.clone()]))
            {
                let load = |values: &[f64]| Lanes::load(simd, &values[at..]);
                let leverage =
                    load(forms) + x * (load(crosses) * 2.0 + x * covariance.at(size, size));
                let part = load(skews) * leverage;
                (part - load(old_skews) * load(forms)).store(&mut forms[at..]);
                part.store(&mut crosses[at..]);
            }
            for (slope, column) in gradient.iter_mut().zip(&columns) {
                *slope += 0.5 * inner(simd, column, forms);
            }
            gradient[size] += 0.5 * inner_of_any(&self.values[run], crosses);
        }
    }
}
