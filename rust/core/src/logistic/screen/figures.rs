//! The figures that an adjusted screen gives for one exposure.

use crate::logistic::fit::{Fit, Standing};
use crate::logistic::layout::Totals;

#[derive(Clone, Copy)]
pub struct Row {
    pub(super) fit: Option<FitFigures>,
    pub(super) score: Option<ScoreFigures>,
    /// The sets and the people that were used.
    pub(super) totals: Totals,
    /// How many subjects have no value for the exposure.
    pub(super) lacking_exposure: usize,
    /// How many subjects have no value for the outcome.
    pub(super) lacking_outcome: usize,
}

/// The exposure's term in the fitted model.
#[derive(Clone, Copy)]
pub struct FitFigures {
    standing: Standing,
    pub coefficient: f64,
    pub variance: f64,
    sandwich_variance: f64,
    /// The profile limits, and the signed root of the likelihood ratio at 0.
    profile: [f64; 3],
    /// Whether a covariate was left out because it is collinear with the exposure.
    displaces_a_covariate: bool,
    maxima: usize,
    converged: bool,
    /// How many terms were fitted.
    terms: usize,
}

/// The exposure's score test. A figure that was not calculated is NaN.
#[derive(Clone, Copy)]
pub struct ScoreFigures {
    /// The score divided by its standard deviation.
    statistic: f64,
    /// The saddlepoint's normal deviate, and the log of Chernoff's bound on the tail.
    pub tail: [f64; 2],
    /// Whether the fit of the covariates converged.
    pub converged: bool,
    /// The saddlepoint's confidence limits.
    pub limits: [f64; 2],
}

impl Row {
    /// Returns the 11 figures of the fit, the 6 of the score test, and the 4 counts. If there is no
    /// fit or no score test, its figures are NaN.
    pub fn to_array(&self) -> [f64; 21] {
        let mut figures = [f64::NAN; 21];
        if let Some(fit) = self.fit {
            figures[..11].copy_from_slice(&fit.to_array());
        }
        if let Some(score) = self.score {
            figures[11..17].copy_from_slice(&score.to_array());
        }
        let Totals { sets, people } = self.totals;
        figures[17..].copy_from_slice(&[
            sets,
            people[0] + people[1],
            self.lacking_exposure as f64,
            self.lacking_outcome as f64,
        ]);
        figures
    }
}

impl FitFigures {
    /// Returns the figures of a fit that converged to one maximum, without a sandwich or a profile.
    pub fn new(standing: Standing, coefficient: f64, variance: f64, terms: usize) -> Self {
        Self {
            standing,
            coefficient,
            variance,
            sandwich_variance: f64::NAN,
            profile: [f64::NAN; 3],
            displaces_a_covariate: false,
            maxima: 1,
            converged: true,
            terms,
        }
    }

    /// Returns the figures of the term at `place` in a full fit.
    pub fn of_term(fit: &Fit, place: usize) -> Self {
        let term = &fit.terms[place];
        let in_model = |standing| matches!(standing, Standing::Estimated | Standing::Separated);
        Self {
            standing: if in_model(term.standing) { term.standing } else { Standing::Constant },
            coefficient: term.coefficient,
            variance: fit.covariance[place][place],
            sandwich_variance: fit.sandwich.as_ref().map_or(f64::NAN, |rows| rows[place][place]),
            profile: term.profile,
            displaces_a_covariate: fit.terms.iter().any(|other| other.made_of.contains(&place)),
            maxima: fit.maxima,
            converged: fit.converged,
            terms: fit.terms.iter().filter(|term| in_model(term.standing)).count(),
        }
    }

    fn to_array(self) -> [f64; 11] {
        let [low, high, signed_root] = self.profile;
        [
            f64::from(self.standing as u8),
            self.coefficient,
            self.variance,
            self.sandwich_variance,
            low,
            high,
            signed_root,
            f64::from(self.displaces_a_covariate),
            self.maxima as f64,
            f64::from(self.converged),
            self.terms as f64,
        ]
    }
}

impl ScoreFigures {
    /// Returns the figures of a test that does not use the saddlepoint.
    pub fn new(statistic: f64) -> Self {
        Self { statistic, tail: [f64::NAN; 2], converged: true, limits: [f64::NAN; 2] }
    }

    fn to_array(self) -> [f64; 6] {
        let [deviate, log_bound] = self.tail;
        let [low, high] = self.limits;
        [self.statistic, deviate, log_bound, f64::from(self.converged), low, high]
    }
}
