//! Ordinary logistic regression, and conditional logistic regression by the exact likelihood for
//! sets of any size. Poisson regression is handled as one more kind of set.
//!
//! `layout.rs` stores each row as the values of a case minus the values of a control. An unmatched
//! subject is stored as a pair whose other member has only zeros, so conditional and unconditional
//! regression share all the other code. Sets with one case are processed together, one set per
//! lane. Sets with several cases go through `recursion.rs`.
//!
//! `design.rs` replaces a nearly collinear column by its residual from the earlier columns. A
//! reported coefficient is then a linear function of the fitted coefficients, so a profile
//! likelihood is maximised within a `Plane`, the set of coefficients for which that function is
//! constant. `maxima.rs` searches among the local maxima of Firth's likelihood, and `separation.rs`
//! detects separation. Each begins with a description of its method. `poisson.rs` has the
//! likelihood for rates.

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

pub use fit::{Fit, Profile, Request, Standing, Term, fit, fit_rates};
pub use influence::set_scores;
pub use layout::Totals;
pub use screen::{Exposures, FitFigures, FitOptions, Row, ScoreFigures, Screen, Wanted};
pub use sums::Dispersion;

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

/// Rows of follow-up. Strata are numbered from 0, and a row whose stratum is negative is left out.
#[derive(Clone, Copy)]
pub struct Rates<'a> {
    pub stratum: &'a [i64],
    pub events: &'a [f64],
    pub time: &'a [f64],
    /// How many identical rows each row stands for within its stratum.
    pub count: Option<&'a [f64]>,
    /// How many identical strata each row's stratum stands for.
    pub repeats: Option<&'a [f64]>,
    /// Whether the sandwich covariance takes the strata, rather than the rows, as its independent
    /// units.
    pub clustered: bool,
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
