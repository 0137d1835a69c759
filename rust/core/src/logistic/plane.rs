//! The directions in which a climb may move, when some coefficients are held.

use super::matrix::{Cholesky, Symmetric};

/// The index and value of each entry that is not 0. Most directions have only one.
type Direction = Vec<(usize, f64)>;

fn along(direction: &Direction, vector: &[f64]) -> f64 {
    direction.iter().map(|&(index, entry)| entry * vector[index]).sum()
}

#[derive(Clone)]
pub struct Plane {
    size: usize,
    directions: Vec<Direction>,
}

/// A matrix of curvatures, factored within a plane.
pub struct Curvature<'a> {
    plane: &'a Plane,
    factor: Cholesky,
}

impl Plane {
    /// Returns the plane that these axes span, in a space of `size` dimensions.
    pub fn new(size: usize, axes: impl Iterator<Item = usize>) -> Self {
        Self { size, directions: axes.map(|axis| vec![(axis, 1.0)]).collect() }
    }

    /// Returns the part of the plane in which the inner product with `readout` is constant, and a
    /// step that raises that product by 1.
    pub fn holding(&self, readout: &[f64]) -> (Self, Vec<f64>) {
        let (mut plane, mut across) = (self.clone(), vec![0.0; self.size]);
        let rise = |direction: &Direction| along(direction, readout);
        let rises = self.directions.iter().map(|direction| rise(direction).abs()).enumerate();
        let Some((steepest, _)) = rises.max_by(|left, right| left.1.total_cmp(&right.1)) else {
            return (plane, across);
        };
        let pivot = plane.directions.remove(steepest);
        pivot.iter().for_each(|&(index, entry)| across[index] += entry / rise(&pivot));
        for direction in &mut plane.directions {
            let share = rise(direction);
            if share != 0.0 {
                let mut entries: Vec<_> = across.iter().map(|entry| -share * entry).collect();
                direction.iter().for_each(|&(index, entry)| entries[index] += entry);
                *direction =
                    entries.into_iter().enumerate().filter(|(_, entry)| *entry != 0.0).collect();
            }
        }
        (plane, across)
    }

    pub fn is_a_point(&self) -> bool {
        self.directions.is_empty()
    }

    pub fn curvature(&self, matrix: &Symmetric) -> Curvature<'_> {
        let mut within = Symmetric::zero(self.directions.len());
        for (row, left) in self.directions.iter().enumerate() {
            for (column, right) in self.directions[..=row].iter().enumerate() {
                let term = |&(i, x): &(usize, f64)| {
                    right.iter().map(|&(j, y)| x * y * matrix.at(i, j)).sum::<f64>()
                };
                within.set(row, column, left.iter().map(term).sum());
            }
        }
        Curvature { plane: self, factor: Cholesky::of_all(&within, 0..self.directions.len()) }
    }
}

impl Curvature<'_> {
    pub fn half_log_determinant(&self) -> f64 {
        self.factor.half_log_determinant()
    }

    /// Returns Newton's step within the plane, from a point with this `slope`.
    pub fn step(&self, slope: &[f64]) -> Vec<f64> {
        let Plane { size, directions } = self.plane;
        let lengths = self.factor.solve(directions.len(), |index| along(&directions[index], slope));
        let mut step = vec![0.0; *size];
        for (direction, length) in directions.iter().zip(lengths) {
            direction.iter().for_each(|&(index, entry)| step[index] += length * entry);
        }
        step
    }
}
