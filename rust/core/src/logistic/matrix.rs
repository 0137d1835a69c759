//! The little linear algebra that a fit needs.

/// Four numbers, which the compiler treats as one vector. Rows are padded to whole quads.
pub type Quad = [f64; 4];

/// Returns `sum + factor * quad`. Quads are passed by value, because otherwise the compiler allows
/// for overlap and works lane by lane.
#[inline(always)]
pub fn plus_scaled(sum: Quad, factor: f64, quad: Quad) -> Quad {
    [
        sum[0] + factor * quad[0],
        sum[1] + factor * quad[1],
        sum[2] + factor * quad[2],
        sum[3] + factor * quad[3],
    ]
}

#[inline(always)]
pub fn scaled(factor: f64, quad: Quad) -> Quad {
    [factor * quad[0], factor * quad[1], factor * quad[2], factor * quad[3]]
}

/// Does `sum += factor * row`, over the shorter of the two.
#[inline(always)]
pub fn add_scaled(sum: &mut [Quad], factor: f64, row: &[Quad]) {
    for (sum, &row) in sum.iter_mut().zip(row) {
        *sum = plus_scaled(*sum, factor, row);
    }
}

#[inline(always)]
pub fn dot(left: &[Quad], right: &[Quad]) -> f64 {
    let mut sums = [0.0; 4];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..4 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

/// Outer products that wait to be added to a matrix, a 4×4 tile at a time in registers.
pub struct Products {
    width: usize,
    waiting: usize,
    /// For each quad of a row, that quad of each waiting product's two factors.
    factors: Vec<[[Quad; 2]; Self::MOST]>,
}

impl Products {
    const MOST: usize = 32;

    pub fn new(width: usize) -> Self {
        Self { width, waiting: 0, factors: vec![[[[0.0; 4]; 2]; Self::MOST]; width] }
    }

    /// Has the effect of [`Symmetric::add_outer`], once [`Self::flush`] has been called.
    #[inline(always)]
    pub fn add(&mut self, sum: &mut Symmetric, factor: f64, left: &[Quad], right: &[Quad]) {
        for ((slots, &left), &right) in self.factors[..left.len()].iter_mut().zip(left).zip(right) {
            slots[self.waiting % Self::MOST] = [scaled(factor, left), right];
        }
        self.waiting += 1;
        if self.waiting == Self::MOST {
            self.flush(sum);
        }
    }

    #[inline(always)]
    pub fn flush(&mut self, sum: &mut Symmetric) {
        for (down, lefts) in self.factors.iter().enumerate() {
            for (across, rights) in self.factors[..=down].iter().enumerate() {
                let [mut first, mut second, mut third, mut fourth] = [[0.0; 4]; 4];
                for (&[left, _], &[_, right]) in lefts[..self.waiting].iter().zip(rights) {
                    first = plus_scaled(first, left[0], right);
                    second = plus_scaled(second, left[1], right);
                    third = plus_scaled(third, left[2], right);
                    fourth = plus_scaled(fourth, left[3], right);
                }
                for (row, tile_row) in (4 * down..).zip([first, second, third, fourth]) {
                    if let Some(entries) = sum.rows.get_mut(row * self.width + across) {
                        *entries = plus_scaled(*entries, 1.0, tile_row);
                    }
                }
            }
        }
        self.waiting = 0;
    }
}

/// A symmetric matrix, of which only the lower triangle is kept up to date.
#[derive(Clone)]
pub struct Symmetric {
    width: usize,
    rows: Vec<Quad>,
}

impl Symmetric {
    pub fn zero(size: usize) -> Self {
        let width = size.div_ceil(4).max(1);
        Self { width, rows: vec![[0.0; 4]; size * width] }
    }

    pub fn at(&self, row: usize, column: usize) -> f64 {
        self.rows.as_flattened()[4 * self.width * row.max(column) + row.min(column)]
    }

    /// Adds to one entry. `row` must be no less than `column`.
    #[inline(always)]
    pub fn add_at(&mut self, row: usize, column: usize, value: f64) {
        self.rows.as_flattened_mut()[4 * self.width * row + column] += value;
    }

    /// Sets the entry and its mirror image.
    pub fn set(&mut self, row: usize, column: usize, value: f64) {
        self.rows.as_flattened_mut()[4 * self.width * row.max(column) + row.min(column)] = value;
    }

    pub fn times(&self, vector: &[f64]) -> Vec<f64> {
        let entry =
            |row| vector.iter().enumerate().map(|(column, x)| self.at(row, column) * x).sum();
        (0..vector.len()).map(entry).collect()
    }

    /// Adds `factor * left * right'`. Together with the calls around it, this must give a symmetric
    /// sum.
    #[inline(always)]
    pub fn add_outer(&mut self, factor: f64, left: &[Quad], right: &[Quad]) {
        for (index, (row, entry)) in
            self.rows.chunks_exact_mut(self.width).zip(left.as_flattened()).enumerate()
        {
            add_scaled(&mut row[..=index / 4], factor * entry, right);
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.add_scaled(1.0, other);
    }

    pub fn add_scaled(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.rows, factor, &other.rows);
    }
}

/// The Cholesky factor `L` of `L L'`, over some of a matrix's rows and columns.
#[derive(Clone, Default)]
pub struct Cholesky {
    /// The columns that were factored. Solutions are 0 elsewhere.
    pub used: Vec<usize>,
    /// The rows in turn, each up to its diagonal.
    lower: Vec<f64>,
}

/// Factors that come from solving equations have about this relative error.
pub const CANCELLED: f64 = 1e-9;
/// A pivot below this share of its diagonal entry is only rounding error.
const LEAST_PIVOT: f64 = 1e-13;
/// The floor on a pivot whose diagonal entry has vanished too. Even the square of its reciprocal is
/// finite.
const PIVOT_FLOOR: f64 = 1e-150;

impl Cholesky {
    /// Returns the factor of `columns`, skipping any column that keeps no more than the `least`
    /// share of its sum of squares after regression on those before it.
    pub fn of_independent(
        matrix: &Symmetric,
        columns: impl Iterator<Item = usize>,
        least: f64,
    ) -> Self {
        let mut factor = Self::default();
        for column in columns {
            factor.add_if_independent(matrix, column, least);
        }
        factor
    }

    /// Returns the factor of all `columns`, with vanishing pivots raised so that a step can always
    /// be taken.
    pub fn of_all(matrix: &Symmetric, columns: impl Iterator<Item = usize>) -> Self {
        let mut factor = Self::default();
        for column in columns {
            let (row, pivot) = factor.next_row(matrix, column);
            factor.push(
                column,
                row,
                pivot.max(LEAST_PIVOT * matrix.at(column, column)).max(PIVOT_FLOOR),
            );
        }
        factor
    }

    /// Returns whether the column keeps more than the `least` share of its sum of squares after
    /// regression on those already used, and adds it to the factor if so.
    pub fn add_if_independent(&mut self, matrix: &Symmetric, column: usize, least: f64) -> bool {
        let (row, pivot) = self.next_row(matrix, column);
        let independent = pivot > least * matrix.at(column, column);
        if independent {
            self.push(column, row, pivot);
        }
        independent
    }

    fn next_row(&self, matrix: &Symmetric, column: usize) -> (Vec<f64>, f64) {
        let row = self.whiten(|other| matrix.at(column, other));
        let pivot = matrix.at(column, column) - row.iter().map(|x| x * x).sum::<f64>();
        (row, pivot)
    }

    fn push(&mut self, column: usize, row: Vec<f64>, pivot: f64) {
        self.used.push(column);
        self.lower.extend(row);
        self.lower.push(pivot.sqrt());
    }

    fn rows(&self) -> impl DoubleEndedIterator<Item = &[f64]> + ExactSizeIterator {
        (0..self.used.len()).map(|index| &self.lower[index * (index + 1) / 2..][..=index])
    }

    /// Returns `L⁻¹ v`, with an entry for each column used.
    pub fn whiten(&self, vector: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut whitened = Vec::with_capacity(self.used.len() + 1);
        for (row, &column) in self.rows().zip(&self.used) {
            let known: f64 = row.iter().zip(&whitened).map(|(l, x)| l * x).sum();
            whitened.push((vector(column) - known) / row[whitened.len()]);
        }
        whitened
    }

    /// Does [`Self::whiten`] in place for many vectors at once. Each of `columns` holds one entry
    /// of every vector.
    pub fn whiten_columns(&self, columns: &mut [Vec<f64>]) {
        for (index, row) in self.rows().enumerate() {
            let (known, later) = columns.split_at_mut(index);
            for (l, other) in row.iter().zip(known) {
                later[0].iter_mut().zip(other).for_each(|(value, x)| *value -= l * *x);
            }
            let factor = row[index].recip();
            later[0].iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// Returns `(L L')⁻¹ v`, spread over `size` entries.
    pub fn solve(&self, size: usize, vector: impl Fn(usize) -> f64) -> Vec<f64> {
        self.unwhiten(size, self.whiten(vector))
    }

    /// Returns `L'⁻¹ v`, spread over `size` entries.
    pub fn unwhiten(&self, size: usize, mut remainder: Vec<f64>) -> Vec<f64> {
        let mut solution = vec![0.0; size];
        for (index, row) in self.rows().enumerate().rev() {
            let value = remainder[index] / row[index];
            remainder
                .iter_mut()
                .zip(&row[..index])
                .for_each(|(remainder, l)| *remainder -= l * value);
            solution[self.used[index]] = value;
        }
        solution
    }

    /// Returns the rows of `(L L')⁻¹`.
    pub fn inverse(&self, size: usize) -> Vec<Vec<f64>> {
        (0..size).map(|row| self.solve(size, |column| f64::from(column == row))).collect()
    }

    /// Returns `(L L')⁻¹` for a factor that uses every column, in order.
    pub fn inverse_of_all(&self) -> Symmetric {
        let (size, width) = (self.used.len(), self.used.len().div_ceil(4));
        let (mut inverse, mut rows) = (Symmetric::zero(size), vec![[0.0; 4]; size * width]);
        // Each row of L⁻¹ comes from the earlier ones.
        for (index, row) in self.rows().enumerate() {
            let (earlier, later) = rows.split_at_mut(index * width);
            let (own, scale) = (&mut later[..width], row[index].recip());
            own.as_flattened_mut()[index] = scale;
            for (entry, other) in row.iter().zip(earlier.chunks_exact(width)) {
                add_scaled(own, -entry * scale, other);
            }
            inverse.add_outer(1.0, own, own);
        }
        inverse
    }

    /// Returns the first entry of `L`, which is the square root of the matrix's first entry used.
    pub fn first_pivot(&self) -> f64 {
        self.lower[0]
    }

    pub fn half_log_determinant(&self) -> f64 {
        self.rows().enumerate().map(|(index, row)| row[index].ln()).sum()
    }
}

/// Returns `values` padded to whole quads.
pub fn quads(values: &[f64]) -> Vec<Quad> {
    let mut padded = vec![[0.0; 4]; values.len().div_ceil(4)];
    padded.as_flattened_mut()[..values.len()].copy_from_slice(values);
    padded
}

/// Returns the largest absolute value.
pub fn max_abs(values: &[f64]) -> f64 {
    let larger =
        |largest: f64, value: f64| if value.abs() > largest { value.abs() } else { largest };
    let (quads, remainder) = values.as_chunks::<4>();
    let largest = quads.iter().fold([0.0; 4], |largest: Quad, quad| {
        std::array::from_fn(|lane| larger(largest[lane], quad[lane]))
    });
    largest.iter().chain(remainder).copied().fold(0.0, larger)
}

/// Returns the unit vector of length `size` that has its 1 at `index`.
pub fn unit(size: usize, index: usize) -> Vec<f64> {
    (0..size).map(|place| f64::from(place == index)).collect()
}

/// Returns `from + share * step`.
pub fn moved(from: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
    from.iter().zip(step).map(|(at, by)| at + share * by).collect()
}

/// Returns the inner product, or 0 if its terms cancel so nearly that it may be only rounding
/// error.
pub fn inner_or_zero(left: &[f64], right: &[f64]) -> f64 {
    let terms = left.iter().zip(right).map(|(left, right)| left * right);
    let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()));
    if sum.abs() > CANCELLED * size { sum } else { 0.0 }
}
