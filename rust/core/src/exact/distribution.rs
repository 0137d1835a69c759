//! A study's distribution at any outcome and odds ratio, and the limits that follow from it.

use std::cell::RefCell;

use super::local::Local;
use super::split::Split;
use super::study::Study;
use super::window::{Reach, unreachable_tail};
use crate::{Level, roots};

/// A study with its distribution around the observed outcome. The distribution around any other
/// outcome is calculated when it is needed.
pub struct Distribution<'a> {
    pub study: &'a Study<'a>,
    reach: Reach,
    /// The distribution around the observed outcome.
    pub home: Local,
    /// The distribution around the last requested outcome that `home` does not cover.
    away: RefCell<Option<Local>>,
}

impl<'a> Distribution<'a> {
    /// Returns the distribution, or `None` if the user interrupted. The study must have an
    /// informative stratum.
    pub fn new(study: &'a Study<'a>, reach: Reach) -> Option<Self> {
        let home = Local::new(study, study.observed, reach, study.guess)?;
        Some(Self { study, reach, home, away: RefCell::new(None) })
    }

    /// Returns the distribution at `odds_ratio`, cut at `outcome`.
    pub fn split(&self, outcome: f64, odds_ratio: f64) -> Split {
        if self.study.abandoned() {
            return Split::UNKNOWN;
        }
        if self.home.covers(outcome) {
            return self.home.split(self.study, outcome, odds_ratio);
        }
        let mut away = self.away.borrow_mut();
        if !away.as_ref().is_some_and(|local| local.covers(outcome)) {
            let guess = away.as_ref().unwrap_or(&self.home).tilt.odds_ratio;
            *away = Local::new(self.study, outcome, self.reach, guess);
        }
        away.as_ref().map_or(Split::UNKNOWN, |local| local.split(self.study, outcome, odds_ratio))
    }

    pub fn upward(&self) -> Facing<'_> {
        Facing { distribution: self, up: true }
    }

    pub fn downward(&self) -> Facing<'_> {
        Facing { distribution: self, up: false }
    }
}

/// The distribution as it is, or with exposed and unexposed swapped, so that code for one side
/// serves both. Outcomes are counted from the observed one.
#[derive(Clone, Copy)]
pub struct Facing<'a> {
    pub distribution: &'a Distribution<'a>,
    up: bool,
}

impl Facing<'_> {
    /// Returns the view in the opposite direction.
    pub fn turned(self) -> Self {
        Self { up: !self.up, ..self }
    }

    /// Converts an odds ratio from the study's direction to this one, or back.
    pub fn convert(self, odds_ratio: f64) -> f64 {
        if self.up { odds_ratio } else { odds_ratio.recip() }
    }

    /// Returns how many outcomes lie ahead of the observed one.
    pub fn room(self) -> f64 {
        let study = self.distribution.study;
        if self.up { study.span - study.observed } else { study.observed }
    }

    /// Returns the distribution at the study's `odds_ratio`, cut at `ahead` steps from the observed
    /// outcome.
    pub fn split(self, ahead: f64, odds_ratio: f64) -> Split {
        let observed = self.distribution.study.observed;
        if self.up {
            self.distribution.split(observed + ahead, odds_ratio)
        } else {
            self.distribution.split(observed - ahead, odds_ratio).mirrored()
        }
    }

    /// Returns the same as [`Self::split`], at a log odds ratio in this direction.
    pub fn split_at_log(self, ahead: f64, log_odds_ratio: f64) -> Split {
        self.split(ahead, self.convert(log_odds_ratio.exp()))
    }

    /// Returns a change of log odds ratio that moves the mean by about σ.
    pub fn scale(self) -> f64 {
        (self.distribution.home.tilt.variance + 1.0).sqrt().recip()
    }

    /// Returns the lower limit of the odds ratio in this direction.
    pub fn lower_limit(self, observed_share: f64, level: &Level) -> f64 {
        let Distribution { study, home, .. } = self.distribution;
        let tilt = self.convert(home.tilt.odds_ratio);
        if let Some(window) = home.window() {
            let window = if self.up { window } else { window.mirrored() };
            return tilt * window.lower_limit(observed_share, level);
        }
        let is_lowest = self.turned().room() == 0.0;
        let is_highest = self.room() == 0.0;
        let (always, never) = unreachable_tail(observed_share, level, is_lowest, is_highest);
        if always {
            return 0.0;
        }
        if never {
            return f64::INFINITY;
        }
        let shape = home.tilt.shape(study.observed);
        let shape = if self.up { shape } else { shape.mirrored() };
        let log_odds = level.tail_odds.ln();
        let gap = |log_odds_ratio| {
            let split = self.split_at_log(0.0, log_odds_ratio);
            split.log_upper(observed_share) - split.log_lower(1.0 - observed_share) - log_odds
        };
        let start = tilt.ln() + shape.lower_limit_start(observed_share, level.z);
        roots::search(gap, start, self.scale().powi(2)).exp()
    }
}
