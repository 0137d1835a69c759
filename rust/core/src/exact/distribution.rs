//! A study's distribution at any outcome and odds ratio, and the limits that follow from it.

use std::cell::RefCell;

use super::local::Local;
use super::split::Split;
use super::study::Study;
use super::window::{Reach, unreachable_tail};
use crate::{Level, roots};

pub struct Distribution<'a> {
    pub study: &'a Study<'a>,
    reach: Reach,
    /// Around the observed outcome.
    pub home: Local,
    /// Around the last outcome asked for that `home` does not cover.
    away: RefCell<Option<Local>>,
}

impl<'a> Distribution<'a> {
    /// `None` if the user interrupted. The study must have an informative stratum.
    pub fn new(study: &'a Study<'a>, reach: Reach) -> Option<Self> {
        let home = Local::new(study, study.observed, reach, study.guess)?;
        Some(Self { study, reach, home, away: RefCell::new(None) })
    }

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

/// The distribution as it is, or with exposed and unexposed swapped, so that whatever is written
/// for one side serves both. Outcomes are counted from the observed one.
#[derive(Clone, Copy)]
pub struct Facing<'a> {
    pub distribution: &'a Distribution<'a>,
    up: bool,
}

impl Facing<'_> {
    pub fn turned(self) -> Self {
        Self { up: !self.up, ..self }
    }

    /// Converts an odds ratio between the study's terms and this facing's, either way.
    pub fn convert(self, odds_ratio: f64) -> f64 {
        if self.up { odds_ratio } else { odds_ratio.recip() }
    }

    /// How many outcomes lie ahead of the observed one.
    pub fn room(self) -> f64 {
        let study = self.distribution.study;
        if self.up { study.span - study.observed } else { study.observed }
    }

    /// The distribution at the study's `odds_ratio`, cut `ahead` of the observed outcome.
    pub fn split(self, ahead: f64, odds_ratio: f64) -> Split {
        let observed = self.distribution.study.observed;
        if self.up {
            self.distribution.split(observed + ahead, odds_ratio)
        } else {
            self.distribution.split(observed - ahead, odds_ratio).mirrored()
        }
    }

    /// As [`Self::split`], at a log odds ratio in this facing's terms.
    pub fn split_at_log(self, ahead: f64, log_odds_ratio: f64) -> Split {
        self.split(ahead, self.convert(log_odds_ratio.exp()))
    }

    /// A change of log odds ratio that moves the mean by about σ.
    pub fn scale(self) -> f64 {
        (self.distribution.home.tilt.variance + 1.0).sqrt().recip()
    }

    /// The lower limit, in this facing's terms.
    pub fn lower_limit(self, observed_share: f64, level: &Level) -> f64 {
        let Distribution { study, home, .. } = self.distribution;
        let tilt = self.convert(home.tilt.odds_ratio);
        if let Some(window) = home.window() {
            let window = if self.up { window } else { window.mirrored() };
            return tilt * window.lower_limit(observed_share, level);
        }
        match unreachable_tail(
            observed_share,
            level,
            self.turned().room() == 0.0,
            self.room() == 0.0,
        ) {
            (true, _) => return 0.0,
            (_, true) => return f64::INFINITY,
            _ => {}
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
