//! Whether the likelihood rises for ever, and in which directions.
//!
//! The likelihood rises along a direction in which no case falls behind a control of its set
//! (Albert and Anderson 1984). That depends on where the contrasts point and not on their length.
//! So they are scaled to the same length and fitted, and an outlier then cannot look like a perfect
//! fit. A contrast that is misfitted cannot lead in any such direction, which narrows the space to
//! search. If no contrast is misfitted, the fit itself is such a direction.

use super::columns::{add_multiple, combine, inner_of_any};
use super::design::Design;
use super::layout::Layout;
use super::matrix::{CANCELLED, Cholesky, Symmetric, inner_or_zero, moved, unit};
use super::model::{Model, Point};
use super::plane::Plane;
use crate::{Result, Workers};

/// A contrast is misfitted if its fitted log odds are at most this, which leaves a residual of 0.02
/// or more. If its case could be made to lead, a step would gain about that much.
const MISFITTED: f64 = 4.0;
/// A climb has therefore gone far enough once a step predicts a smaller gain than this.
const NEAR_ENOUGH: f64 = 1e-6;
/// A column is redundant if the others leave less than this of its sum of squares.
const REDUNDANT: f64 = 1e-11;
/// The allowance for rounds that do not narrow the space, and only add pairs from large sets.
const SPARE_ROUNDS: usize = 50;
/// A maximum is sharp if the coefficient of every scaled column has a variance below this. A larger
/// variance proves nothing, and only starts the search for separation.
const SHARP_VARIANCE: f64 = 100.0;

/// The directions in which the data leave the coefficients without bound.
#[derive(Default)]
pub struct Space {
    pub directions: Vec<Vec<f64>>,
    /// For each direction, a column in which only that direction has an entry. The other columns
    /// span what the data can estimate.
    pub columns: Vec<usize>,
    /// A direction within the space, along which every case leads that can lead.
    pub rising: Vec<f64>,
    /// Whether the search failed, so that it is not known if the maximum is finite.
    pub undecided: bool,
}

impl Space {
    /// Returns the directions that span what the data can estimate.
    pub fn complement(&self, design: &Design) -> Plane {
        Plane::new(design.size(), design.kept().filter(|column| !self.columns.contains(column)))
    }

    /// Returns the end of a climb that stalled on its way to infinity, as can happen among
    /// outliers.
    pub fn finish(&self, model: &Model, mut point: Point) -> Result<Point> {
        for doublings in 0..64 {
            let next =
                model.at(moved(&point.coefficients, 2.0_f64.powi(doublings), &self.rising))?;
            if next.objective <= point.objective + 1e-13 {
                break;
            }
            point = next;
        }
        model.climb(point, &self.complement(model.design))
    }

    /// Returns whether the coefficient with this readout changes within the space.
    pub fn frees(&self, readout: &[f64]) -> bool {
        self.directions.iter().any(|direction| inner_or_zero(direction, readout) != 0.0)
    }

    /// Returns the contrasts in the coordinates of the space, scaled to the same length. Contrasts
    /// that are 0 throughout the space are left out.
    fn scaled_contrasts(&self, design: &Design, pairs: &[[usize; 2]]) -> Vec<Vec<f64>> {
        let contrasts = design.contrasts(pairs);
        let mut lengths = vec![0.0_f64; contrasts[0].len()];
        let mut columns = Vec::new();
        for direction in &self.directions {
            let (mut sums, mut sizes) = (vec![0.0; lengths.len()], vec![0.0; lengths.len()]);
            for (entry, column) in
                direction.iter().zip(&contrasts).filter(|(entry, _)| **entry != 0.0)
            {
                add_multiple(&mut sums, *entry, column);
                sizes.iter_mut().zip(&**column).for_each(|(size, x)| *size += (entry * x).abs());
            }
            for ((sum, size), length) in sums.iter_mut().zip(sizes).zip(&mut lengths) {
                *sum = if sum.abs() > CANCELLED * size { *sum } else { 0.0 };
                *length = length.max(sum.abs());
            }
            columns.push(sums);
        }
        let shortened = |column: Vec<f64>| {
            let rows = column.into_iter().zip(&lengths).filter(|(_, length)| **length > 0.0);
            rows.map(|(value, length)| value / length).collect()
        };
        columns.into_iter().map(shortened).collect()
    }

    fn direction_at(&self, coordinates: &[f64]) -> Vec<f64> {
        let entry = |index: usize| {
            let entries: Vec<_> =
                self.directions.iter().map(|direction| direction[index]).collect();
            inner_or_zero(&entries, coordinates)
        };
        (0..self.directions[0].len()).map(entry).collect()
    }

    /// Returns the part of the space in which these contrasts are 0.
    fn null_space_of(&self, contrasts: &[Vec<f64>], workers: &Workers) -> Result<Self> {
        let (size, mut products) = (contrasts.len(), Symmetric::zero(contrasts.len()));
        workers.alone(|watch| {
            for (row, left) in contrasts.iter().enumerate().take_while(|_| !watch.stopped()) {
                for (column, right) in contrasts[..=row].iter().enumerate() {
                    products.set(row, column, inner_of_any(left, right));
                }
            }
        })?;
        let (basis, mut subspace) =
            (Cholesky::of_independent(&products, 0..size, REDUNDANT), Self::default());
        for redundant in (0..size).filter(|column| !basis.used.contains(column)) {
            let mut coordinates = basis.solve(size, |column| -products.at(redundant, column));
            for (column, entry) in coordinates.iter_mut().enumerate() {
                if entry.powi(2) * products.at(column, column)
                    <= CANCELLED.powi(2) * products.at(redundant, redundant)
                {
                    *entry = 0.0;
                }
            }
            coordinates[redundant] = 1.0;
            subspace.directions.push(self.direction_at(&coordinates));
            subspace.columns.push(self.columns[redundant]);
        }
        Ok(subspace)
    }
}

/// Returns whether a maximum is so sharp that it must be finite. Along a separating direction, the
/// variance is about 1 divided by the misfit, and so is very large.
pub fn is_sharp(model: &Model, maximum: &Point) -> bool {
    let variances = Cholesky::of_all(&maximum.sums.information, model.design.kept())
        .inverse(model.design.size());
    maximum.converged
        && model.design.kept().all(|column| variances[column][column] < SHARP_VARIANCE)
}

/// Returns the space of unbounded directions, which is empty if the maximum is finite.
pub fn unbounded(model: &Model, maximum: &Point) -> Result<Space> {
    let Model { design, workers, .. } = *model;
    let directions = design.kept().map(|column| unit(design.size(), column)).collect();
    let mut space = Space { directions, columns: design.kept().collect(), ..Space::default() };
    let mut pairs = design.closest_pairs(&maximum.coefficients);
    for _ in 0..design.size() + SPARE_ROUNDS {
        if space.directions.is_empty() {
            return Ok(space);
        }
        let contrasts = space.scaled_contrasts(design, &pairs);
        let Some(coordinates) = best_fit(&contrasts, workers)? else { break };
        let misfitted = leading_by_less(&contrasts, &coordinates, MISFITTED);
        if !misfitted[0].is_empty() {
            space = space.null_space_of(&misfitted, workers)?;
            continue;
        }
        // Large sets have too many pairs to list, so the direction is tried on the closest.
        space.rising = space.direction_at(&coordinates);
        let closest = design.closest_pairs(&space.rising);
        if leading_by_less(&space.scaled_contrasts(design, &closest), &coordinates, 0.0)[0]
            .is_empty()
        {
            return Ok(space);
        }
        pairs.extend(closest);
        pairs.sort_unstable();
        pairs.dedup();
    }
    Ok(Space { undecided: true, ..Space::default() })
}

/// Returns the coefficients that fit the contrasts best, or None if the climb fails.
fn best_fit(contrasts: &[Vec<f64>], workers: &Workers) -> Result<Option<Vec<f64>>> {
    let layout = Layout::of_contrasts(contrasts[0].len());
    let columns: Vec<_> = contrasts.iter().map(Vec::as_slice).collect();
    let mut design = Design::new(&layout, &columns, workers)?;
    let zero = vec![0.0; design.size()];
    let sums = design.at_start(&zero, workers)?;
    let model = Model::new(&design, false, workers);
    let maximum = model.climb(model.with_sums(zero, sums)?, &model.all_directions())?;
    let coefficient = |column| {
        let (readout, factor) = design.readout(column);
        inner_of_any(&readout, &maximum.coefficients) * factor
    };
    let step = model.all_directions().curvature(&maximum.sums.information).step(maximum.slope());
    Ok((inner_of_any(&step, maximum.slope()) < NEAR_ENOUGH)
        .then(|| (0..design.size()).map(coefficient).collect()))
}

/// Returns the contrasts in which the case leads by no more than `margin` along `direction`.
fn leading_by_less(contrasts: &[Vec<f64>], direction: &[f64], margin: f64) -> Vec<Vec<f64>> {
    let mut leads = vec![0.0; contrasts[0].len()];
    combine(&mut leads, direction, contrasts);
    let rows = |column: &Vec<f64>| {
        column.iter().zip(&leads).filter(|(_, lead)| **lead <= margin).map(|(x, _)| *x).collect()
    };
    contrasts.iter().map(rows).collect()
}

/// Returns the sign, if there is one, with which this original column alone puts no case behind a
/// control.
pub fn side_when_alone(design: &Design, column: usize) -> Option<f64> {
    let axis = design.axis(column)?;
    [1.0, -1.0].into_iter().find(|&side| {
        let direction: Vec<_> = axis.iter().map(|entry| side * entry).collect();
        let contrasts = design.contrasts(&design.closest_pairs(&direction));
        contrasts[column].iter().all(|contrast| side * contrast >= 0.0)
    })
}
