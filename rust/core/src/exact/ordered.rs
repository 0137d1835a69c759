//! Two-sided tests that add an opposite tail to the observed one, and their intervals.

use super::distribution::{Distribution, Facing};
use super::split::Split;
use crate::{Level, roots};

/// Which outcomes on the far side count as at least as extreme as the observed one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ordering {
    /// Those that are no likelier (Fisher; Sterne 1954).
    Probability,
    /// Those whose own tail is no larger (Blaker 2000).
    Tail,
}

/// A distribution as seen from its observed outcome, looking one way. Outcomes are counted ahead of
/// that one, and `log` is a log odds ratio that is higher as they are likelier.
pub trait Sides: Copy {
    /// Returns how many outcomes lie ahead.
    fn room(self) -> f64;
    /// Returns a change of `log` that moves the mean by about σ.
    fn scale(self) -> f64;
    /// Returns roughly how far ahead the mean is.
    fn mean(self, log: f64) -> f64;
    /// Returns the log probability of one outcome.
    fn log_point(self, ahead: f64, log: f64) -> f64;
    /// Returns the log probability of the observed outcome and those behind it.
    fn log_behind(self, log: f64) -> f64;
    /// Returns the log probability of the outcomes from `ahead` on.
    fn log_ahead(self, ahead: f64, log: f64) -> f64;

    /// Returns the log probability of both tails.
    fn log_both(self, ahead: f64, log: f64) -> f64 {
        let behind = self.log_behind(log);
        if ahead > self.room() {
            return behind;
        }
        let other = self.log_ahead(ahead, log);
        if behind < other {
            other + (behind - other).exp().ln_1p()
        } else {
            behind + (other - behind).exp().ln_1p()
        }
    }

    /// Returns the log of the ratio of the tail from `ahead` on to the tail behind.
    fn log_balance(self, ahead: f64, log: f64) -> f64 {
        self.log_ahead(ahead, log) - self.log_behind(log)
    }

    /// Returns the `log` at which an outcome is as likely as the observed one. `near` is a value
    /// close to it.
    fn tie(self, ahead: f64, near: f64) -> f64 {
        near - (self.log_point(ahead, near) - self.log_point(0.0, near)) / ahead
    }
}

/// A distribution near a given odds ratio, from which `log` is measured. A null is known to its
/// last digit, and its log is not.
#[derive(Clone, Copy)]
struct Near<'a>(Facing<'a>, f64);

impl Near<'_> {
    fn split(self, ahead: f64, log: f64) -> Split {
        self.0.split(ahead, self.1 * self.0.convert(log.exp()))
    }
}

impl Sides for Near<'_> {
    fn room(self) -> f64 {
        self.0.room()
    }

    fn scale(self) -> f64 {
        self.0.scale()
    }

    fn mean(self, log: f64) -> f64 {
        let study = self.0.distribution.study;
        study.tilt(self.1 * self.0.convert(log.exp())).shape(study.observed).mean.abs()
    }

    fn log_point(self, ahead: f64, log: f64) -> f64 {
        self.split(ahead, log).log_point
    }

    fn log_behind(self, log: f64) -> f64 {
        self.split(0.0, log).log_lower(1.0)
    }

    fn log_ahead(self, ahead: f64, log: f64) -> f64 {
        self.split(ahead, log).log_upper(1.0)
    }
}

impl Ordering {
    pub(super) fn log_p_value(self, distribution: &Distribution, null: f64) -> f64 {
        let facings = [distribution.upward(), distribution.downward()];
        self.log_p_value_of(facings.map(|facing| (Near(facing, null), 0.0)))
    }

    pub(super) fn upper_limit(self, facing: Facing, level: &Level) -> f64 {
        if facing.room() == 0.0 {
            return f64::INFINITY;
        }
        self.upper_limit_of(Near(facing, 1.0), -facing.turned().lower_limit(1.0, level).ln(), level)
    }

    /// Returns the log p-value, from the distribution in each direction and the null's `log` in
    /// that direction.
    pub(super) fn log_p_value_of(self, ways: [(impl Sides, f64); 2]) -> f64 {
        // This is about ten times the rounding error of a log probability.
        let rounding = |log: f64| 1e-12 + 4e-14 * log.abs();
        for (sides, null) in ways.into_iter().filter(|(sides, _)| sides.room() > 0.0) {
            let bound = match self {
                Self::Probability => sides.log_point(0.0, null),
                Self::Tail => sides.log_behind(null),
            };
            let extreme = |ahead| {
                let log_probability = if self == Self::Tail {
                    sides.log_ahead(ahead, null)
                } else {
                    sides.log_point(ahead, null)
                };
                log_probability <= bound + rounding(bound)
            };
            if !extreme(1.0) {
                let ahead =
                    roots::first_where(extreme, 1.0, sides.room() + 1.0, 2.0 * sides.mean(null));
                let log_p = sides.log_both(ahead, null);
                return if log_p > 0.0 { 0.0 } else { log_p };
            }
        }
        0.0
    }

    /// Returns the largest odds ratio that the test accepts. `central` is the log of the central
    /// interval's limit, and there must be outcomes ahead.
    ///
    /// As the odds ratio grows, outcomes leave the far tail one by one, and the p-value drops at
    /// each. Its values just before the drops decrease, and between drops it has no peak. So the
    /// limit is at the last drop that starts above α, or in the stretch that follows.
    pub(super) fn upper_limit_of(self, sides: impl Sides, central: f64, level: &Level) -> f64 {
        let (room, scale) = (sides.room(), sides.scale());
        let log_half_alpha = level.log_tail();
        let log_alpha = log_half_alpha + std::f64::consts::LN_2;
        let excess = |ahead, log: f64| sides.log_both(ahead, log) - log_alpha;
        let guess = 2.0 * level.z / scale + 1.0;

        // The stretch in which the far tail starts at `ahead`.
        let (ahead, from, to) = match self {
            Self::Probability => {
                let drop = |ahead| sides.tie(ahead, central);
                let ahead =
                    roots::first_where(|k| excess(k, drop(k)) <= 0.0, 1.0, room + 1.0, guess);
                (ahead, drop(ahead - 1.0), if ahead > room { central } else { drop(ahead) })
            }
            Self::Tail => {
                let small = |k| sides.log_ahead(k, central) <= log_half_alpha;
                let ahead = roots::first_where(small, 1.0, room + 1.0, guess);
                let balance = |log| sides.log_balance(ahead - 1.0, log);
                (ahead, roots::search(balance, central, scale * scale), central)
            }
        };
        let from = (from, excess(ahead, from));
        let to = (to, excess(ahead, to));
        match (from.1 > 0.0, to.1 < 0.0) {
            (false, _) => from.0.exp(),
            (true, false) => to.0.exp(),
            (true, true) => roots::between(|log| excess(ahead, log), from, to).exp(),
        }
    }
}
