//! The figures that an adjusted screen gives for one exposure.

use crate::logistic::fit::{Fit, Profile, Standing};
use crate::logistic::layout::Totals;

#[derive(Clone, Copy)]
pub struct Row {
    pub fit: Option<FitFigures>,
    pub score: Option<ScoreFigures>,
    /// The sets and the people that were used.
    pub totals: Totals,
    /// How many subjects have no value for the exposure.
    pub lacking_exposure: usize,
    /// How many subjects have no value for the outcome.
    pub lacking_outcome: usize,
}

/// The exposure's term in the fitted model.
#[derive(Clone, Copy)]
pub struct FitFigures {
    pub standing: Standing,
    pub coefficient: f64,
    pub variance: f64,
    pub sandwich_variance: f64,
    pub profile: Profile,
    /// Whether a covariate was left out because it is collinear with the exposure.
    pub displaces_a_covariate: bool,
    pub maxima: usize,
    pub converged: bool,
    /// How many terms were fitted.
    pub terms: usize,
}

/// The exposure's score test. A figure that was not calculated is NaN.
#[derive(Clone, Copy)]
pub struct ScoreFigures {
    /// The score divided by its standard deviation.
    pub statistic: f64,
    pub variance: f64,
    /// The saddlepoint's normal deviate, and the log of Chernoff's bound on the tail.
    pub tail: [f64; 2],
    /// Whether the fit of the covariates converged.
    pub converged: bool,
    /// The saddlepoint's confidence limits.
    pub limits: [f64; 2],
}

impl FitFigures {
    /// Returns the figures of a fit that converged to one maximum, without a sandwich or a profile.
    pub(super) fn new(standing: Standing, coefficient: f64, variance: f64, terms: usize) -> Self {
        Self {
            standing,
            coefficient,
            variance,
            sandwich_variance: f64::NAN,
            profile: Profile::UNKNOWN,
            displaces_a_covariate: false,
            maxima: 1,
            converged: true,
            terms,
        }
    }

    /// Returns the figures of the term at `place` in a full fit.
    pub(super) fn of_term(fit: &Fit, place: usize) -> Self {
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
}

impl ScoreFigures {
    /// Returns the figures of a test that does not use the saddlepoint.
    pub(super) fn new(statistic: f64, variance: f64) -> Self {
        Self { statistic, variance, tail: [f64::NAN; 2], converged: true, limits: [f64::NAN; 2] }
    }
}
