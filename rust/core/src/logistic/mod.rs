//! Ordinary logistic regression, and conditional logistic regression by the exact likelihood for
//! sets of any size. Poisson regression is handled as one more kind of set.

mod columns;
mod design;
mod fit;
mod influence;
mod layout;
mod likelihood;
mod matrix;
mod maxima;
mod model;
mod panels;
mod plane;
mod poisson;
mod profile;
mod recursion;
mod screen;
mod separation;
mod sums;

pub use fit::{Fit, Request, Standing, Term, fit, fit_rates};
pub use influence::set_scores;
pub use layout::Totals;
pub use poisson::Rates;
pub use screen::{Exposures, FitFigures, FitOptions, Row, ScoreFigures, Screen, Wanted};

/// The subjects, without their columns. Sets are numbered from 0, and a subject whose set is
/// negative is left out. The weights of the other subjects must be whole numbers above 0.
#[derive(Clone, Copy)]
pub struct Subjects<'a> {
    pub case: &'a [bool],
    pub set: &'a [i64],
    /// Whether to condition on the sets. If not, the first column must be the intercept, all ones.
    pub matched: bool,
    /// How many people each subject stands for within its set.
    pub count: Option<&'a [f64]>,
    /// How many identical sets each subject's set stands for.
    pub repeats: Option<&'a [f64]>,
}

impl Subjects<'_> {
    fn check(&self) -> crate::Result<()> {
        let people = self.case.len();
        let weights = [self.count, self.repeats].into_iter().flatten();
        if self.set.len() != people || weights.clone().any(|weights| weights.len() != people) {
            return Err(crate::Error::Invalid("each array of a model needs one entry per subject"));
        }
        if people >= layout::NOBODY as usize {
            return Err(crate::Error::Invalid(
                "a model must have fewer than 2^32 rows: combine identical rows, and use count",
            ));
        }
        Ok(())
    }

    fn count_of(&self, row: usize) -> f64 {
        self.count.map_or(1.0, |count| count[row])
    }

    fn repeats_of(&self, row: usize) -> f64 {
        self.repeats.map_or(1.0, |repeats| repeats[row])
    }
}

#[cfg(test)]
mod tests;
