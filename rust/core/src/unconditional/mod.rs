//! Barnard's and Boschloo's tests, which fix only the sizes of two groups.
//!
//! Given the total of successes, the tables at least as extreme as the observed one are a tail of the
//! hypergeometric distribution. The chance of them all is a binomial mixture of those tails, and the
//! p-value is its largest value over the common proportion.

mod groups;
mod largest;
mod region;

use crate::figures::Tested;
use crate::{Alternative, Error, Result, Studies, Watch, Workers};
use groups::Groups;
use largest::log_largest;
use region::{by_fisher, by_z};

/// Up to here a table takes under a second, and the logs of the factorials keep ten digits.
const MOST_SUBJECTS: f64 = 20_000.0;
/// This many tables are computed together, and so share their tails.
const BLOCK: usize = 256;

/// How the tables are ordered from least to most extreme.
#[derive(Clone, Copy, PartialEq)]
pub enum Test {
    /// By the z statistic with a pooled variance.
    Barnard,
    /// By the one-sided p-value of Fisher's test.
    Boschloo,
}

/// Returns the log p-value of each study, which is one table whose rows `a, b` and `c, d` are the
/// groups. "Greater" means that the first group has the higher proportion.
pub fn unconditional(
    studies: &Studies,
    test: Test,
    alternative: Alternative,
    workers: &Workers,
) -> Result<Vec<Tested>> {
    studies.require_one_table()?;
    let mut tables = Vec::with_capacity(studies.len());
    for (row, (table, _)) in (0..studies.len()).flat_map(|row| studies.tables(row)).enumerate() {
        if table.total() > MOST_SUBJECTS {
            let reason = "an unconditional test takes at most 20,000 subjects. Use test.mid_p, \
                          which gives a similar result in a large study";
            return Err(Error::TooLarge { row, reason: reason.into() });
        }
        tables.push([table.a + table.b, table.c + table.d, table.a, table.c].map(|x| x as usize));
    }
    let mut distinct = tables.clone();
    distinct.sort_unstable();
    distinct.dedup();
    let mut log_p_values = vec![0.0; distinct.len()];
    workers.fill(&mut log_p_values, BLOCK, |first, block, watch| {
        let mut groups = Groups::new([0, 0]);
        for (log_p, &[n1, n2, x1, x2]) in block.iter_mut().zip(&distinct[first..]) {
            if watch.stopped() {
                return;
            }
            if groups.sizes != [n1, n2] {
                groups = Groups::new([n1, n2]);
            }
            *log_p = log_p_value(&mut groups, [x1, x2], test, alternative, watch);
        }
    })?;
    let tested =
        |table| Tested { log_p_value: log_p_values[distinct.partition_point(|x| x < table)] };
    Ok(tables.iter().map(tested).collect())
}

fn log_p_value(
    groups: &mut Groups,
    successes: [usize; 2],
    test: Test,
    alternative: Alternative,
    watch: &Watch,
) -> f64 {
    let [n1, n2] = groups.sizes;
    if n1 == 0 || n2 == 0 {
        return 0.0;
    }
    // A lower share of successes is a higher share of failures.
    let failures = [n1 - successes[0], n2 - successes[1]];
    let observed = if alternative == Alternative::Less { failures } else { successes };
    let two_sided = alternative == Alternative::TwoSided;
    if test == Test::Barnard {
        return log_largest(&by_z(groups, observed, two_sided), 0.0, watch);
    }
    if !two_sided {
        return log_largest(&by_fisher(groups, observed), 0.0, watch);
    }
    // The side that the data favour goes first, since the other need only be shown to be larger.
    let is_higher = successes[0] * n2 >= successes[1] * n1;
    let sides = if is_higher { [successes, failures] } else { [failures, successes] };
    let smaller = |least: f64, side| log_largest(&by_fisher(groups, side), least, watch);
    sides.into_iter().fold(-std::f64::consts::LN_2, smaller) + std::f64::consts::LN_2
}
