//! A matched study in which every set has one case, or one control.
//!
//! Its likelihood with one more exposure is the covariates' series over all sets, plus a correction
//! for the sets that have a member or a gap. Where the series is not accurate enough, the
//! correction takes every set and there is no series.

use std::ops::Range;
use std::sync::OnceLock;

use super::column::Column;
use super::gather::Rows;
use super::moments::{Moments, Weights, pair, pairs_of};
use super::newton::Local;
use super::null::Null;
use super::series::{Expanded, Series, is_worthwhile, largest_eigenvalue};
use super::sets::members_of;
use crate::logistic::Subjects;
use crate::logistic::columns::inner_of_any;
use crate::logistic::matrix::{Cholesky, add_scaled};

/// A set's cumulants are at most about this multiple of its members' absolute moments.
const CUMULANT_FACTOR: f64 = 3.0;

/// A set's members are consecutive. The first is its one case or, if `sign` is -1, its one control.
pub struct Set {
    pub places: Range<usize>,
    pub repeats: f64,
    pub sign: f64,
}

pub struct OneCase {
    pub sets: Vec<Set>,
    /// Each subject's set and place. A subject in no set has the number of sets.
    pub subjects: Vec<[u32; 2]>,
    /// Each member's chance of being the case.
    chances: Vec<f64>,
    /// Each member's covariates, whitened and then centred in its set, and the log of its chance.
    pub rows: Rows,
    pub size: usize,
    /// A bound on the distance between two members of a set.
    pub longest: f64,
    series: Option<OnceLock<Series>>,
}

impl OneCase {
    /// Returns None for other sets, if rows stand for several people, or if the covariates have no
    /// finite fit.
    pub fn new(null: &Null, subjects: Subjects, exposures: usize) -> Option<Self> {
        let (design, layout) = (&null.design, null.design.layout);
        if subjects.count.is_some() || !null.sharp || !layout.large_sets.is_empty() {
            return None;
        }
        let factor = Cholesky::of_all(&null.maximum.sums.information, design.kept());
        let arranged = design.rows(0..layout.rows.len());
        let mut columns: Vec<_> = factor.used.iter().map(|&used| arranged[used].to_vec()).collect();
        factor.whiten_columns(&mut columns);
        let (size, members) = (columns.len(), members_of(layout));
        columns.push(null.margins.clone());
        let mut study = Self {
            sets: Vec::new(),
            subjects: vec![[members.len() as u32, 0]; subjects.case.len()],
            chances: Vec::new(),
            rows: Rows { quads: Vec::new(), width: columns.len().div_ceil(4) },
            size,
            longest: 0.0,
            series: None,
        };
        for (placed, repeats) in members {
            let sign = if subjects.case[placed[0].0 as usize] { 1.0 } else { -1.0 };
            let places = study.chances.len()..study.chances.len() + placed.len();
            study.rows.quads.resize(places.end * study.rows.width, [0.0; 4]);
            for (place, (subject, row)) in places.clone().zip(placed) {
                study.subjects[subject as usize] = [study.sets.len() as u32, place as u32];
                let slots = study.rows.quads[place * study.rows.width..].as_flattened_mut();
                for (slot, column) in slots.iter_mut().zip(&columns) {
                    *slot = row.map_or(0.0, |(row, side)| sign * side * column[row]);
                }
            }
            study.add(Set { places, repeats, sign });
        }
        study.rows.quads.resize(study.rows.quads.len() + study.rows.width, [0.0; 4]);
        study.series = is_worthwhile(study.chances.len(), size, exposures).then(OnceLock::new);
        Some(study)
    }

    /// Turns the log odds of a set's members into chances, and centres their covariates.
    fn add(&mut self, set: Set) {
        let (size, width) = (self.size, self.rows.width);
        let logs = || set.places.clone().map(|place| self.rows.row(place).as_flattened()[size]);
        let highest = logs().fold(f64::NEG_INFINITY, f64::max);
        self.chances.extend(logs().map(|log| (log - highest).exp()));
        let total: f64 = self.chances[set.places.clone()].iter().sum();
        let mut centre = vec![[0.0; 4]; width];
        for place in set.places.clone() {
            self.chances[place] /= total;
            add_scaled(&mut centre, self.chances[place], self.rows.row(place));
        }
        centre.as_flattened_mut()[size] = highest + total.ln();
        for row in self.rows.quads[set.places.start * width..].chunks_exact_mut(width) {
            add_scaled(row, -1.0, &centre);
            let length: f64 = row.as_flattened()[..size].iter().map(|x| x * x).sum();
            self.longest = self.longest.max(2.0 * length.sqrt());
        }
        self.sets.push(set);
    }

    /// Returns the covariates by column, and each member's chance times its set's repeats.
    fn by_column(&self) -> (Vec<Vec<f64>>, Vec<f64>) {
        let rows = || self.rows.quads.chunks_exact(self.rows.width).take(self.chances.len());
        let column = |index: usize| rows().map(|row| row.as_flattened()[index]).collect();
        let weights = self
            .sets
            .iter()
            .flat_map(|set| set.places.clone().map(|at| set.repeats * self.chances[at]));
        ((0..self.size).map(column).collect(), weights.collect())
    }

    fn new_series(&self) -> Series {
        let (columns, weights) = self.by_column();
        let length = |at: usize| columns.iter().map(|column| column[at] * column[at]).sum::<f64>();
        let lengths = weights.iter().enumerate().map(|(at, weight)| weight * length(at));
        let wanted = Weights { seconds: &[lengths.collect()], third: Some(&weights), fourth: None };
        let Moments { seconds, third, .. } = Moments::new(&columns, wanted);
        let kurtosis = CUMULANT_FACTOR * largest_eigenvalue(&seconds[0], self.size, 0);
        Series { third, kurtosis, ..Series::quadratic(self.size, 0.0, self.longest) }
    }

    /// Returns the derivatives at the fit of the covariates, for an exposure that has no gaps, and
    /// the sum from which its variance was subtracted. `means` has a 0 for each set, and is left
    /// so.
    #[inline(always)]
    pub fn at_the_fit(&self, column: &Column, means: &mut [f64]) -> (Local, f64) {
        let (mut excess, mut squares, mut between) = (0.0, 0.0, 0.0);
        let mut shares = vec![[0.0; 4]; self.rows.width];
        for (index, &subject) in column.members.iter().enumerate() {
            let [at, place] = self.subjects[subject as usize].map(|x| x as usize);
            let Some(set) = self.sets.get(at) else { continue };
            let value = set.sign * column.value(index);
            let part = value * self.chances[place];
            excess += set.repeats * (value * f64::from(place == set.places.start) - part);
            squares += set.repeats * value * part;
            // The square of a set's mean grows by this much with each member.
            between += set.repeats * part * (2.0 * means[at] + part);
            means[at] += part;
            add_scaled(&mut shares, set.repeats * part, self.rows.row(place));
        }
        column.members.iter().for_each(|&x| means[self.subjects[x as usize][0] as usize] = 0.0);
        let mut local = Local::zero(self.size);
        for (row, &share) in shares.as_flattened()[..self.size].iter().enumerate() {
            local.information.add_at(row, row, 1.0);
            local.information.add_at(self.size, row, share);
        }
        local.gradient[self.size] = excess;
        local.information.add_at(self.size, self.size, squares - between);
        (local, squares)
    }
}

impl Expanded for OneCase {
    fn series(&self) -> Option<&Series> {
        Some(self.series.as_ref()?.get_or_init(|| self.new_series()))
    }

    /// Returns the fourth cumulants: the central moments, minus the products of the covariances.
    fn fourth_cumulants(&self) -> Vec<Vec<f64>> {
        let (columns, weights) = self.by_column();
        let mut fourth =
            Moments::new(&columns, Weights { fourth: Some(&weights), ..Weights::default() }).fourth;
        let covariances = |(a, b): (usize, usize)| {
            let term = |at: usize| self.chances[at] * columns[a][at] * columns[b][at];
            self.sets
                .iter()
                .map(|set| set.repeats.sqrt() * set.places.clone().map(term).sum::<f64>())
                .collect()
        };
        let covariances: Vec<Vec<f64>> = pairs_of(self.size).map(covariances).collect();
        let pairs = pairs_of(covariances.len());
        let products: Vec<_> =
            pairs.map(|(x, y)| inner_of_any(&covariances[x], &covariances[y])).collect();
        let product = |a, b, c, d| products[pair(pair(a, b), pair(c, d))];
        for (row, (a, b)) in fourth.iter_mut().zip(pairs_of(self.size)) {
            for (entry, (c, d)) in row.iter_mut().zip(pairs_of(self.size)) {
                *entry -= product(a, b, c, d) + product(a, c, b, d) + product(a, d, b, c);
            }
        }
        fourth
    }
}
