//! Miettinen and Nurminen's (1985) score limits for the risks of a cohort, in one stratum or many.
//!
//! A table's `a` and `c` are the exposed who did and did not fall ill, and `b` and `d` the
//! unexposed. Strata have Mantel and Haenszel's weights, so the score is 0 at their estimate.

use crate::figures::{RiskLimits, named};
use crate::table::Table;
use crate::{Result, Studies, Workers, roots};

/// Next to a double root Newton's steps only halve the error, and this many reach the last digit.
const MAX_STEPS: usize = 120;
/// A Newton step below this share of the risk is the last. It leaves an error of about its square.
const LAST_STEP: f64 = 1e-8;

/// A group's risk and its complement, which is stored separately to keep its precision.
#[derive(Clone, Copy)]
struct Risk {
    ill: f64,
    well: f64,
}

impl Risk {
    fn variance(self, people: f64) -> f64 {
        self.ill.max(0.0) * self.well.max(0.0) / people
    }
}

/// Returns the maximum likelihood risks of the exposed and the unexposed, given their `ratio`.
fn fit_ratio(Table { a, b, c, d }: Table, ratio: f64) -> [Risk; 2] {
    let (along, across) = (ratio * (a + b + c), a + b + d);
    let root = ((along - across).powi(2) + 4.0 * ratio * c * d).sqrt();
    let unexposed = 2.0 * (a + b) / (along + across + root);
    [ratio * unexposed, unexposed].map(|ill| Risk { ill, well: 1.0 - ill })
}

/// Returns the maximum likelihood risks, given a `difference` from 0 to below 1. The closed form,
/// which is the root of a cubic, is inaccurate for small risks.
fn fit_difference(table: Table, difference: f64) -> [Risk; 2] {
    let room = 1.0 - difference;
    let Table { a, b, c, d } = table;
    // Ill and well are swapped if necessary, so that the unknown is the distance to the nearer end
    // of its range.
    let flipped = (a - d) / (room + 2.0 * difference) + (b - c) / room > 0.0;
    let (a, b, c, d) = if flipped { (d, c, b, a) } else { (a, b, c, d) };
    // The risk times the likelihood's slope is concave, and the pooled risk is above its root.
    let mut risk = ((a + b) / table.total()).min(0.5 * room);
    if b == 0.0 && a <= difference * (c / room + d) {
        risk = 0.0;
    }
    for _ in 0..MAX_STEPS {
        if risk <= 0.0 {
            break;
        }
        let [ill, well, other] = [risk + difference, room - risk, 1.0 - risk].map(f64::recip);
        let value = b + risk * (a * ill - c * well - d * other);
        let slope = a * difference * ill * ill - c * room * well * well - d * other * other;
        let step = value / slope;
        if step.is_nan() || step <= 0.0 {
            break;
        }
        risk -= step;
        if step < LAST_STEP * risk {
            break;
        }
    }
    let higher = Risk { ill: risk + difference, well: room - risk };
    let lower = Risk { ill: risk, well: 1.0 - risk };
    if flipped { [lower, higher] } else { [higher, lower] }
}

/// One study, for finding its lower limits. Its upper limits come from the lower limits of its
/// mirror image.
#[derive(Clone, Copy)]
struct Cohort<'a> {
    studies: &'a Studies<'a>,
    row: usize,
    mirrored: bool,
    continuity: bool,
}

impl Cohort<'_> {
    /// Returns the strata that have both exposed and unexposed people.
    fn strata(&self) -> impl Iterator<Item = (Table, f64)> {
        let usable = |(table, repeats): &(Table, f64)| {
            repeats * (table.a + table.c) * (table.b + table.d) > 0.0 && table.total() > 1.0
        };
        let turned = |(table, repeats): (Table, f64)| {
            (if self.mirrored { table.mirrored() } else { table }, repeats)
        };
        self.studies.tables(self.row).filter(usable).map(turned)
    }

    /// Returns the weighted sums of the exposed and the unexposed risks, and the sum of the
    /// weights.
    fn sums(&self) -> [f64; 3] {
        self.strata().fold([0.0; 3], |[exposed_sum, unexposed_sum, weight], (table, repeats)| {
            let (exposed, unexposed) = (table.a + table.c, table.b + table.d);
            let share = repeats / table.total();
            [
                exposed_sum + share * table.a * unexposed,
                unexposed_sum + share * table.b * exposed,
                weight + share * exposed * unexposed,
            ]
        })
    }

    /// Returns the score divided by its standard deviation at the risks that `fit` gives. The
    /// hypothesis is that the exposed risk is `ratio` times the unexposed risk, plus `difference`.
    fn statistic(&self, ratio: f64, difference: f64, fit: impl Fn(Table) -> [Risk; 2]) -> f64 {
        let (mut score, mut variance, mut largest_step) = (0.0, 0.0, 0.0_f64);
        for (table, repeats) in self.strata() {
            let exposed = table.a + table.c;
            let unexposed = table.b + table.d;
            let total = table.total();
            let weight = exposed * unexposed / total;
            let [exposed_risk, unexposed_risk] = fit(table);
            score +=
                repeats * weight * (table.a / exposed - ratio * table.b / unexposed - difference);
            let spread =
                exposed_risk.variance(exposed) + ratio * ratio * unexposed_risk.variance(unexposed);
            variance += repeats * weight * weight * spread * total / (total - 1.0);
            // The continuity correction is half of the most that one person can lower the score. An
            // exposed case can be taken away only if there is one. Without that condition, the
            // corrected score might never pass 0.
            let one_case_fewer = if table.a > 0.0 { unexposed } else { 0.0 };
            largest_step = largest_step.max(one_case_fewer.max(ratio * exposed) / total);
        }
        if self.continuity {
            score -= 0.5 * largest_step;
        }
        if score == 0.0 { 0.0 } else { score / variance.sqrt() }
    }

    fn ratio_statistic(&self, ratio: f64) -> f64 {
        self.statistic(ratio, 0.0, |table| fit_ratio(table, ratio))
    }

    fn difference_statistic(&self, difference: f64) -> f64 {
        if difference.abs() >= 1.0 {
            return -difference * f64::INFINITY;
        }
        self.statistic(1.0, difference, |table| {
            if difference >= 0.0 {
                return fit_difference(table, difference);
            }
            let [unexposed, exposed] = fit_difference(table.mirrored(), -difference);
            [exposed, unexposed]
        })
    }

    fn lower_ratio(&self, z: f64) -> f64 {
        let [exposed_sum, unexposed_sum, _] = self.sums();
        if exposed_sum == 0.0 && (z >= 0.0 || unexposed_sum == 0.0 || self.continuity) {
            return 0.0;
        }
        if unexposed_sum == 0.0 && z <= 0.0 && !self.continuity {
            return f64::INFINITY;
        }
        let spread = ((exposed_sum + 0.5).recip() + (unexposed_sum + 0.5).recip()).sqrt();
        let start = ((exposed_sum + 0.25) / (unexposed_sum + 0.25)).ln() - 0.5 * z * spread;
        roots::search(|log| z - self.ratio_statistic(log.exp()), start, 0.25 * spread).exp()
    }

    fn lower_difference(&self, z: f64) -> f64 {
        let [exposed_sum, unexposed_sum, weight] = self.sums();
        if weight == 0.0
            || (exposed_sum == 0.0 && unexposed_sum >= weight && (z >= 0.0 || self.continuity))
        {
            return -1.0;
        }
        let step = (z.abs() * (exposed_sum + unexposed_sum).sqrt() + z * z + 0.1) / weight;
        let gap = |difference| z - self.difference_statistic(difference);
        roots::search(gap, (exposed_sum - unexposed_sum) / weight, 0.5 * step).clamp(-1.0, 1.0)
    }
}

/// Returns each study's limits, and two statistics that test for no effect.
///
/// The limits are of the risk ratio if `ratio` is true, and otherwise of the risk difference.
pub fn limits(
    studies: &Studies,
    ratio: bool,
    continuity: bool,
    z: f64,
    workers: &Workers,
) -> Result<Vec<RiskLimits>> {
    studies
        .map(workers, |row, _| {
            let [study, mirror] =
                [false, true].map(|mirrored| Cohort { studies, row, mirrored, continuity });
            let [low, high] = if ratio {
                [study.lower_ratio(z), mirror.lower_ratio(z).recip()]
            } else {
                [study.lower_difference(z), -mirror.lower_difference(z)]
            };
            [low, high, study.ratio_statistic(1.0), -mirror.ratio_statistic(1.0)]
        })
        .map(named)
}
