//! The members' part of an unmatched study's score, at a point where the exposure has no effect.
//!
//! Most exposures need nothing else of their members, so their rows are used where they lie.

use pulp::{Simd, WithSimd};

use super::carriers::chances;
use super::column::Column;
use super::gather::Rows;
use super::newton::Local;
use crate::simd::{Lanes, Real};

/// The rows of this many members stay in the nearest cache.
const RUN: usize = 64;

/// The most columns for which there is a routine. Each has a fixed width, and so no inner loop.
pub const MOST_COLUMNS: usize = 32;

/// Each row has the covariates, the log odds, the case and the number of people.
pub struct AddMembers<'a> {
    pub rows: &'a Rows,
    pub column: &'a Column,
    pub point: &'a [f64],
    pub local: &'a mut Local,
}

impl WithSimd for AddMembers<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.rows.width * 4 {
            ..=8 => self.add::<S, 8>(simd),
            9..=16 => self.add::<S, 16>(simd),
            _ => self.add::<S, MOST_COLUMNS>(simd),
        }
    }
}

impl AddMembers<'_> {
    /// It reads `WIDTH` values for each row. Those past the row's end have no effect.
    #[inline(always)]
    fn add<S: Simd, const WIDTH: usize>(self, simd: S) {
        let (Self { rows, column, point, local }, zero) = (self, Lanes::splat(simd, 0.0));
        let (size, count) = ((point.len() - 1).min(WIDTH - 3), Lanes::<S>::COUNT);
        let ([mut factors, mut sums], zeros) = ([[0.0; WIDTH]; 2], [0.0; WIDTH]);
        factors[..size].copy_from_slice(&point[..size]);
        factors[size] = 1.0;
        let [mut values, mut crosses, mut case, mut people] = [[1.0; RUN]; 4];
        let ([mut slope, mut squares], mut run) = ([zero; 2], [&zeros; RUN]);
        for (start, members) in (0..).step_by(RUN).zip(column.members.chunks(RUN)) {
            if let Some(given) = column.values.get(start..start + members.len()) {
                values[..members.len()].copy_from_slice(given);
            }
            people[members.len()..].fill(0.0);
            for (at, &member) in (0..RUN).zip(members) {
                let row: &[f64; WIDTH] =
                    rows.starting_at(member).first_chunk().expect("a row of zeros follows");
                let mut log_odds = Lanes::load(simd, &factors) * Lanes::load(simd, row);
                for at in (count..WIDTH).step_by(count) {
                    log_odds = Lanes::load(simd, &factors[at..])
                        .times_plus(Lanes::load(simd, &row[at..]), log_odds);
                }
                (run[at], crosses[at]) = (row, log_odds.total());
                (case[at], people[at]) = (row[size + 1], row[size + 2]);
            }
            for at in (0..members.len()).step_by(count) {
                let load = |values: &[f64]| Lanes::load(simd, &values[at..]);
                let (x, [risk, miss]) = (load(&values), chances(load(&crosses)));
                let (residual, weighted) =
                    (Lanes::select(load(&case).over(0.0), miss, -risk), load(&people) * x);
                let cross = weighted * risk * miss;
                (slope, squares) =
                    (weighted.times_plus(residual, slope), cross.times_plus(x, squares));
                cross.store(&mut crosses[at..]);
            }
            let mut totals = [zero; WIDTH];
            for (row, &cross) in run[..members.len()].iter().zip(&crosses) {
                for (index, total) in totals[..WIDTH / count].iter_mut().enumerate() {
                    *total = Lanes::load(simd, &row[index * count..])
                        .times_plus(Lanes::splat(simd, cross), *total);
                }
            }
            for (sums, total) in sums.chunks_exact_mut(count).zip(&totals) {
                (Lanes::load(simd, sums) + *total).store(sums);
            }
        }
        for (index, &sum) in sums[..size].iter().enumerate() {
            local.information.add_at(size, index, sum);
        }
        local.gradient[size] += slope.total();
        local.information.add_at(size, size, squares.total());
    }
}
