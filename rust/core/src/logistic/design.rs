//! A model's columns as the likelihood reads them: arranged, scaled, and far from collinear.

use std::borrow::Cow;
use std::ops::Range;

use super::columns::{add_multiple, combine, inner_of_any};
use super::layout::Layout;
use super::matrix::{Cholesky, Quad, Symmetric, longest, unit};
use super::sums::{Extra, Sums};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// Variation below this share of the size of the numbers that it came from is their rounding.
const ROUNDING: f64 = 1e-14;
/// A column is left as it is if the earlier ones leave this share of its sum of squares, so that
/// equations lose at most four digits.
const WELL_APART: f64 = 1e-4;
/// Each takes a dozen digits off what a column shares with the earlier ones.
const MOST_SUBTRACTIONS: usize = 4;

#[derive(Clone, Debug, PartialEq)]
pub enum Fate {
    Kept,
    /// Constant within every set.
    Constant,
    /// A combination of these earlier columns.
    Collinear(Vec<usize>),
}

#[derive(Clone)]
pub struct Design<'a> {
    pub layout: &'a Layout,
    pub fates: Vec<Fate>,
    /// Each has a mean square near 1, or is all zeros if it is not kept.
    columns: Vec<Cow<'a, [f64]>>,
    /// Each of those as a combination of the columns that were given, up to its own.
    recipes: Vec<Vec<f64>>,
    /// The largest magnitude in each column that was given.
    sizes: Vec<f64>,
}

/// The nearest power of two below, by which a division is exact.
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
    /// The columns must still be set apart, by [`Self::at_start`].
    pub fn new(layout: &'a Layout, columns: &[&[f64]], workers: &Workers) -> Result<Self> {
        let mut design =
            Self { layout, fates: vec![], columns: vec![], recipes: vec![], sizes: vec![] };
        for column in columns {
            workers.alone(|_| design.push(column))??;
        }
        Ok(design)
    }

    pub fn push(&mut self, column: &[f64]) -> Result<()> {
        let mut values = self.layout.arranged(column);
        let mut factor = round_down(longest(&values)).recip();
        scale(&mut values, factor);
        let spread = root_mean_square(&values);
        if !spread.is_finite() || factor == 0.0 {
            return Err(Error::Invalid("every value of a model's columns must be finite"));
        }
        // Subjects who are left out may hold anything, but to skip them is slower.
        let mut size = longest(column);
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

    /// The sums at `start`, after making nearly collinear columns orthogonal. That must leave alone
    /// the columns in which `start` is not 0, as it does the first.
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

    /// Adds a column, less what it shares with the others if that is nearly all. They stay as they are.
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

    /// The last column, in the units in which it was given.
    pub fn last_as_given(&self) -> Vec<f64> {
        let place = self.size() - 1;
        self.columns[place].iter().map(|value| value / self.axis_scale(place)).collect()
    }

    /// Takes the `earlier` columns off this one until it is well apart from them, or is gone.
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
            let mut rest = exact_remainder(&self.columns[column], &shares, &self.columns);
            let (recipes, own) = self.recipes.split_at_mut(column);
            let recipe = &mut own[0];
            for (share, other) in shares.iter().zip(recipes) {
                add_multiple(recipe, -share, other);
            }
            let spread = root_mean_square(&rest);
            let operands: f64 =
                recipe.iter().zip(&self.sizes).map(|(x, size)| x.abs() * size).sum();
            if spread <= ROUNDING / 8.0 * operands {
                break;
            }
            let factor = round_down(spread).recip();
            scale(&mut rest, factor);
            scale(recipe, factor);
            self.columns[column] = rest.into();
        }
        let parts: Vec<_> =
            self.recipes[column].iter().zip(&self.sizes).map(|(x, size)| x.abs() * size).collect();
        let matters = |&other: &usize| parts[other] > 1e-7 * parts[column];
        self.fates[column] = Fate::Collinear((0..column).filter(matters).collect());
        self.columns[column].to_mut().fill(0.0);
        self.recipes[column].fill(0.0);
    }

    /// A copy that shares the columns, and can take further ones.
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

    /// Of columns that are arranged already, and are to be used as they are.
    pub fn of_arranged(layout: &'a Layout, columns: Vec<Cow<'a, [f64]>>) -> Self {
        let size = columns.len();
        let recipes = (0..size).map(|column| unit(column + 1, column)).collect();
        Self { layout, columns, fates: vec![Fate::Kept; size], recipes, sizes: vec![1.0; size] }
    }

    /// Each row's inner product with `coefficients`.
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

    pub fn kept(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.size()).filter(|&column| self.fates[column] == Fate::Kept)
    }

    /// A given column's coefficient is the inner product of the design's with this vector, whose
    /// largest entry is 1, times this factor.
    pub fn readout(&self, column: usize) -> (Vec<f64>, f64) {
        let entries = self.recipes.iter().map(|recipe| recipe.get(column).copied().unwrap_or(0.0));
        let entries: Vec<_> = entries.collect();
        match longest(&entries) {
            0.0 => (entries, 0.0),
            factor => (entries.iter().map(|entry| entry / factor).collect(), factor),
        }
    }

    /// The direction in which this given column's coefficient alone grows, if the design has it.
    pub fn axis(&self, column: usize) -> Option<Vec<f64>> {
        self.recipes[column][..column].iter().all(|&x| x == 0.0).then(|| unit(self.size(), column))
    }

    /// What a given column was multiplied by.
    pub fn axis_scale(&self, column: usize) -> f64 {
        self.recipes[column][column]
    }

    /// Those rows of each column.
    #[inline(always)]
    pub fn rows(&self, rows: Range<usize>) -> Vec<&[f64]> {
        self.columns.iter().map(|column| &column[rows.clone()]).collect()
    }

    #[inline(always)]
    pub fn copy_by_row(&self, rows: Range<usize>, copy: &mut Vec<Quad>) {
        let width = self.size().div_ceil(4);
        copy.resize(rows.len() * width, [0.0; 4]);
        for (index, column) in self.columns.iter().enumerate() {
            let places = copy.as_flattened_mut().chunks_exact_mut(4 * width);
            places.zip(&column[rows.clone()]).for_each(|(row, value)| row[index] = *value);
        }
    }

    /// The rows of a case and a control of one large set, for the pairs in which the case leads by
    /// least along `direction`: each case with the highest control, and each control with the
    /// lowest case.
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
            let by_height = |one: &usize, other: &usize| {
                heights[one - start].total_cmp(&heights[other - start])
            };
            let lowest = (start..split).min_by(by_height).unwrap_or(start);
            let highest = (split..set.rows.end).max_by(by_height).unwrap_or(split);
            pairs.extend((start..split).map(|case| [case, highest]));
            pairs.extend((split..set.rows.end).map(|control| [lowest, control]));
        }
        pairs
    }

    /// By column, a case less a control: for every row of the panels, and then for `pairs`.
    pub fn contrasts(&self, pairs: &[[usize; 2]]) -> Vec<Cow<'_, [f64]>> {
        let each = self.columns.iter().map(|column| {
            let mut contrasts = Cow::Borrowed(&column[..self.layout.counts.len()]);
            if !pairs.is_empty() {
                contrasts
                    .to_mut()
                    .extend(pairs.iter().map(|&[case, control]| column[case] - column[control]));
            }
            contrasts
        });
        each.collect()
    }
}

/// `column - Σ shares[j] * others[j]`, as if in twice the precision (Ogita, Rump and Oishi 2005).
/// A cubic in calendar year loses nine digits here, and would otherwise keep seven.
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
