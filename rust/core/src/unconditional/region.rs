//! For each total of successes, the log probability of the tables at least as extreme as the
//! observed one.

use super::groups::Groups;

/// Returns the first place from `low` to `high + 1` at which `holds` is true. It must be false up
/// to some place and true after it.
fn boundary(guess: usize, [low, high]: [usize; 2], mut holds: impl FnMut(usize) -> bool) -> usize {
    let mut place = guess.clamp(low, high + 1);
    while place <= high && !holds(place) {
        place += 1;
    }
    while place > low && holds(place - 1) {
        place -= 1;
    }
    place
}

/// Returns the log probabilities in Boschloo's order, in which a table counts if its one-sided
/// p-value by Fisher's test is no larger.
pub fn by_fisher(groups: &mut Groups, [x1, x2]: [usize; 2]) -> Vec<f64> {
    let (subjects, mut least) = (groups.subjects(), 0);
    let of_total = |total: usize| {
        let range = groups.range(total);
        least = boundary(least, range, |x| groups.compare((total, x), (x1 + x2, x1)).is_le());
        groups.log_tail((total, least))
    };
    (0..=subjects).map(of_total).collect()
}

/// Returns the log probabilities in Barnard's order, in which a table counts if its pooled z is no
/// smaller. In a two-sided test, z must be no nearer to 0.
pub fn by_z(groups: &mut Groups, [x1, x2]: [usize; 2], two_sided: bool) -> Vec<f64> {
    let subjects = groups.subjects();
    let n1 = groups.sizes[0];
    // This is z|z| as a fraction of whole numbers, apart from a constant factor. It is 0 if
    // everyone has the same outcome.
    let square = |total: usize, x: usize| {
        let excess = (x * subjects) as i128 - (total * n1) as i128;
        (excess * excess.abs(), (total * (subjects - total)).max(1) as i128)
    };
    let (signed, denominator) = square(x1 + x2, x1);
    let numerator = if two_sided { signed.abs() } else { signed };
    let mut least = 0;
    if two_sided && numerator == 0 {
        return vec![0.0; subjects + 1];
    }
    let of_total = |total: usize| {
        least = boundary(least, groups.range(total), |x| {
            let (table_numerator, table_denominator) = square(total, x);
            table_numerator * denominator >= numerator * table_denominator
        });
        groups.log_tail((total, least))
    };
    let upper: Vec<f64> = (0..=subjects).map(of_total).collect();
    if !two_sided {
        return upper;
    }
    // The lower tail of a total of successes is the upper tail of that many failures.
    let both = |(&log_upper, &log_lower): (&f64, &f64)| match log_upper.max(log_lower) {
        f64::NEG_INFINITY => f64::NEG_INFINITY,
        larger => larger + (log_upper.min(log_lower) - larger).exp().ln_1p(),
    };
    upper.iter().zip(upper.iter().rev()).map(both).collect()
}
