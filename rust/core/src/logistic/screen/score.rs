//! An exposure's score at the fit of the covariates, for any sets.

use std::borrow::Cow;

use super::column::Column;
use super::null::Null;
use super::saddle::Height;
use crate::logistic::columns::{add_multiple, inner_of_any};
use crate::logistic::design::{Design, Fate};
use crate::logistic::layout::{NOBODY, Panel};
use crate::logistic::matrix::{Cholesky, Quad, plus_scaled};
use crate::logistic::panels::to_chances;
use crate::logistic::sums::{Extra, Sums};
use crate::simd::vectorised;
use crate::{Result, Workers};

/// A variance below this share of the sum that it was subtracted from has lost too many digits.
pub const WELL_APART: f64 = 1e-5;
/// A variance below this share is only rounding error.
const NO_VARIANCE: f64 = 1e-11;
/// A smaller sum of squares is taken to be this large, so that a tiny variance is never trusted.
const SQUARES_FLOOR: f64 = 1e-3;

/// Returns whether a score's variance has kept enough digits, given the sum of `squares` from which
/// the covariates' part was subtracted.
pub fn has_enough_digits(variance: f64, squares: f64) -> bool {
    variance > WELL_APART * squares.max(SQUARES_FLOOR)
}

pub struct Score {
    /// The score itself: the cases' observed sum of the exposure, minus its expected value.
    pub excess: f64,
    pub variance: f64,
    /// The exposure's regression on the design's columns.
    shares: Vec<f64>,
    /// The exposure by row, if it has been arranged. A part of its regression may already have been
    /// subtracted.
    arranged: Option<Vec<f64>>,
}

impl Score {
    /// Returns the log likelihood along the residual of the exposure's regression, as a function of
    /// the distance in standard errors.
    pub fn line<'a>(
        self,
        null: &'a Null,
        column: &Column,
        people: usize,
        workers: &'a Workers,
    ) -> impl Fn(f64) -> Result<Height> + use<'a> {
        let (layout, scale) = (null.design.layout, self.variance.sqrt().recip());
        let shares: Vec<_> = self.shares.iter().map(|share| -share * scale).collect();
        let mut adjusted = null.design.predict(&shares);
        let values = self.arranged.unwrap_or_else(|| layout.arranged(&column.dense(people)));
        add_multiple(&mut adjusted, scale, &values);
        let design =
            Design::of_arranged(layout, vec![Cow::Borrowed(&null.margins[..]), adjusted.into()]);
        move |place| {
            let sums = Sums::at(&design, &[1.0, place], Extra::Nothing, workers)?;
            Ok(Height {
                rise: sums.log_likelihood - null.maximum.objective,
                slope: sums.score[0][1],
                curvature: sums.information.at(1, 1),
            })
        }
    }
}

/// Returns the score for sets of any kind, or None if the covariates leave the exposure no
/// variance.
pub fn slowly(null: &Null, values: &[f64], workers: &Workers) -> Result<Option<Score>> {
    let (mut design, place) = (null.design.borrowed(), null.design.size());
    design.push_apart(values, workers)?;
    if design.fates[place] != Fate::Kept {
        return Ok(None);
    }
    let start = [&null.maximum.coefficients[..], &[0.0]].concat();
    let Sums { score, information, .. } = Sums::at(&design, &start, Extra::Nothing, workers)?;
    let (score, across) = (score.as_flattened(), |column| information.at(place, column));
    let shares = Cholesky::of_all(&information, null.design.kept()).solve(place, across);
    let variance =
        across(place) - inner_of_any(&shares, &(0..place).map(across).collect::<Vec<_>>());
    // Variation within sets that the covariates fit perfectly gives no information.
    if variance <= NO_VARIANCE * across(place).max(1e3) {
        return Ok(None);
    }
    let (scale, excess) =
        (design.axis_scale(place), score[place] - inner_of_any(&shares, &score[..place]));
    Ok(Some(Score {
        excess: excess / scale,
        variance: variance / (scale * scale),
        shares: shares.iter().map(|share| share / scale).collect(),
        arranged: Some(design.last_in_original_units()),
    }))
}

/// What each subject adds to an exposure's score and variance, so that only the exposed cost time.
pub struct Quick {
    /// For each subject: its residual, its weight, and its weight times its centred covariates.
    terms: Vec<Quad>,
    width: usize,
    /// Each subject's set, and what it adds to the set's mean, scaled for the set's repeats.
    members: Vec<(u32, f64)>,
    sets: usize,
    factor: Cholesky,
    columns: usize,
}

impl Quick {
    /// Returns None if the layout has a large set, such as one with several cases and several
    /// controls.
    pub fn new(null: &Null, people: usize) -> Option<Self> {
        let (design, layout) = (&null.design, null.design.layout);
        if !layout.large_sets.is_empty() {
            return None;
        }
        let factor = Cholesky::of_all(&null.maximum.sums.information, design.kept());
        let width = 2 * (2 + factor.used.len()).div_ceil(8);
        let (terms, members) = (vec![[0.0; 4]; people * width], vec![(0, 0.0); people]);
        let mut quick = Self {
            terms,
            width,
            members,
            sets: layout.repeats.len(),
            factor,
            columns: design.size(),
        };
        layout.panels.iter().for_each(|panel| quick.add_panel(design, panel, &null.margins));
        Some(quick)
    }

    fn add_panel(&mut self, design: &Design, panel: &Panel, margins: &[f64]) {
        let layout = design.layout;
        let (pairs, columns) = (&layout.rows[panel.rows.clone()], design.rows(panel.rows.clone()));
        let (repeats, rows) = (&layout.repeats[panel.sets.clone()], pairs.len());
        let mut chances = margins[panel.rows.clone()].to_vec();
        chances.resize(rows + repeats.len(), 0.0);
        to_chances(pulp::Scalar::new(), &mut chances, &layout.counts[panel.rows.clone()], repeats);
        for (lane, &times) in repeats.iter().enumerate() {
            let set_rows = || (lane..rows).step_by(repeats.len());
            let mean = |column: &&[f64]| set_rows().map(|row| chances[row] * column[row]).sum();
            let means: Vec<f64> = columns.iter().map(mean).collect();
            // This is the side of each row that holds the one member who is in all the rows of the
            // set.
            let lone = usize::from(
                set_rows().any(|row| ![pairs[lane][0], NOBODY].contains(&pairs[row][0])),
            );
            let sign = if lone == 0 { -times } else { times };
            let mut add = |subject: u32, chance: f64, residual: f64, row: Option<usize>| {
                if subject == NOBODY {
                    return;
                }
                let centred =
                    |column: usize| row.map_or(0.0, |row| columns[column][row]) - means[column];
                let terms = self.terms[subject as usize * self.width..].as_flattened_mut();
                terms[..2].copy_from_slice(&[sign * residual, times * chance]);
                for (term, &column) in terms[2..].iter_mut().zip(&self.factor.used) {
                    *term = sign * chance * centred(column);
                }
                self.members[subject as usize] =
                    ((panel.sets.start + lane) as u32, times.sqrt() * chance);
            };
            set_rows()
                .for_each(|row| add(pairs[row][1 - lone], chances[row], chances[row], Some(row)));
            let others: f64 = set_rows().map(|row| chances[row]).sum();
            add(pairs[lane][lone], chances[rows + lane], -others, None);
        }
    }

    #[inline(always)]
    fn sum_of_terms(&self, column: &Column, place: usize) -> [Quad; 2] {
        let (terms, width) = (self.terms.as_chunks::<2>().0, self.width / 2);
        let mut sums = [[0.0; 4]; 2];
        for (index, &subject) in column.members.iter().enumerate() {
            let ([first, second], value) =
                (terms[subject as usize * width + place], column.value(index));
            sums = [plus_scaled(sums[0], value, first), plus_scaled(sums[1], value, second)];
        }
        sums
    }

    /// Returns the weighted sum of the values' squares, and that of the squares of the sets' means.
    #[inline(always)]
    fn squares(&self, column: &Column, means: &mut [f64]) -> [f64; 2] {
        let (mut squares, mut between) = (0.0, 0.0);
        for (index, &subject) in column.members.iter().enumerate() {
            let (value, (set, share)) = (column.value(index), self.members[subject as usize]);
            if !column.values.is_empty() {
                squares += value * value * self.terms[subject as usize * self.width][1];
            }
            // The square of a set's mean grows by this much with each member.
            let (mean, step) = (&mut means[set as usize], value * share);
            between += step * (2.0 * *mean + step);
            *mean += step;
        }
        [squares, between]
    }

    /// Returns the score, or None if its variance is a small difference of large sums. `means` is
    /// left all zeros.
    pub fn score(&self, column: &Column, means: &mut Vec<f64>) -> Option<Score> {
        means.resize(self.sets, 0.0);
        let mut sums = vec![[0.0; 4]; self.width];
        let [squares, between] = vectorised(
            #[inline(always)]
            || {
                // Two quads at a time stay in registers.
                for (place, sums) in sums.as_chunks_mut().0.iter_mut().enumerate() {
                    *sums = self.sum_of_terms(column, place);
                }
                self.squares(column, means)
            },
        );
        if 8 * column.members.len() > self.sets {
            means.fill(0.0);
        } else {
            column
                .members
                .iter()
                .for_each(|&subject| means[self.members[subject as usize].0 as usize] = 0.0);
        }
        let sums = sums.as_flattened();
        // A flag is its own square.
        let squares = if column.values.is_empty() { sums[1] } else { squares };
        let place = |column| 2 + self.factor.used.partition_point(|&used| used < column);
        let whitened = &self.factor.whiten(|column| sums[place(column)]);
        let variance = squares - between - inner_of_any(whitened, whitened);
        (has_enough_digits(variance, squares) && squares.is_finite()).then(|| Score {
            excess: sums[0],
            variance,
            shares: self.factor.unwhiten(self.columns, whitened.to_vec()),
            arranged: None,
        })
    }
}
