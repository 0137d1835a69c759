//! Arithmetic on runs of whole columns. Lengths are multiples of [`Lanes::COUNT`].

use pulp::Simd;

use super::matrix::{Quad, Symmetric};
use crate::simd::{Lanes, Real};

#[inline(always)]
pub fn lanes<S: Simd>(simd: S, values: &[f64]) -> impl Iterator<Item = Lanes<S>> {
    values.chunks_exact(Lanes::<S>::COUNT).map(
        #[inline(always)]
        move |values| Lanes::load(simd, values),
    )
}

/// Does `sum += factor * column`, for any length.
#[inline(always)]
pub fn add_multiple(sum: &mut [f64], factor: f64, column: &[f64]) {
    sum.iter_mut().zip(column).for_each(|(sum, value)| *sum += factor * value);
}

/// Sets `sum` to `Σ factors[j] * columns[j]`, for any length.
#[inline(always)]
pub fn combine<C: AsRef<[f64]>>(sum: &mut [f64], factors: &[f64], columns: &[C]) {
    sum.fill(0.0);
    for (&factor, column) in factors.iter().zip(columns) {
        if factor != 0.0 {
            add_multiple(sum, factor, column.as_ref());
        }
    }
}

/// Does the same as [`combine`], with four columns in each pass over the sum.
#[inline(always)]
pub fn combine_in_lanes<S: Simd>(simd: S, sum: &mut [f64], factors: &[f64], columns: &[&[f64]]) {
    sum.fill(0.0);
    for (factors, columns) in factors.chunks(4).zip(columns.chunks(4)) {
        let factor = |index: usize| Lanes::splat(simd, factors.get(index).copied().unwrap_or(0.0));
        let [first, second, third, fourth] = [factor(0), factor(1), factor(2), factor(3)];
        let column = |index: usize| lanes(simd, columns[index % columns.len()]);
        let rows = column(0).zip(column(1)).zip(column(2).zip(column(3)));
        for (sum, ((w, x), (y, z))) in sum.chunks_exact_mut(Lanes::<S>::COUNT).zip(rows) {
            let half = x.times_plus(second, w.times_plus(first, Lanes::load(simd, sum)));
            z.times_plus(fourth, y.times_plus(third, half)).store(sum);
        }
    }
}

#[inline(always)]
pub fn inner<S: Simd>(simd: S, left: &[f64], right: &[f64]) -> f64 {
    // Two sums take turns, so that neither waits for its last addition.
    let (mut sum, mut waiting) = (Lanes::splat(simd, 0.0), Lanes::splat(simd, 0.0));
    for (left, right) in lanes(simd, left).zip(lanes(simd, right)) {
        (sum, waiting) = (waiting, left.times_plus(right, sum));
    }
    (sum + waiting).total()
}

/// Returns the inner product for any length, summed in an order that the compiler can vectorise.
#[inline(always)]
pub fn inner_of_any(left: &[f64], right: &[f64]) -> f64 {
    let ((left_chunks, left_tail), (right_chunks, right_tail)) =
        (left.as_chunks::<16>(), right.as_chunks::<16>());
    let mut sums = [0.0; 16];
    for (left, right) in left_chunks.iter().zip(right_chunks) {
        for lane in 0..16 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    let tail: f64 = left_tail.iter().zip(right_tail).map(|(left, right)| left * right).sum();
    let quad = |lane: usize| (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12]);
    (quad(0) + quad(2)) + (quad(1) + quad(3)) + tail
}

/// Adds `X' diag(weights) X`, two columns by two, so that each load serves two products.
#[inline(always)]
pub fn add_products<S: Simd>(
    simd: S,
    sum: &mut Symmetric,
    columns: &[&[f64]],
    weights: &[f64],
    weighted: &mut Vec<f64>,
) {
    let (last, zero) = (columns.len() - 1, Lanes::splat(simd, 0.0));
    weighted.resize(2 * weights.len(), 0.0);
    let (upper, lower) = weighted.split_at_mut(weights.len());
    for row in (0..=last).step_by(2) {
        for (weighted, row) in [(&mut *upper, row), (&mut *lower, last.min(row + 1))] {
            for ((weighted, value), weight) in weighted.iter_mut().zip(columns[row]).zip(weights) {
                *weighted = value * weight;
            }
        }
        for column in (0..=row).step_by(2) {
            let (left, right) = (columns[column], columns[last.min(column + 1)]);
            let mut tile = [zero; 4];
            let rows = lanes(simd, upper).zip(lanes(simd, lower));
            for ((upper, lower), (left, right)) in
                rows.zip(lanes(simd, left).zip(lanes(simd, right)))
            {
                tile = [
                    upper.times_plus(left, tile[0]),
                    upper.times_plus(right, tile[1]),
                    lower.times_plus(left, tile[2]),
                    lower.times_plus(right, tile[3]),
                ];
            }
            sum.add_at(row, column, tile[0].total());
            if column < row {
                sum.add_at(row, column + 1, tile[1].total());
            }
            if row < last {
                sum.add_at(row + 1, column, tile[2].total());
                sum.add_at(row + 1, column + 1, tile[3].total());
            }
        }
    }
}

/// Fills `forms` with `x' M x` for each row `x`. `M` must be symmetric.
#[inline(always)]
pub fn quadratic_forms<S: Simd>(
    simd: S,
    forms: &mut [f64],
    matrix: &[Vec<Quad>],
    columns: &[&[f64]],
) {
    // This many vectors of rows share each load of an entry, and none waits for its last addition.
    const ABREAST: usize = 2;
    let (count, zero) = (Lanes::<S>::COUNT, Lanes::splat(simd, 0.0));
    let mut rows = vec![[zero; ABREAST]; columns.len()];
    for (forms, start) in forms.chunks_mut(ABREAST * count).zip((0..).step_by(ABREAST * count)) {
        let mut sums = [zero; ABREAST];
        for (index, (entries, column)) in matrix.iter().zip(columns).enumerate() {
            let (entries, mut current) = (entries.as_flattened(), [zero; ABREAST]);
            for (current, values) in
                current.iter_mut().zip(lanes(simd, &column[start..start + forms.len()]))
            {
                *current = values;
            }
            let diagonal = 0.5 * entries[index];
            let mut half = [current[0] * diagonal, current[1] * diagonal];
            for (&entry, earlier) in entries[..index].iter().zip(&rows) {
                let entry = Lanes::splat(simd, entry);
                for (half, earlier) in half.iter_mut().zip(earlier) {
                    *half = earlier.times_plus(entry, *half);
                }
            }
            for ((sum, current), half) in sums.iter_mut().zip(current).zip(half) {
                *sum = current.times_plus(half, *sum);
            }
            rows[index] = current;
        }
        for (forms, sum) in forms.chunks_exact_mut(count).zip(sums) {
            (sum + sum).store(forms);
        }
    }
}
