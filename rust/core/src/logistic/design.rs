//! A model's columns as the likelihood reads them: arranged, scaled, and far from collinear.

use std::borrow::Cow;
use std::ops::Range;

use super::columns::{add_multiple, combine, inner_of_any};
use super::layout::Layout;
use super::matrix::{Cholesky, Quad, Symmetric, max_abs, unit};
use super::sums::{Extra, Sums};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// Variation below this share of the size of the original numbers is only rounding error.
const ROUNDING: f64 = 1e-14;
/// A column is left as it is if the earlier ones leave this share of its sum of squares, so that
/// equations lose at most four digits.
const WELL_APART: f64 = 1e-4;
/// Each subtraction removes about twelve digits of what a column shares with the earlier ones.
const MOST_SUBTRACTIONS: usize = 4;
/// An earlier column is named as part of a collinear one only if it supplies more than this share
/// of its size. A smaller share may be only rounding error.
const LEAST_PART: f64 = 1e-7;

/// Whether a column is in the model, and why not if it is left out.
#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Kept,
    /// The column is constant within every set.
    Constant,
    /// The column is a combination of these earlier columns.
    Collinear(Vec<usize>),
}

#[derive(Clone)]
pub struct Design<'a> {
    pub layout: &'a Layout,
    pub fates: Vec<Fate>,
    /// Each column has a mean square near 1, or is all zeros if it is not kept.
    columns: Vec<Cow<'a, [f64]>>,
    /// Each of those columns as a combination of the original columns, up to its own position.
    recipes: Vec<Vec<f64>>,
    /// The largest magnitude in each original column.
    sizes: Vec<f64>,
}

/// Returns `value` rounded down to a power of two, by which a division is exact.
fn round_down(value: f64) -> f64 {
    f64::from_bits(value.max(f64::MIN_POSITIVE).to_bits() & f64::INFINITY.to_bits())
}

fn root_mean_square(values: &[f64]) -> f64 {
    (inner_of_any(values, values) / values.len().max(1) as f64).sqrt()
}

fn scale(values: &mut [f64], factor: f64) {
    values.iter_mut().for_each(|value| *value *= factor);
}

impl<'a> Design<'a> {
    /// Returns the scaled columns. [`Self::at_start`] must still deal with any that are collinear.
    pub fn new(layout: &'a Layout, columns: &[&[f64]], workers: &Workers) -> Result<Self> {
        let mut design =
            Self { layout, fates: vec![], columns: vec![], recipes: vec![], sizes: vec![] };
        for column in columns {
            workers.alone(|_| design.push(column))??;
        }
        Ok(design)
    }

    /// Adds a column, arranged and scaled. It is not checked for collinearity.
    pub fn push(&mut self, column: &[f64]) -> Result<()> {
        let mut values = self.layout.arranged(column);
        let mut factor = round_down(max_abs(&values)).recip();
        scale(&mut values, factor);
        let spread = root_mean_square(&values);
        if !spread.is_finite() || factor == 0.0 {
            return Err(Error::Invalid("every value of a model's columns must be finite"));
        }
        // A subject who is left out may hold any value, however large. Skipping such subjects is
        // slower, so it is done only when the column would otherwise seem nearly constant.
        let mut size = max_abs(column);
        if spread < ROUNDING.sqrt() * size * factor {
            let in_use =
                self.layout.rows.as_flattened().iter().filter_map(|&row| column.get(row as usize));
            size = in_use.fold(0.0, |size, value| value.abs().max(size));
        }
        let varies = spread > ROUNDING * size * factor;
        let rescale = if varies { round_down(spread).recip() } else { 0.0 };
        scale(&mut values, rescale);
        factor *= rescale;

        let mut recipe = vec![0.0; self.size()];
        recipe.push(factor);
        self.recipes.push(recipe);
        self.fates.push(if varies { Fate::Kept } else { Fate::Constant });
        self.columns.push(values.into());
        self.sizes.push(size);
        Ok(())
    }

    /// Returns the sums at `start`, after making nearly collinear columns orthogonal. `start` must
    /// be 0 in any column that this changes. It never changes the first column.
    pub fn at_start(&mut self, start: &[f64], workers: &Workers) -> Result<Sums> {
        let sums = Sums::at(self, start, Extra::Nothing, workers)?;
        let apart = Cholesky::of_independent(&sums.information, self.kept(), WELL_APART);
        if apart.used.len() == self.kept().count() {
            return Ok(sums);
        }
        let (mut products, mut earlier) = (Symmetric::zero(self.size()), Cholesky::default());
        for column in self.kept().collect::<Vec<_>>() {
            workers.alone(|_| self.set_apart(column, &mut products, &mut earlier))?;
        }
        Sums::at(self, start, Extra::Nothing, workers)
    }

    /// Adds a column. If it is nearly collinear with the others, the part that it shares with them
    /// is subtracted. The other columns do not change.
    pub fn push_apart(&mut self, column: &[f64], workers: &Workers) -> Result<()> {
        let (place, others) = (self.size(), self.kept().collect::<Vec<_>>());
        self.push(column)?;
        let mut products = Symmetric::zero(self.size());
        workers.alone(|watch| {
            for &row in others.iter().take_while(|_| !watch.stopped()) {
                for &other in others.iter().filter(|&&other| other <= row) {
                    products.set(
                        row,
                        other,
                        inner_of_any(&self.columns[row], &self.columns[other]),
                    );
                }
            }
            if self.fates[place] == Fate::Kept {
                let mut earlier = Cholesky::of_all(&products, others.iter().copied());
                self.set_apart(place, &mut products, &mut earlier);
            }
        })
    }

    /// Returns the last column in its original units.
    pub fn last_in_original_units(&self) -> Vec<f64> {
        let place = self.size() - 1;
        self.columns[place].iter().map(|value| value / self.axis_scale(place)).collect()
    }

    /// Subtracts the `earlier` columns from this one until it is far from collinear with them, or
    /// until nothing is left of it.
    fn set_apart(&mut self, column: usize, products: &mut Symmetric, earlier: &mut Cholesky) {
        for _ in 0..MOST_SUBTRACTIONS {
            for &other in earlier.used.iter().chain([&column]) {
                products.set(
                    column,
                    other,
                    inner_of_any(&self.columns[column], &self.columns[other]),
                );
            }
            if earlier.add_if_independent(products, column, WELL_APART) {
                return;
            }
            let shares = earlier.solve(column, |other| products.at(column, other));
            let mut remainder = exact_remainder(&self.columns[column], &shares, &self.columns);
            let (recipes, later_recipes) = self.recipes.split_at_mut(column);
            let recipe = &mut later_recipes[0];
            for (share, other) in shares.iter().zip(recipes) {
                add_multiple(recipe, -share, other);
            }
            let spread = root_mean_square(&remainder);
            let operands: f64 =
                recipe.iter().zip(&self.sizes).map(|(x, size)| x.abs() * size).sum();
            if spread <= ROUNDING / 8.0 * operands {
                break;
            }
            let factor = round_down(spread).recip();
            scale(&mut remainder, factor);
            scale(recipe, factor);
            self.columns[column] = remainder.into();
        }
        let parts: Vec<_> =
            self.recipes[column].iter().zip(&self.sizes).map(|(x, size)| x.abs() * size).collect();
        let matters = |&other: &usize| parts[other] > LEAST_PART * parts[column];
        self.fates[column] = Fate::Collinear((0..column).filter(matters).collect());
        self.columns[column].to_mut().fill(0.0);
        self.recipes[column].fill(0.0);
    }

    /// Returns a copy that shares the columns, and can take further ones.
    pub fn borrowed(&self) -> Design<'_> {
        let Self { layout, fates, columns, recipes, sizes } = self;
        let columns = columns.iter().map(|column| Cow::Borrowed(&**column)).collect();
        Design {
            layout,
            columns,
            fates: fates.clone(),
            recipes: recipes.clone(),
            sizes: sizes.clone(),
        }
    }

    /// Returns a design whose columns are already arranged, and are to be used as they are.
    pub fn of_arranged(layout: &'a Layout, columns: Vec<Cow<'a, [f64]>>) -> Self {
        let size = columns.len();
        let recipes = (0..size).map(|column| unit(column + 1, column)).collect();
        Self { layout, columns, fates: vec![Fate::Kept; size], recipes, sizes: vec![1.0; size] }
    }

    /// Returns each row's inner product with `coefficients`.
    pub fn predict(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut margins = vec![0.0; self.layout.rows.len()];
        vectorised(
            #[inline(always)]
            || combine(&mut margins, coefficients, &self.columns),
        );
        margins
    }

    pub fn size(&self) -> usize {
        self.columns.len()
    }

    /// Returns the positions of the columns that are in the model.
    pub fn kept(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.size()).filter(|&column| self.fates[column] == Fate::Kept)
    }

    /// Returns the vector and the factor that give an original column's coefficient. That
    /// coefficient is the factor times the inner product of the vector with the design's
    /// coefficients. The vector's largest magnitude is 1.
    pub fn readout(&self, column: usize) -> (Vec<f64>, f64) {
        let entries = self.recipes.iter().map(|recipe| recipe.get(column).copied().unwrap_or(0.0));
        let entries: Vec<_> = entries.collect();
        match max_abs(&entries) {
            0.0 => (entries, 0.0),
            factor => (entries.iter().map(|entry| entry / factor).collect(), factor),
        }
    }

    /// Returns the direction in which only this original column's coefficient grows, if that is an
    /// axis of the design.
    pub fn axis(&self, column: usize) -> Option<Vec<f64>> {
        self.recipes[column][..column].iter().all(|&x| x == 0.0).then(|| unit(self.size(), column))
    }

    /// Returns the factor by which an original column was multiplied.
    pub fn axis_scale(&self, column: usize) -> f64 {
        self.recipes[column][column]
    }

    /// Returns those rows of each column.
    #[inline(always)]
    pub fn rows(&self, rows: Range<usize>) -> Vec<&[f64]> {
        self.columns.iter().map(|column| &column[rows.clone()]).collect()
    }

    /// Fills `copy` with those rows, one after another, each padded to whole quads.
    #[inline(always)]
    pub fn copy_by_row(&self, rows: Range<usize>, copy: &mut Vec<Quad>) {
        let width = self.size().div_ceil(4);
        copy.resize(rows.len() * width, [0.0; 4]);
        for (index, column) in self.columns.iter().enumerate() {
            let places = copy.as_flattened_mut().chunks_exact_mut(4 * width);
            places.zip(&column[rows.clone()]).for_each(|(row, value)| row[index] = *value);
        }
    }

    /// Returns pairs of rows, a case and a control of one large set, in which the case leads by
    /// least along `direction`. Each case is paired with the highest control, and each control with
    /// the lowest case. The rows of a Poisson stratum are paired with its first row.
    pub fn closest_pairs(&self, direction: &[f64]) -> Vec<[usize; 2]> {
        let mut pairs = Vec::new();
        for tally in &self.layout.tallies {
            // Every row that has an event must be level with the first, and no other may lead it.
            let (first, others) = (tally.rows.start, tally.rows.clone().skip(1));
            pairs.extend(others.clone().map(|row| [first, row]));
            pairs.extend(
                others.filter(|&row| self.layout.cells[row].events > 0.0).map(|row| [row, first]),
            );
        }
        for set in &self.layout.large_sets {
            let mut heights = vec![0.0; set.rows.len()];
            combine(&mut heights, direction, &self.rows(set.rows.clone()));
            let (start, split) = (set.rows.start, set.rows.start + set.fewer);
            let by_height = |left: &usize, right: &usize| {
                heights[left - start].total_cmp(&heights[right - start])
            };
            let lowest = (start..split).min_by(by_height).unwrap_or(start);
            let highest = (split..set.rows.end).max_by(by_height).unwrap_or(split);
            pairs.extend((start..split).map(|case| [case, highest]));
            pairs.extend((split..set.rows.end).map(|control| [lowest, control]));
        }
        pairs
    }

    /// Returns, by column, a case's value minus a control's: for every row of the panels, and then
    /// for `pairs`.
    pub fn contrasts(&self, pairs: &[[usize; 2]]) -> Vec<Cow<'_, [f64]>> {
        let by_column = self.columns.iter().map(|column| {
            let mut contrasts = Cow::Borrowed(&column[..self.layout.counts.len()]);
            if !pairs.is_empty() {
                contrasts
                    .to_mut()
                    .extend(pairs.iter().map(|&[case, control]| column[case] - column[control]));
            }
            contrasts
        });
        by_column.collect()
    }
}

/// Returns `column - Σ shares[j] * others[j]`, as if in twice the precision (Ogita, Rump and Oishi
/// 2005). A cubic in calendar year loses nine digits here, and would otherwise keep only seven.
fn exact_remainder(column: &[f64], shares: &[f64], others: &[Cow<[f64]>]) -> Vec<f64> {
    let (mut sums, mut errors) = (column.to_vec(), vec![0.0; column.len()]);
    vectorised(
        #[inline(always)]
        || {
            for (&share, other) in shares.iter().zip(others).filter(|(share, _)| **share != 0.0) {
                for ((sum, error), &value) in sums.iter_mut().zip(&mut errors).zip(&**other) {
                    let term = -share * value;
                    let next = *sum + term;
                    let taken = next - *sum;
                    *error +=
                        (-share).mul_add(value, -term) + ((*sum - (next - taken)) + (term - taken));
                    *sum = next;
                }
            }
        },
    );
    add_multiple(&mut sums, 1.0, &errors);
    sums
}
