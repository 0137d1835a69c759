//! Roots of increasing functions. A search returns NaN if its function does.

/// Bisection alone closes any bracket to the last digit in fewer steps than this.
const MAX_STEPS: usize = 200;
/// The relative width at which a bracket is closed: a few units in the last place.
const CLOSED: f64 = 4.0 * f64::EPSILON;
/// Newton's method ends at a step below this share of the scale. The error that is left is about
/// the square of this.
const LAST_STEP: f64 = 1e-7;

/// Returns the root of `f`, by Newton steps that are kept inside a bracket.
///
/// `f` returns its value and slope, and `scale` is the distance over which the slope changes much.
pub fn newton(mut f: impl FnMut(f64) -> (f64, f64), start: f64, scale: f64) -> f64 {
    let mut low = f64::NEG_INFINITY;
    let mut high = f64::INFINITY;
    let mut x = start;
    let mut longest = 4.0 * scale;
    for _ in 0..MAX_STEPS {
        let (value, slope) = f(x);
        if value.is_nan() {
            break;
        }
        let step = if value == 0.0 { 0.0 } else { -value / slope };
        if step.abs() < LAST_STEP * scale && slope.is_finite() {
            return x + step;
        }
        if value > 0.0 {
            high = x
        } else {
            low = x
        }
        if high - low <= CLOSED * x.abs().max(scale) {
            return x;
        }
        let from = low.max(x - longest);
        let to = high.min(x + longest);
        x = if from < x + step && x + step < to { x + step } else { 0.5 * (from + to) };
        longest *= 2.0;
    }
    f64::NAN
}

/// Returns the root of `f`. The search goes from `start` in steps that begin at `step` and double.
pub fn search(f: impl FnMut(f64) -> f64, start: f64, step: f64) -> f64 {
    search_to(f, start, step, 0.0)
}

/// Returns the root of a noisy or costly `exact`, as [`search`] does. A value within `tolerance`
/// of 0 ends the search.
pub fn search_to(
    mut exact: impl FnMut(f64) -> f64,
    start: f64,
    mut step: f64,
    tolerance: f64,
) -> f64 {
    let mut f = |x| {
        let value = exact(x);
        if value.abs() <= tolerance { 0.0 } else { value }
    };
    let mut near = (start, f(start));
    let above = near.1 > 0.0;
    for _ in 0..MAX_STEPS {
        let x = if above { near.0 - step } else { near.0 + step };
        let far = (x, f(x));
        if near.1.is_nan() || far.1.is_nan() {
            break;
        }
        if (far.1 > 0.0) != above {
            return between(f, near, far);
        }
        (near, step) = (far, 2.0 * step);
    }
    f64::NAN
}

/// Returns the root of `f` between two points `(x, f(x))` of opposite sign (Chandrupatla 1997).
pub fn between(mut f: impl FnMut(f64) -> f64, mut new: (f64, f64), mut far: (f64, f64)) -> f64 {
    let floor = CLOSED * (far.0 - new.0).abs().min(1.0);
    let secant = new.1 / (new.1 - far.1);
    let mut fraction = if secant > 0.0 && secant < 1.0 { secant } else { 0.5 };
    for _ in 0..MAX_STEPS {
        let best = if new.1.abs() < far.1.abs() { new } else { far };
        let least = (CLOSED * best.0.abs()).max(floor) / (far.0 - new.0).abs();
        if best.1 == 0.0 || least >= 0.5 {
            return best.0;
        }
        let x = new.0 + fraction.clamp(least, 1.0 - least) * (far.0 - new.0);
        let (mut old, value) = (new, f(x));
        if value.is_nan() {
            break;
        }
        if (value > 0.0) != (new.1 > 0.0) {
            (old, far) = (far, new);
        }
        new = (x, value);
        // Inverse quadratic interpolation is used where the three points make it monotone.
        let xi = (new.0 - far.0) / (old.0 - far.0);
        let phi = (new.1 - far.1) / (old.1 - far.1);
        fraction = if phi * phi < xi && (1.0 - phi) * (1.0 - phi) < 1.0 - xi {
            new.1 / (far.1 - new.1) * old.1 / (far.1 - old.1)
                + (old.0 - new.0) / (far.0 - new.0) * new.1 / (old.1 - new.1) * far.1
                    / (old.1 - far.1)
        } else {
            0.5
        };
    }
    f64::NAN
}

/// Returns the least whole number in `(low, high]` at which `holds` is true.
///
/// The search goes outward from `guess`. `holds` must be false up to some number and true after it.
/// It is assumed to be false at `low` and true at `high`, and is called at neither.
pub fn first_where(
    mut holds: impl FnMut(f64) -> bool,
    mut low: f64,
    mut high: f64,
    guess: f64,
) -> f64 {
    let (mut next, mut step) = (guess.round(), 1.0);
    while high - low > 1.0 {
        let probe = next.max(low + 1.0).min(high - 1.0);
        if holds(probe) {
            (high, next) = (probe, probe - step);
        } else {
            (low, next) = (probe, probe + step);
        }
        step *= 4.0;
        if next <= low || next >= high {
            next = (0.5 * (low + high)).floor();
        }
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn searches_find_a_distant_root_of_a_flat_function() {
        let root = 300.0 + 0.5_f64.tan();
        let f = |x: f64| (x - 300.0).atan() - 0.5;
        let with_slope = |x: f64| (f(x), 1.0 / (1.0 + (x - 300.0).powi(2)));
        assert!((newton(with_slope, -50.0, 1.0) - root).abs() < 1e-12);
        assert!((search(f, -50.0, 0.1) - root).abs() < 1e-12);
    }

    #[test]
    fn a_function_without_a_root_gives_nan() {
        assert!(search(|_| 1.0, 0.0, 1.0).is_nan());
        assert!(newton(|_| (f64::NAN, 1.0), 0.0, 1.0).is_nan());
    }

    #[test]
    fn the_first_true_number_is_found_from_any_guess() {
        for first in 1..=40 {
            for guess in [-9.0, 3.0, 25.0, 99.0, f64::NAN] {
                let first = f64::from(first);
                assert_eq!(first_where(|x| x >= first, 0.0, 40.0, guess), first);
            }
        }
    }
}
