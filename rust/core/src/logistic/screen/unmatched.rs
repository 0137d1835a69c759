//! An unmatched study at the fit of its covariates.
//!
//! The covariates are whitened, so that their information there is the identity. The first of them
//! is the intercept.

use std::sync::OnceLock;

use super::column::Column;
use super::covariates::{Fitted, Weighted};
use super::gather::Rows;
use super::moments::{Moments, Weights};
use super::newton::Reach;
use super::null::Null;
use super::series::{Expanded, Series, is_worthwhile, largest_eigenvalue};
use crate::logistic::layout::{NOBODY, Totals};
use crate::logistic::matrix::{Cholesky, max_abs};
use crate::normal::exponentials;
use crate::simd::vectorised;

/// With so few exposures, reading their members from the columns costs less than making rows.
const FEW_EXPOSURES: usize = 4;

pub struct Unmatched {
    /// The covariates by column and then by subject. These and the next three fields are padded to
    /// whole vectors.
    pub columns: Vec<Vec<f64>>,
    pub log_odds: Vec<f64>,
    pub case: Vec<f64>,
    /// How many people each subject stands for: 0 if it is left out.
    pub people: Vec<f64>,
    /// All of those again, in that order.
    pub rows: Option<Rows>,
    /// The series to the second order, which is exact at the fit itself.
    pub quadratic: Series,
    series: Option<OnceLock<Series>>,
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

/// Returns the squared length of each subject's row.
#[inline(always)]
fn squared_lengths(columns: &[Vec<f64>], subjects: usize) -> Vec<f64> {
    let mut lengths = vec![0.0; subjects];
    for column in columns {
        lengths.iter_mut().zip(column).for_each(|(length, x)| *length += x * x);
    }
    lengths
}

impl Unmatched {
    pub fn new(fitted: Fitted, Weighted { case, people, .. }: Weighted, exposures: usize) -> Self {
        let Fitted { columns, log_odds } = fitted;
        let all: Vec<_> =
            columns.iter().chain([&log_odds, &case, &people]).map(Vec::as_slice).collect();
        let (rows, longest) = vectorised(
            #[inline(always)]
            || {
                let longest = max_abs(&squared_lengths(&columns[1..], case.len())).sqrt();
                (if exposures > FEW_EXPOSURES { Some(Rows::new(&all)) } else { None }, longest)
            },
        );
        let intercept = columns[0].iter().copied().find(|&value| value != 0.0).unwrap_or(0.0);
        let quadratic = Series::quadratic(columns.len(), intercept, longest);
        let series = is_worthwhile(case.len(), columns.len(), exposures).then(OnceLock::new);
        Self { columns, log_odds, case, people, rows, quadratic, series }
    }

    /// Returns whether the study is too large to need its last digits.
    pub fn is_large(&self) -> bool {
        is_worthwhile(self.case.len(), 0, usize::MAX)
    }

    /// Returns the totals without the people who have no value for an exposure.
    pub fn totals_without(&self, mut totals: Totals, gaps: &[u32]) -> Totals {
        for subject in gaps.iter().map(|&gap| gap as usize) {
            totals.sets -= self.people[subject];
            let group = if self.case[subject] == 0.0 {
                &mut totals.unmatched_controls
            } else {
                &mut totals.unmatched_cases
            };
            *group -= self.people[subject];
        }
        totals
    }

    /// Fills `columns` with some subjects' covariates, log odds, case and people. The place after
    /// the last subject's gives zeros.
    #[inline(always)]
    pub fn gather(&self, subjects: &[u32], columns: &mut Vec<Vec<f64>>) {
        if let Some(rows) = &self.rows {
            return rows.gather(subjects, columns);
        }
        let value =
            |column: &Vec<f64>, subject: u32| column.get(subject as usize).map_or(0.0, |x| *x);
        let all = self.columns.iter().chain([&self.log_odds, &self.case, &self.people]);
        *columns = all.map(|column| subjects.iter().map(|&x| value(column, x)).collect()).collect();
    }

    pub fn reach(&self, column: &Column) -> Reach {
        Reach {
            exposure: max_abs(&column.values).max(f64::from(column.values.is_empty())),
            covariates: self.quadratic.longest.hypot(self.quadratic.intercept),
        }
    }

    /// Returns each subject's cumulant of that order, from the second to the seventh.
    #[inline(always)]
    fn cumulants(&self, odds: &[f64], order: usize) -> Vec<f64> {
        // Each is the variance w, times a polynomial in w and, if the order is odd, the skewness.
        let [linear, square] =
            [[0.0, 0.0], [0.0, 0.0], [-6.0, 0.0], [-12.0, 0.0], [-30.0, 120.0], [-60.0, 360.0]]
                [order - 2];
        let (odd, mut cumulants) = ((order % 2) as f64, vec![0.0; odds.len()]);
        for (cumulant, (odds, people)) in cumulants.iter_mut().zip(odds.iter().zip(&self.people)) {
            let miss = 1.0 / (1.0 + odds);
            let w = odds * miss * miss;
            *cumulant =
                people * w * ((square * w + linear) * w + 1.0) * (1.0 - 2.0 * odd * odds * miss);
        }
        cumulants
    }

    fn new_series(&self) -> Series {
        let (odds, mut weights) = (exponentials(&self.log_odds), Vec::new());
        vectorised(
            #[inline(always)]
            || {
                for order in [3, 4, 5, 6, 7, 2] {
                    weights.push(self.cumulants(&odds, order));
                }
                let lengths = squared_lengths(&self.columns[1..], odds.len());
                weights[5].iter_mut().zip(lengths).for_each(|(weight, length)| *weight *= length);
            },
        );
        let wanted = Weights { seconds: &weights[1..], third: Some(&weights[0]), fourth: None };
        let Moments { mut seconds, third, .. } = Moments::new(&self.columns, wanted);
        let (lengths, Series { size, intercept, longest, .. }) =
            (seconds.pop().unwrap_or_default(), &self.quadratic);
        seconds.insert(0, third[0].iter().map(|sum| sum / intercept).collect());
        Series {
            along_intercept: seconds,
            third,
            kurtosis: largest_eigenvalue(&lengths, *size, 1),
            ..Series::quadratic(*size, *intercept, *longest)
        }
    }
}

impl Expanded for Unmatched {
    fn series(&self) -> Option<&Series> {
        Some(self.series.as_ref()?.get_or_init(|| self.new_series()))
    }

    fn fourth_cumulants(&self) -> Vec<Vec<f64>> {
        let weights = self.cumulants(&exponentials(&self.log_odds), 4);
        Moments::new(&self.columns, Weights { fourth: Some(&weights), ..Weights::default() }).fourth
    }
}
