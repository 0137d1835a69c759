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
    pub top: Point,
    /// Whether its top is finite, and so a good place to start from.
    pub sharp: bool,
    /// Each row's fitted log odds.
    pub margins: Vec<f64>,
}

impl<'a> Null<'a> {
    /// `near` is the fit of nearly the same subjects, if there is one.
    pub fn new(
        layout: &'a Layout,
        subjects: Subjects,
        covariates: &[&[f64]],
        near: Option<&Null>,
        workers: &Workers,
    ) -> Result<Self> {
        // A model has at least one column, and one of zeros is no term.
        let zeros = vec![0.0; if covariates.is_empty() { subjects.case.len() } else { 0 }];
        let columns = if zeros.is_empty() { covariates } else { &[&zeros[..]] };
        let mut design = Design::new(layout, columns, workers)?;
        let start = start(&design, subjects.matched, near, Some);
        let sums = design.at_start(&start, workers)?;
        let model = Model::new(&design, false, workers);
        let top = model.climb(model.with_sums(start, sums)?, &model.whole())?;
        let (sharp, margins) = (is_sharp(&model, &top), design.predict(&top.coefficients));
        Ok(Self { design, top, sharp, margins })
    }
}

/// Where to climb a new `design` from. `place` gives a column's place in the `near` fit.
pub fn start(
    design: &Design,
    matched: bool,
    near: Option<&Null>,
    place: impl Fn(usize) -> Option<usize>,
) -> Vec<f64> {
    // Columns that were set apart would be again, and their coefficients would not carry over.
    let is_plain = |null: &&Null| {
        null.sharp
            && (0..null.design.size()).all(|column| {
                null.design.axis(column).is_some()
                    && !matches!(null.design.fates[column], Fate::Collinear(_))
            })
    };
    let Some(Null { design: other, top, .. }) = near.filter(is_plain) else {
        return if matched { vec![0.0; design.size()] } else { intercept_alone(design) };
    };
    let coefficient = |column: usize| {
        let found =
            place(column).map_or(0.0, |place| top.coefficients[place] * other.axis_scale(place));
        if design.fates[column] == Fate::Kept { found / design.axis_scale(column) } else { 0.0 }
    };
    (0..design.size()).map(coefficient).collect()
}
