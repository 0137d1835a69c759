//! Zelen's test: given the total of exposed cases, the probability of the strata's outcomes that are
//! no likelier than those seen.
//!
//! An outcome's deviance is how far its log probability lies below its stratum's greatest, at a
//! common odds ratio that changes no ratio given the total. The strata are split into two halves.
//! For each total, each half lists its deviances, except those for which the other strata cannot
//! change the result (Mehta and Patel 1983). The two lists are then combined. If they are too long,
//! `inversion.rs` takes over.

mod half;
mod inversion;
mod outcomes;

use std::cell::LazyCell;

use crate::figures::{Homogeneity, named};
use crate::table::Table;
use crate::{Result, Studies, Watch, Workers};
use half::Half;
use inversion::Inversion;
use outcomes::{Outcomes, Reach};

/// Probabilities this near one another are ties, as in R and StatXact.
const TIE: f64 = 1e-7;
/// Past this deviance, and 2 more for each stratum, Chernoff's bound puts the p-value under 1e-200.
const LARGEST_DEVIANCE: f64 = 1150.0;
/// Under this log p-value, the terms of the lists would underflow.
const LEAST_LOG_P: f64 = -500.0;
/// Each repeat of a stratum is stored as a copy, so a study with more strata is too large.
const MOST_STRATA: f64 = 20_000.0;
/// The lists are not tried above this log of the number of outcomes, with identical strata taken
/// together.
const HOPELESS: f64 = 70.0;
/// The limit on nodes times outcomes.
const MOST_EDGES: f64 = 6e7;

/// Returns the test of each study.
pub fn zelen(studies: &Studies, workers: &Workers) -> Result<Vec<Homogeneity>> {
    let too_large =
        |row| [f64::INFINITY, f64::NAN, f64::NAN, studies.informative(row).map(|t| t.1).sum()];
    let mut rows = vec![[0.0; 4]; studies.len()];
    workers.fill(&mut rows, 1, |row, figures, watch| {
        figures[0] = analyse(studies, row, watch).unwrap_or_else(|| too_large(row));
    })?;
    Ok(named(rows))
}

/// Returns the fields of a [`Homogeneity`], or `None` if the study is too large or the user
/// interrupts.
fn analyse(studies: &Studies, row: usize, watch: &Watch) -> Option<[f64; 4]> {
    let tables = || studies.informative(row);
    let count: f64 = tables().map(|(_, repeats)| repeats).sum();
    let at_an_end = tables().all(|(t, _)| t.room_below() == 0.0)
        || tables().all(|(t, _)| t.room_above() == 0.0);
    if count < 2.0 || at_an_end {
        return Some([f64::NAN, f64::NAN, f64::NAN, count]);
    }
    // In some studies, such as those of pairs, every way to the total is as likely as any other.
    let odds = |table: Table| {
        let lowest = table.shifted(-table.room_below());
        let has_two_outcomes = table.room_below() + table.room_above() == 1.0;
        has_two_outcomes.then(|| lowest.b * lowest.c / ((lowest.a + 1.0) * (lowest.d + 1.0)))
    };
    let first = tables().next().and_then(|(table, _)| odds(table));
    if first.is_some() && tables().all(|(table, _)| odds(table) == first) {
        return Some([0.0, 0.0, 0.0, count]);
    }
    if count > MOST_STRATA {
        return None;
    }
    let mut tables: Vec<_> = tables()
        .flat_map(|(table, repeats)| std::iter::repeat_n(table, repeats as usize))
        .collect();
    // Strata with the same margins go together, since their deviances then coincide.
    tables.sort_by_key(|t| [t.total(), t.a + t.b, t.a + t.c].map(f64::to_bits));
    let largest = LARGEST_DEVIANCE + 2.0 * count;
    let too_small = [f64::NEG_INFINITY; 3];
    let (strata, observed) = Outcomes::of(&tables, largest)?;
    let [log_p, low, high] =
        if observed > largest { too_small } else { log_p_values(&strata, observed - TIE, watch)? };
    Some([log_p, low, high, count])
}

/// Returns the logs of the p-value and of its two bounds. The p-value is the probability of a total
/// deviance of at least `threshold`.
fn log_p_values(strata: &[Outcomes], threshold: f64, watch: &Watch) -> Option<[f64; 3]> {
    let alike = strata.chunk_by(|left, right| left.deviances == right.deviances);
    let kinds: Vec<_> = alike.map(|all| (&all[0], all.len() as i32)).collect();
    let first = strata.iter().map(|stratum| stratum.first).sum();
    let inversion = LazyCell::new(|| Inversion::new(&kinds, first, threshold));
    if threshold > -LEAST_LOG_P && inversion.as_ref()?.log_bound() < LEAST_LOG_P {
        return Some([f64::NEG_INFINITY; 3]);
    }
    // With many unlike strata the lists never fit, so no time is spent on them.
    let lengths =
        kinds.iter().map(|(stratum, times)| (stratum.len() as f64 * f64::from(*times)).ln());
    let listed = (lengths.sum::<f64>() < HOPELESS).then(|| by_lists(strata, threshold, watch));
    listed.flatten().map(|log_p| [log_p; 3]).or_else(|| inversion.as_ref()?.log_p_values(watch))
}

/// Returns the exact log p-value from the lists of the two halves, or `None` if they are too long.
fn by_lists(strata: &[Outcomes], threshold: f64, watch: &Watch) -> Option<f64> {
    let reversed: Vec<_> = strata.iter().rev().cloned().collect();
    let after = Reach::after_each(strata, MOST_EDGES, watch)?;
    let before = Reach::after_each(&reversed, MOST_EDGES, watch)?;
    let sizes: Vec<_> = strata.iter().map(|stratum| (stratum.len() as f64).ln()).collect();
    let (total_size, mut sum) = (sizes.iter().sum::<f64>(), 0.0);
    let in_first_half = |size: &&f64| {
        sum += **size;
        sum - 0.5 * **size < 0.5 * total_size
    };
    let middle = sizes.iter().take_while(in_first_half).count().clamp(1, strata.len() - 1);

    let first_half = Half::new(&strata[..middle], &after, threshold, watch)?;
    let second_half = Half::new(&reversed[..strata.len() - middle], &before, threshold, watch)?;
    Some(first_half.log_share(&second_half, threshold))
}
