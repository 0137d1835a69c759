//! Weighted sums of products of the covariates, to the fourth order.
//!
//! A pair of columns a ≥ b has the index a(a + 1)/2 + b. Each product is summed once, and then
//! copied to the other orders of its factors.

use pulp::Simd;

use super::column::RUN;
use crate::logistic::columns::lanes;
use crate::simd::{Lanes, Real, narrow_arch};

pub fn pair(left: usize, right: usize) -> usize {
    let (high, low) = (left.max(right), left.min(right));
    high * (high + 1) / 2 + low
}

pub fn pairs_of(size: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..size).flat_map(|high| (0..=high).map(move |low| (high, low)))
}

/// The sums that are wanted, each with its weights. All are padded to whole vectors.
#[derive(Default)]
pub struct Weights<'a> {
    pub seconds: &'a [Vec<f64>],
    pub third: Option<&'a [f64]>,
    pub fourth: Option<&'a [f64]>,
}

/// The sums, as rows that have an entry for each pair.
pub struct Moments {
    /// A row for each of the weights.
    pub seconds: Vec<Vec<f64>>,
    /// A row for each column.
    pub third: Vec<Vec<f64>>,
    /// A row for each pair.
    pub fourth: Vec<Vec<f64>>,
}

/// Adds the inner product of each left and each right column, two by two so that loads are shared.
#[inline(always)]
fn add_inner_products<S: Simd>(
    simd: S,
    lefts: &[[f64; RUN]],
    rights: &[[f64; RUN]],
    mut add: impl FnMut(usize, usize, f64),
) {
    for (row, lefts) in (0..).step_by(2).zip(lefts.chunks(2)) {
        for (column, rights) in (0..).step_by(2).zip(rights.chunks(2)) {
            let mut tile = [Lanes::splat(simd, 0.0); 4];
            let down = lanes(simd, &lefts[0]).zip(lanes(simd, &lefts[lefts.len() - 1]));
            let across = lanes(simd, &rights[0]).zip(lanes(simd, &rights[rights.len() - 1]));
            for ((upper, lower), (left, right)) in down.zip(across) {
                tile = [
                    upper.times_plus(left, tile[0]),
                    upper.times_plus(right, tile[1]),
                    lower.times_plus(left, tile[2]),
                    lower.times_plus(right, tile[3]),
                ];
            }
            for (place, sum) in tile.into_iter().enumerate() {
                if place / 2 < lefts.len() && place % 2 < rights.len() {
                    add(row + place / 2, column + place % 2, sum.total());
                }
            }
        }
    }
}

#[inline(always)]
fn multiply(product: &mut [f64; RUN], left: &[f64], right: &[f64]) {
    product.iter_mut().zip(left.iter().zip(right)).for_each(|(product, (x, y))| *product = x * y);
    product[left.len().min(right.len()).min(RUN)..].fill(0.0);
}

struct Pass<'a>(&'a [Vec<f64>], Weights<'a>, &'a mut Moments);

impl pulp::WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self(columns, weights, sums), ones) = (self, [1.0; RUN]);
        let size = columns.len();
        let mut products = vec![[0.0; RUN]; pair(size, 0)];
        let mut lefts = vec![[0.0; RUN]; size.max(weights.seconds.len())];
        for start in (0..columns.first().map_or(0, Vec::len)).step_by(RUN) {
            for (product, (a, b)) in products.iter_mut().zip(pairs_of(size)) {
                multiply(product, &columns[a][start..], &columns[b][start..]);
            }
            for (left, weights) in lefts.iter_mut().zip(weights.seconds) {
                multiply(left, &weights[start..], &ones);
            }
            let seconds = &lefts[..weights.seconds.len()];
            add_inner_products(simd, seconds, &products, |row, at, sum| {
                sums.seconds[row][at] += sum
            });
            if let Some(third) = weights.third {
                for (left, column) in lefts.iter_mut().zip(columns) {
                    multiply(left, &third[start..], &column[start..]);
                }
                for b in 0..size {
                    let rights = &products[pair(b, 0)..=pair(b, b)];
                    add_inner_products(simd, &lefts[b..size], rights, |a, c, sum| {
                        sums.third[b + a][pair(b, c)] += sum;
                    });
                }
            }
            let Some(fourth) = weights.fourth else { continue };
            for b in 0..size {
                for (a, left) in lefts.iter_mut().enumerate().take(size).skip(b) {
                    multiply(left, &fourth[start..], &products[pair(a, b)]);
                }
                add_inner_products(
                    simd,
                    &lefts[b..size],
                    &products[..=pair(b, b)],
                    |a, at, sum| {
                        sums.fourth[pair(b + a, b)][at] += sum;
                    },
                );
            }
        }
    }
}

impl Moments {
    pub fn new(columns: &[Vec<f64>], weights: Weights) -> Self {
        let (size, pairs) = (columns.len(), pair(columns.len(), 0));
        let zeros = |rows: usize| vec![vec![0.0; pairs]; rows];
        let mut sums = Self {
            seconds: zeros(weights.seconds.len()),
            third: zeros(weights.third.map_or(0, |_| size)),
            fourth: zeros(weights.fourth.map_or(0, |_| pairs)),
        };
        narrow_arch().dispatch(Pass(columns, weights, &mut sums));
        for a in 0..sums.third.len() {
            for (b, c) in pairs_of(size) {
                let [z, y, x] = sorted([a, b, c]);
                sums.third[a][pair(b, c)] = sums.third[x][pair(y, z)];
            }
        }
        for (a, b) in pairs_of(size).take(sums.fourth.len()) {
            for (c, d) in pairs_of(size) {
                let [z, y, x, w] = sorted([a, b, c, d]);
                sums.fourth[pair(a, b)][pair(c, d)] = sums.fourth[pair(w, x)][pair(y, z)];
            }
        }
        sums
    }
}

fn sorted<const N: usize>(mut indices: [usize; N]) -> [usize; N] {
    indices.sort_unstable();
    indices
}
