//! Fisher's test for one table per lane, without storing any weight.

use super::lineup::Kernel;
use super::saddle::Central;
use super::tables::{is_protective, log_tails, turned_log_p_value};
use super::walk::Walk;
use crate::Alternative;
use crate::simd::{Mask, Real};
use crate::table::Table;

/// A tail ends when what is left of it is about this share of its sum.
const NEGLIGIBLE: f64 = 1e-14;
/// Newton's method halves its distance at worst, and no distance exceeds 2^41.
const MAX_STEPS: usize = 64;
/// Up to this distance from the mean, walking to the other tail is quicker than searching for it.
const WALKED_EXCESS: f64 = 40.0;
/// If a walk's sum exceeds this, it may have overflowed on the way.
const LARGEST_SUM: f64 = 1e200;

/// Returns the distance within which log probabilities count as tied, which is about ten times
/// their rounding error.
#[inline(always)]
fn tie_tolerance<R: Real>(log_probability: R) -> R {
    (log_probability.abs() + 8.0) * 2e-14
}

/// Returns the share of a tail's sum below which a weight ends the tail. The remaining weights sum
/// to at most σ/4 times as much.
#[inline(always)]
fn last_share<R: Real>(table: Table<R>) -> R {
    (table.plus_half().variance().sqrt() * 0.25 + 1.0).recip() * NEGLIGIBLE
}

/// Returns the weight of all tables above `table`, relative to it. The weights must fall from there
/// on.
#[inline(always)]
fn weight_beyond<R: Real>(table: Table<R>, floor: R) -> R {
    let mut walk = Walk::new(table, floor.constant(1.0));
    let mut sum = floor.constant(0.0);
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

/// Returns two weights of the tables below `table`, relative to it: of those that are no likelier,
/// and of the others. Only the `active` lanes walk.
#[inline(always)]
fn weights_below<R: Real>(table: Table<R>, floor: R, active: R::Mask) -> (R, R) {
    let zero = floor.constant(0.0);
    let one = floor.constant(1.0);
    let tied = tie_tolerance(zero) + 1.0;
    let mut walk = Walk::new(table.mirrored(), one);
    let (mut extreme, mut likelier, mut going) = (zero, zero, active);
    while going.any() {
        walk.weight = walk.weight.replace(!going, 0.0);
        let mut weights = walk.advance();
        // Weights rise and then fall, so once the first of a stride is no likelier, none is.
        if tied.less(weights[0]).any() {
            for weight in &mut weights {
                let over = tied.less(*weight);
                likelier = likelier + weight.replace(!over, 0.0);
                *weight = weight.replace(over, 0.0);
            }
        }
        extreme = extreme + ((weights[0] + weights[1]) + (weights[2] + weights[3]));
        going = ((extreme + 1.0) * floor).less(walk.weight) & likelier.under(LARGEST_SUM);
    }
    (extreme, likelier)
}

/// Returns the weight of the tables below the mode that are no likelier than `table`, relative to
/// it, and the lanes in which no table at all is likelier.
#[inline(always)]
fn opposite_tail<R: Real>(
    table: Table<R>,
    central: &Central<R>,
    log_point: R,
    floor: R,
) -> (R, R::Mask) {
    let one = floor.constant(1.0);
    let room = table.room_below();
    let tolerance = tie_tolerance(log_point);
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
    ((log_ratio.exp() * (weight_beyond(edge, floor) + 1.0)).replace(empty, 0.0), is_mode)
}

/// Returns the lanes whose tables are within [`WALKED_EXCESS`] of their mean.
#[inline(always)]
fn is_near<R: Real>(table: Table<R>) -> R::Mask {
    (table.a * table.d - table.b * table.c).abs().less(table.total() * WALKED_EXCESS)
}

/// Up to this many subjects, the products of a whole walk's numerators and denominators are finite.
const SMALL_TOTAL: f64 = 160.0;

/// Returns two weights of the tables above `table`, relative to it: of those that are no likelier,
/// and of all.
///
/// The sums share one denominator, so the loop needs no division and no test for its end.
#[inline(always)]
fn whole_side<R: Real, const ANY_LIKELIER: bool>(table: Table<R>, active: R::Mask) -> (R, R) {
    let Table { a, b, c, d } = table;
    let (zero, one) = (a.constant(0.0), a.constant(1.0));
    let tied = tie_tolerance(zero) + 1.0;
    // Each ratio's two terms are quadratic in the step, and whole numbers, so differences are exact.
    let mut rising = (b * c).replace(!active, 0.0);
    let mut rising_step = b + c - 1.0;
    let mut falling = (a + 1.0) * (d + 1.0);
    let mut falling_step = a + d + 3.0;
    let (mut numerator, mut bound, mut extreme, mut all) = (one, tied, zero, zero);
    for _ in 0..table.room_above().replace(!active, 0.0).largest() as usize {
        numerator = numerator * rising;
        // A lane that has ended must keep its bits, however long the others go on.
        let factor = R::select(numerator.over(0.0), falling, one);
        (bound, all) = (bound * factor, all.times_plus(factor, numerator));
        if ANY_LIKELIER {
            extreme = extreme.times_plus(factor, numerator.replace(bound.less(numerator), 0.0));
        }
        (rising, rising_step) = (rising - rising_step, rising_step - 2.0);
        (falling, falling_step) = (falling + falling_step, falling_step + 2.0);
    }
    let share = tied / bound;
    (extreme * share, all * share)
}

/// Returns the two-sided log p-value of a small table, which must be turned so that no table above
/// it is likelier.
#[inline(always)]
fn small_log_p_value<R: Real>(table: Table<R>, active: R::Mask) -> R {
    let above = whole_side::<R, false>(table, active).1 + 1.0;
    let (extreme, below) = whole_side::<R, true>(table.mirrored(), active);
    ((above + extreme) / (above + below)).ln()
}

/// The kernel that computes the log p-value of Fisher's test.
pub struct Fisher(pub Alternative);

impl Kernel<1> for Fisher {
    #[inline(always)]
    fn size(&self, table: Table) -> f64 {
        if self.0 == Alternative::TwoSided && table.total() <= SMALL_TOTAL {
            // This sorts small tables apart from nearly all larger ones.
            return (table.room_above() + table.room_below()) / 128.0;
        }
        // The approximate steps to walk are 7σ on each side, and the distance across the mean.
        let smooth = table.plus_half();
        let tails = smooth.variance().sqrt() * 14.0;
        let across = (table.a * table.d - table.b * table.c).abs() / smooth.total() * 2.0;
        // Near and far tables are sorted well apart, since a group that has both kinds does the
        // work of both.
        if is_near(table) { tails + across } else { tails * 1024.0 }
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, _scratch: &mut Vec<R>) -> [R; 1] {
        let turned = is_protective(table);
        let table = table.mirrored_where(turned);
        let small = table.total().under(SMALL_TOTAL + 0.5);
        let two_sided = self.0 == Alternative::TwoSided;
        // This is a placeholder. One of the two branches below replaces it in every lane.
        let mut log_p = table.a;
        if !two_sided || (!small).any() {
            log_p = self.by_walking(table, turned);
        }
        if two_sided && small.any() {
            log_p = R::select(small, small_log_p_value(table, small), log_p);
        }
        [log_p]
    }
}

impl Fisher {
    /// Returns the log p-value of tables of any size, which were mirrored in the `turned` lanes.
    #[inline(always)]
    fn by_walking<R: Real>(&self, table: Table<R>, turned: R::Mask) -> R {
        let floor = last_share(table);
        let beyond = weight_beyond(table, floor);
        if self.0 != Alternative::TwoSided {
            let log_point = Central::new(table).log_probability(table);
            let tails = log_tails(log_point, beyond, 1.0, table.room_below().under(0.5));
            return turned_log_p_value(self.0, tails, turned);
        }
        let near = is_near(table);
        let (extreme, likelier) = weights_below(table, floor, near);
        let walked = near & likelier.under(LARGEST_SUM);
        let by_walk = floor.constant(0.0) - (likelier / (beyond + extreme + 1.0)).ln_1p();
        if !(!walked).any() {
            return by_walk;
        }
        let central = Central::new(table);
        let log_point = central.log_probability(table);
        let (opposite, is_mode) = opposite_tail(table, &central, log_point, floor);
        let log_p = log_point + (beyond + opposite + 1.0).ln();
        R::select(walked, by_walk, log_p.replace(is_mode | log_p.over(0.0), 0.0))
    }
}
