//! One study, reduced to what conditional inference depends on.

use super::group::{Group, Summary};
use super::window::Shape;
use crate::table::Table;
use crate::{Watch, roots};

/// The study's outcome is the sum of the outcomes of its strata, and runs from 0 to `span`.
pub struct Study<'a> {
    pub groups: Vec<Group>,
    pub observed: f64,
    pub span: f64,
    /// A first guess at the odds ratio. It is Mantel and Haenszel's, kept away from 0 and infinity.
    pub guess: f64,
    /// The approximate variance at `guess`. It is the variance at the null, reduced as it would be
    /// for pairs.
    pub rough_variance: f64,
    pub watch: &'a Watch<'a>,
}

/// A summary of the study's distribution at one odds ratio. The mean is `modes + offset`.
pub struct Tilt {
    pub odds_ratio: f64,
    pub summaries: Vec<Summary>,
    pub modes: f64,
    pub offset: f64,
    pub variance: f64,
    third: f64,
}

/// Passes over this many groups are long enough to be worth interrupting.
const MANY_GROUPS: usize = 1000;

impl<'a> Study<'a> {
    pub fn new(informative: impl Iterator<Item = (Table, f64)>, watch: &'a Watch<'a>) -> Self {
        let mut strata = Vec::with_capacity(informative.size_hint().1.unwrap_or(0));
        informative.for_each(|(table, repeats)| strata.push((Group::new(table, repeats), table)));
        // Strata are sorted and merged before anything is summed, so that the result does not
        // depend on how they are listed.
        let identity =
            |(group, table): &(Group, Table)| (group.key(), table.room_below().to_bits());
        strata.sort_unstable_by_key(identity);
        strata.dedup_by(|next, kept| {
            let same = identity(next) == identity(kept);
            kept.0.repeats += if same { next.0.repeats } else { 0.0 };
            same
        });
        let mut groups: Vec<Group> = Vec::with_capacity(strata.len());
        let (mut observed, mut span, mut along, mut across) = (0.0, 0.0, 0.1, 0.1);
        let mut variance = 0.0;
        for (group, table) in strata {
            observed += group.repeats * table.room_below();
            span += group.repeats * group.span();
            let share = group.repeats / table.total();
            along += share * (table.a * table.d);
            across += share * (table.b * table.c);
            let margins = (table.a + table.b)
                * (table.c + table.d)
                * (table.a + table.c)
                * (table.b + table.d);
            variance += share * margins / (table.total() * (table.total() - 1.0));
            match groups.last_mut() {
                Some(last) if last.key() == group.key() => last.repeats += group.repeats,
                _ => groups.push(group),
            }
        }
        Self {
            groups,
            observed,
            span,
            guess: along / across,
            rough_variance: 2.0 * variance / (along / across + across / along + 2.0).sqrt(),
            watch,
        }
    }

    /// Returns a study of rates. Each table holds the exposed and unexposed events, and then the
    /// two times.
    pub fn of_rates(informative: impl Iterator<Item = (Table, f64)>, watch: &'a Watch<'a>) -> Self {
        let (mut groups, mut observed, mut span) = (Vec::new(), 0.0, 0.0);
        for (Table { a, b, c, d }, repeats) in informative {
            groups.push(Group::of_events([c, d], repeats * (a + b)));
            (observed, span) = (observed + repeats * a, span + repeats * (a + b));
        }
        groups.sort_unstable_by_key(Group::key);
        groups.dedup_by(|next, kept| {
            let same = next.key() == kept.key();
            kept.repeats += if same { next.repeats } else { 0.0 };
            same
        });
        let expected = |odds: fn(f64) -> f64| -> f64 {
            groups.iter().map(|group| group.repeats / (1.0 + odds(group.ratio(0.0)))).sum()
        };
        let exposed = observed + 0.5;
        let unexposed = span - observed + 0.5;
        let guess = exposed / unexposed * expected(|odds| odds) / expected(f64::recip);
        Self {
            groups,
            observed,
            span,
            guess,
            rough_variance: exposed * unexposed / (span + 1.0),
            watch,
        }
    }

    /// Returns whether the user has interrupted. A study of few groups ends too soon to ask.
    pub fn abandoned(&self) -> bool {
        self.groups.len() >= MANY_GROUPS && self.watch.stopped()
    }

    /// Returns the groups, but stops early if the user interrupts.
    pub fn each_group(&self) -> impl Iterator<Item = &Group> {
        let going =
            |(index, _): &(usize, _)| index % MANY_GROUPS < MANY_GROUPS - 1 || !self.abandoned();
        self.groups.iter().enumerate().take_while(going).map(|(_, group)| group)
    }

    /// Returns the summary of the study's distribution at `odds_ratio`.
    pub fn tilt(&self, odds_ratio: f64) -> Tilt {
        let summaries = Vec::with_capacity(self.groups.len());
        let mut tilt =
            Tilt { odds_ratio, summaries, modes: 0.0, offset: 0.0, variance: 0.0, third: 0.0 };
        let mut scratch = Vec::new();
        for group in self.each_group() {
            let summary = group.summary(odds_ratio, &mut scratch);
            tilt.modes += group.repeats * summary.mode;
            tilt.offset += group.repeats * summary.offset;
            tilt.variance += group.repeats * summary.variance;
            tilt.third += group.repeats * summary.third;
            tilt.summaries.push(summary);
        }
        tilt
    }

    /// Returns a tilt whose mean is within σ/4 of `outcome`. For an extreme outcome, the target is
    /// half a step inside it.
    pub fn tilt_to(&self, outcome: f64, guess: f64) -> Option<Tilt> {
        let target = outcome.clamp(0.5, self.span - 0.5);
        let mut latest = None;
        let log_odds_gap = |log_odds_ratio: f64| {
            let tilt = latest.insert(self.tilt(log_odds_ratio.exp()));
            if self.abandoned() {
                return (f64::NAN, f64::NAN);
            }
            if tilt.shape(target).mean.powi(2) <= tilt.variance / 16.0 {
                return (0.0, 1.0);
            }
            let mean = tilt.shape(0.0).mean;
            let room = -tilt.shape(self.span).mean;
            let gap = (mean * (self.span - target) / (room * target)).ln();
            (gap, tilt.variance * self.span / (mean * room))
        };
        let root = roots::newton(log_odds_gap, guess.ln(), 1.0);
        latest.filter(|_| !root.is_nan())
    }
}

impl Tilt {
    /// Returns the cumulants of the outcome minus `origin`.
    pub fn shape(&self, origin: f64) -> Shape<f64> {
        Shape {
            mean: (self.modes - origin) + self.offset,
            variance: self.variance,
            third: self.third,
            // This is the fourth cumulant of a binomial with that variance and skew.
            fourth: 1.5 * self.third * self.third / self.variance.max(1e-9) - 0.5 * self.variance,
        }
    }

    /// Returns the `θ` that takes this tilt to `odds_ratio`, accurate to its last digits however
    /// small it is.
    pub fn log_factor(&self, odds_ratio: f64) -> f64 {
        let gap = (odds_ratio - self.odds_ratio) / self.odds_ratio;
        if gap.abs() < 0.5 { gap.ln_1p() } else { (odds_ratio / self.odds_ratio).ln() }
    }

    /// Returns what one group adds to `ln E[e^(θ (outcome - modes))]`, where `e^θ` takes this tilt
    /// to `odds_ratio`. The ratio of the two normalising constants follows from any one outcome's
    /// two probabilities.
    pub fn log_growth(
        summary: &Summary,
        group: &Group,
        odds_ratio: f64,
        scratch: &mut Vec<f64>,
    ) -> f64 {
        -group.repeats
            * (summary.other_weight.ln_1p()
                + group.log_probability(summary.mode, odds_ratio, scratch))
    }
}
