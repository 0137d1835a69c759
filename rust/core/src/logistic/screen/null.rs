//! The fit of the covariates alone.

use crate::logistic::Subjects;
use crate::logistic::design::{Design, Fate};
use crate::logistic::fit::intercept_alone;
use crate::logistic::layout::Layout;
use crate::logistic::model::{Model, Point};
use crate::logistic::separation::is_sharp;
use crate::{Result, Workers};

pub struct Null<'a> {
    pub design: Design<'a>,
    pub maximum: Point,
    /// Whether the maximum is finite, and so a good place to start from.
    pub sharp: bool,
    /// Each row's fitted log odds.
    pub margins: Vec<f64>,
}

impl<'a> Null<'a> {
    /// Returns the fit of the covariates. `near` is the fit to nearly the same subjects, if there
    /// is one.
    pub fn new(
        layout: &'a Layout,
        subjects: Subjects,
        covariates: &[&[f64]],
        near: Option<&Null>,
        workers: &Workers,
    ) -> Result<Self> {
        // A model needs at least one column, and a column of zeros adds no term.
        let zeros = vec![0.0; if covariates.is_empty() { subjects.case.len() } else { 0 }];
        let columns = if zeros.is_empty() { covariates } else { &[&zeros[..]] };
        let mut design = Design::new(layout, columns, workers)?;
        let start = start(&design, subjects.matched, near, Some);
        let sums = design.at_start(&start, workers)?;
        let model = Model::new(&design, false, workers);
        let maximum = model.climb(model.with_sums(start, sums)?, &model.all_directions())?;
        let (sharp, margins) = (is_sharp(&model, &maximum), design.predict(&maximum.coefficients));
        Ok(Self { design, maximum, sharp, margins })
    }
}

/// Returns the coefficients from which to fit a new `design`. `place` gives a column's position in
/// the `near` fit.
pub fn start(
    design: &Design,
    matched: bool,
    near: Option<&Null>,
    place: impl Fn(usize) -> Option<usize>,
) -> Vec<f64> {
    // Columns that were made orthogonal would be changed again, so their coefficients would not
    // carry over.
    let carries_over = |null: &&Null| {
        null.sharp
            && (0..null.design.size()).all(|column| {
                null.design.axis(column).is_some()
                    && !matches!(null.design.fates[column], Fate::Collinear(_))
            })
    };
    let Some(Null { design: other, maximum, .. }) = near.filter(carries_over) else {
        return if matched { vec![0.0; design.size()] } else { intercept_alone(design) };
    };
    let coefficient = |column: usize| {
        let unscaled = place(column)
            .map_or(0.0, |place| maximum.coefficients[place] * other.axis_scale(place));
        if design.fates[column] == Fate::Kept { unscaled / design.axis_scale(column) } else { 0.0 }
    };
    (0..design.size()).map(coefficient).collect()
}
