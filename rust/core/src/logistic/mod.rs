//! Conditional logistic regression, by the exact likelihood for sets of any size.

mod design;
mod likelihood;
mod matrix;
mod model;
mod profile;
mod recursion;
mod sums;

use design::Design;
use matrix::Cholesky;
use model::{Model, Point};
use sums::{Extra, Sums};

use crate::{Error, Result, Workers};

/// The most numbers in one set's tables: 800 MB for each thread.
const LARGEST_TABLE: f64 = 1e8;
/// A subject whose outcome is fitted this closely no longer says anything about the coefficients.
const PERFECT_FIT: f64 = 1e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Standing {
    Estimated,
    /// Constant within every set.
    Constant,
    /// A combination of earlier columns.
    Collinear,
    /// The likelihood is highest at infinity, or at any value once other terms are there.
    Separated,
}

#[derive(Clone, Copy)]
pub struct Term {
    pub standing: Standing,
    pub coefficient: f64,
    /// The profile limits, and the signed root of the likelihood ratio at 0, if asked for.
    pub profile: [f64; 3],
}

pub struct Fit {
    pub terms: Vec<Term>,
    /// NaN for a term without a finite estimate.
    pub covariance: Vec<Vec<f64>>,
    /// At the null and at the fit.
    pub log_likelihood: [f64; 2],
    /// With Firth's penalty, if there is one.
    pub likelihood_ratio: f64,
    pub score_statistic: f64,
    pub converged: bool,
}

/// Subjects, by column. Sets are numbered from 0, and a subject whose set is negative is left out.
#[derive(Clone, Copy)]
pub struct Subjects<'a> {
    pub columns: &'a [&'a [f64]],
    pub case: &'a [bool],
    pub set: &'a [i64],
}

/// Fits the model. `profile` is the normal deviate of the profile limits, if they are wanted.
pub fn fit(
    subjects: Subjects,
    firth: bool,
    profile: Option<f64>,
    workers: &Workers,
) -> Result<Fit> {
    let design = Design::new(subjects, workers)?;
    let size = design.columns;
    refuse_large_sets(&design, if firth { size.next_multiple_of(4) + 2 } else { 1 })?;

    let mut model = Model { design: &design, terms: Vec::new(), firth: false, workers };
    let null = model.at(vec![0.0; size])?;
    let independent = Cholesky::of_independent(&null.sums.information, 0..size);
    let score_statistic =
        independent.whiten(|column| null.slope(column)).iter().map(|x| x * x).sum();
    (model.terms, model.firth) = (independent.used, firth);
    let null = if firth { model.at(null.coefficients)? } else { null };
    let top = model.climb(null.clone(), None)?;

    let (basis, unbounded) = separation(&model, &top)?;
    let mut covariance = Cholesky::of_all(&top.sums.information, basis.into_iter()).inverse(size);
    let (mut terms, mut converged) = (Vec::new(), top.converged);
    for (column, &scale) in design.scales.iter().enumerate() {
        let mut search = profile::Search::new(&model, &top, column, !unbounded.is_empty());
        let (standing, coefficient) = if !model.terms.contains(&column) {
            (if scale == 0.0 { Standing::Constant } else { Standing::Collinear }, f64::NAN)
        } else if unbounded.contains(&column) {
            (Standing::Separated, search.direction()? * f64::INFINITY)
        } else {
            (Standing::Estimated, top.coefficients[column])
        };
        let [low, high, root] = match (profile, standing) {
            (Some(z), Standing::Estimated | Standing::Separated) => {
                search.limits(coefficient, covariance[column][column].sqrt(), z)?
            }
            _ => [f64::NAN; 3],
        };
        converged &= search.converged;
        terms.push(Term {
            standing,
            coefficient: coefficient / scale,
            profile: [low / scale, high / scale, root],
        });
    }
    let unit = |column: usize| {
        if terms[column].standing == Standing::Estimated { design.scales[column] } else { f64::NAN }
    };
    for (index, row) in covariance.iter_mut().enumerate() {
        row.iter_mut().enumerate().for_each(|(column, entry)| *entry /= unit(index) * unit(column));
    }
    Ok(Fit {
        terms,
        covariance,
        log_likelihood: [null.sums.log_likelihood, top.sums.log_likelihood],
        likelihood_ratio: 2.0 * (top.objective - null.objective).max(0.0),
        score_statistic,
        converged,
    })
}

fn refuse_large_sets(design: &Design, channels: usize) -> Result<()> {
    match design.all_sets().find(|set| recursion::table_size(set, channels) > LARGEST_TABLE) {
        None => Ok(()),
        Some(set) => Err(Error::TooLarge {
            row: 0,
            reason: format!(
                "a set of {} subjects is too large for the exact likelihood{}. Divide it with \
                 further strata, or use ordinary logistic regression, which agrees at this size",
                set.size(),
                if channels > 1 { " with Firth's penalty" } else { "" }
            ),
        }),
    }
}

/// The terms that span what the data still tell, and those that they leave without a finite value.
///
/// At the top of a separated likelihood some subjects are fitted perfectly. Any combination of
/// columns that is constant within sets among the others can then grow without end.
fn separation(model: &Model, top: &Point) -> Result<(Vec<usize>, Vec<usize>)> {
    let (design, terms, size) = (model.design, &model.terms, model.design.columns);
    let variances = Cholesky::of_all(&top.sums.information, terms.iter().copied()).inverse(size);
    // Along a separating direction the variance is about 1 over the misfit, so vast.
    if model.firth || terms.iter().all(|&column| variances[column][column] < 1.0) {
        return Ok((terms.clone(), Vec::new()));
    }
    let misfits = Sums::at(design, &top.coefficients, Extra::Misfits, model.workers)?.misfits;
    let included: Vec<_> = misfits.iter().map(|&misfit| misfit > PERFECT_FIT).collect();
    let variation = model.workers.alone(|watch| design.variation(&included, watch))?;
    let basis = Cholesky::of_independent(&variation, terms.iter().copied());
    let mut unbounded = Vec::new();
    for &lost in terms.iter().filter(|column| !basis.used.contains(column)) {
        let loadings = basis.solve(size, |column| variation.at(lost, column));
        let matters = |&column: &usize| {
            loadings[column].powi(2) * variation.at(column, column)
                > 1e-12 * variation.at(lost, lost)
        };
        unbounded.extend(basis.used.iter().copied().filter(matters).chain([lost]));
    }
    Ok((basis.used, unbounded))
}

#[cfg(test)]
mod tests;
