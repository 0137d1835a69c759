//! Fisher's test for one table a lane, without storing a weight.

use super::saddle::Central;
use super::tables::{Kernel, is_protective, log_tails, turned_log_p_value};
use super::walk::Walk;
use crate::Alternative;
use crate::simd::{Mask, Real};
use crate::table::Table;

/// A tail ends when what is left of it is about this share of its sum.
const NEGLIGIBLE: f64 = 1e-14;
/// Newton's method halves its distance at worst, and no distance exceeds 2^41.
const MAX_STEPS: usize = 64;

/// Log probabilities closer than this count as tied: some ten times their rounding error.
#[inline(always)]
fn tie_tolerance<R: Real>(log_probability: R) -> R {
    (log_probability.abs() + 8.0) * 2e-14
}

/// The weight of all tables above `table`, relative to it. Weights must fall from there on.
#[inline(always)]
fn weight_beyond<R: Real>(table: Table<R>, spread: R) -> R {
    let mut walk = Walk::new(table, spread.constant(1.0));
    let (mut sum, floor) = (spread.constant(0.0), (spread * 0.25 + 1.0).recip() * NEGLIGIBLE);
    loop {
        let [first, second, third, fourth] = walk.advance();
        sum = sum + ((first + second) + (third + fourth));
        let going = (sum * floor).less(fourth);
        if !going.any() {
            return sum;
        }
        walk.weight = walk.weight.replace(!going, 0.0);
    }
}

/// The weight of the tables below the mode that are no likelier than `table`, relative to it,
/// and the lanes in which no table at all is likelier.
#[inline(always)]
fn opposite_tail<R: Real>(
    table: Table<R>,
    central: &Central<R>,
    log_point: R,
    spread: R,
) -> (R, R::Mask) {
    let (one, room, tolerance) =
        (spread.constant(1.0), table.room_below(), tie_tolerance(log_point));
    let is_mode = !(table.a * table.d / ((table.b + 1.0) * (table.c + 1.0)) - 1.0).over(1e-15);

    // The log probability is concave, so the line through two neighbours lies above it everywhere.
    // Stepping to that line's crossing therefore ends up in the tail, and then never leaves it.
    // It starts from the reflection in the mean, rounded outward, which is mostly the edge itself.
    let mut steps = (central.excess(table) * 2.0 + 0.25).nearest().max(one * 2.0).min(room);
    let (mut log_ratio, mut active) = (one, !is_mode);
    for _ in 0..MAX_STEPS {
        let there = table.shifted(-steps);
        log_ratio = central.log_probability(there) - log_point;
        let outer = (there.a + 1.0) * (there.d + 1.0);
        let rise = ((there.b * there.c - outer) / outer).max(one * 1e-300).ln_1p();
        let inward = ((tolerance - log_ratio) / rise).max(-steps).min(steps).floor();
        let next = (steps - inward).max(one).min(room);
        active = active & (next - steps).abs().over(0.5);
        if !active.any() {
            break;
        }
        steps = R::select(active, next, steps);
    }
    let empty = is_mode | tolerance.less(log_ratio);
    let edge = table.shifted(-R::select(empty, room, steps)).mirrored();
    ((log_ratio.exp() * (weight_beyond(edge, spread) + 1.0)).replace(empty, 0.0), is_mode)
}

pub struct Fisher(pub Alternative);

impl Kernel<1> for Fisher {
    const SORTED_FROM: f32 = 48.0;

    fn size(&self, table: Table) -> Option<f64> {
        Some(Real::min(table.room_above(), table.room_below()).abs())
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, _scratch: &mut Vec<R>) -> [R; 1] {
        let turned = is_protective(table);
        let table = table.mirrored_where(turned);
        let (central, spread) = (Central::new(table), table.plus_half().variance().sqrt());
        let log_point = central.log_probability(table);
        let beyond = weight_beyond(table, spread);
        if self.0 != Alternative::TwoSided {
            let tails = log_tails(log_point, beyond, 1.0, table.room_below().under(0.5));
            return [turned_log_p_value(self.0, tails, turned)];
        }
        let (opposite, is_mode) = opposite_tail(table, &central, log_point, spread);
        let log_p = log_point + (beyond + opposite + 1.0).ln();
        [log_p.replace(is_mode | log_p.over(0.0), 0.0)]
    }
}
