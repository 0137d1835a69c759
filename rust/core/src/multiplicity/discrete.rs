//! The sums of the step-down procedure of Döhler, Durand and Roquain (2018).

use std::ops::Range;

use super::Test;
use crate::exact::Listing;
use crate::{Error, Result, Studies, Watch, Workers};

/// The outcomes of this many studies are held at once, and a thread takes a piece of them.
const BLOCK: usize = 4096;
const PIECE: usize = 64;

/// What one test adds to the sum at some levels, by their indices.
type Jumps = Vec<(usize, f64)>;

/// The sum over tests of F / (1 − F) at each level, where F is the null probability of a p-value
/// of at most that level.
pub struct NullOdds<'a> {
    /// The levels, which must be in increasing order.
    pub levels: &'a [f64],
    /// How much more the sum is at each level than at the one before.
    pub steps: &'a mut [f64],
}

/// Returns the result of `work` on the null distribution of each study in `rows`.
fn each_listing<T: Send>(
    studies: &Studies,
    rows: Range<usize>,
    (rates, floor): (bool, f64),
    workers: &Workers,
    work: impl Fn(Listing) -> T + Sync,
) -> Result<Vec<T>> {
    let mut found: Vec<_> = rows.clone().map(|_| None).collect();
    workers.fill(&mut found, PIECE, |first, piece, watch: &Watch| {
        for (slot, row) in piece.iter_mut().zip(rows.start + first..) {
            if watch.stopped_by(row) {
                return;
            }
            *slot = Listing::new(studies.tables(row), rates, floor, watch).map(&work);
        }
    })?;
    let too_large = |row| Error::TooLarge {
        row,
        reason: "the study has too many possible outcomes to list. Use the adjustment bh, which \
                 is almost the same for so large a study"
            .into(),
    };
    found.into_iter().zip(rows).map(|(found, row)| found.ok_or_else(|| too_large(row))).collect()
}

/// Returns each study's outcomes, down to `floor` times the probability of its likeliest.
pub fn listings(
    studies: &Studies,
    rates: bool,
    floor: f64,
    workers: &Workers,
) -> Result<Vec<Listing>> {
    each_listing(studies, 0..studies.len(), (rates, floor), workers, |listing| listing)
}

impl NullOdds<'_> {
    /// Adds the exact tests of the studies.
    pub fn add_studies(
        &mut self,
        studies: &Studies,
        (rates, floor): (bool, f64),
        test: Test,
        workers: &Workers,
    ) -> Result<()> {
        let levels = self.levels;
        for start in (0..studies.len()).step_by(BLOCK) {
            let rows = start..studies.len().min(start + BLOCK);
            let jumps = each_listing(studies, rows, (rates, floor), workers, |listing| {
                let p_values = listing.p_values(test.rule, test.alternative);
                jumps(&p_values, &listing.probabilities, levels)
            })?;
            // They are added in order, so that the sums do not depend on the threads.
            jumps.into_iter().flatten().for_each(|(level, jump)| self.steps[level] += jump);
        }
        Ok(())
    }

    /// Adds one test, from the p-value and the probability of each of its outcomes.
    pub fn add(&mut self, p_values: &[f64], probabilities: &[f64]) {
        for (level, jump) in jumps(p_values, probabilities, self.levels) {
            self.steps[level] += jump;
        }
    }
}

/// Returns the rises in one test's F / (1 − F), each with the index of the level where it occurs.
fn jumps(p_values: &[f64], probabilities: &[f64], levels: &[f64]) -> Jumps {
    let mut outcomes: Vec<_> =
        p_values.iter().copied().zip(probabilities.iter().copied()).collect();
    // This sort is quick on the two runs that most tests have.
    outcomes.sort_by(|left, right| left.0.total_cmp(&right.0));
    // 1 − F is summed from the other end, which keeps its digits.
    let mut beyond = vec![0.0; outcomes.len()];
    for place in (1..outcomes.len()).rev() {
        beyond[place - 1] = beyond[place] + outcomes[place].1;
    }
    let (mut jumps, mut level, mut chance, mut odds) = (Jumps::new(), 0, 0.0, 0.0);
    for ((p_value, probability), beyond) in outcomes.into_iter().zip(beyond) {
        if levels.get(level).is_some_and(|&level| level < p_value) {
            level += levels[level..].partition_point(|&level| level < p_value);
        }
        if level == levels.len() || odds == f64::INFINITY {
            break;
        }
        chance += probability;
        let jump = chance / beyond - std::mem::replace(&mut odds, chance / beyond);
        match jumps.last_mut() {
            Some(last) if last.0 == level => last.1 += jump,
            _ => jumps.push((level, jump)),
        }
    }
    jumps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_odds_rise_at_the_first_level_that_each_p_value_reaches() {
        let mut steps = [0.0; 4];
        let mut odds = NullOdds { levels: &[0.05, 0.1, 0.6, 1.0], steps: &mut steps };
        odds.add(&[0.1, 1.0, 0.5], &[0.1, 0.5, 0.4]);
        assert_eq!([steps[0], steps[3]], [0.0, f64::INFINITY]);
        assert!((steps[1] - 1.0 / 9.0).abs() + (steps[2] - 8.0 / 9.0).abs() < 1e-15);
    }
}
