//! For each total of successes, the log probability of the tables at least as extreme as the one seen.

use super::groups::Groups;

/// The first place from `low` to `high + 1` at which `holds`, which is false and then true.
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

/// Boschloo's order: those whose one-sided p-value by Fisher's test is no larger.
pub fn by_fisher(groups: &mut Groups, [x1, x2]: [usize; 2]) -> Vec<f64> {
    let (subjects, mut least) = (groups.subjects(), 0);
    let of_total = |total: usize| {
        let range = groups.range(total);
        least = boundary(least, range, |x| groups.compare((total, x), (x1 + x2, x1)).is_le());
        groups.log_tail((total, least))
    };
    (0..=subjects).map(of_total).collect()
}

/// Barnard's order: those whose pooled z is no smaller, or no nearer to 0 if it is two-sided.
pub fn by_z(groups: &mut Groups, [x1, x2]: [usize; 2], two_sided: bool) -> Vec<f64> {
    let (subjects, n1) = (groups.subjects(), groups.sizes[0]);
    // z|z| as a fraction of whole numbers, but for a constant. It is 0 if everyone is alike.
    let square = |total: usize, x: usize| {
        let excess = (x * subjects) as i128 - (total * n1) as i128;
        (excess * excess.abs(), (total * (subjects - total)).max(1) as i128)
    };
    let (signed, bottom) = square(x1 + x2, x1);
    let (top, mut least) = (if two_sided { signed.abs() } else { signed }, 0);
    if two_sided && top == 0 {
        return vec![0.0; subjects + 1];
    }
    let of_total = |total: usize| {
        least = boundary(least, groups.range(total), |x| {
            let own = square(total, x);
            own.0 * bottom >= top * own.1
        });
        groups.log_tail((total, least))
    };
    let upper: Vec<f64> = (0..=subjects).map(of_total).collect();
    if !two_sided {
        return upper;
    }
    // The lower tail of a total of successes is the upper tail of that many failures.
    let both = |(&one, &other): (&f64, &f64)| match one.max(other) {
        f64::NEG_INFINITY => f64::NEG_INFINITY,
        larger => larger + (one.min(other) - larger).exp().ln_1p(),
    };
    upper.iter().zip(upper.iter().rev()).map(both).collect()
}
