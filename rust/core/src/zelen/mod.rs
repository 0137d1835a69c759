//! Zelen's test: given the total of exposed cases, the probability of the strata's outcomes that are
//! no likelier than those seen.
//!
//! An outcome's deviance is how far its log probability lies below its stratum's greatest, at a common
//! odds ratio that changes no ratio given the total. The strata are split in two halves. Each half
//! lists its deviances for each total, less those whose fate the rest cannot change (Mehta and Patel
//! 1983), and the two lists meet.

mod half;
mod outcomes;

use crate::{Result, Studies, Watch, Workers};
use half::{Half, Merging};
use outcomes::{Outcomes, Reach};

/// Probabilities this near one another are ties, as R and StatXact have it.
const TIE: f64 = 1e-7;
/// Past this deviance the p-value is under 1e-200, and its terms would underflow.
const LARGEST_DEVIANCE: f64 = 1150.0;
const MOST_STRATA: f64 = 5000.0;
/// Of nodes times outcomes; and of those times the bins of each.
const MOST_EDGES: f64 = 3e8;
const BINNED_STEPS: f64 = 1.5e9;
const BINS: std::ops::RangeInclusive<f64> = 500.0..=65_536.0;

/// The log p-value, the logs of two bounds on it, and the number of informative strata. The bounds
/// equal it unless deviances had to be merged in bins. It is NaN if only one outcome is possible,
/// minus infinity if it is too small to hold, and infinity if the study is too large.
pub fn zelen(studies: &Studies, workers: &Workers) -> Result<Vec<[f64; 4]>> {
    let too_large =
        |row| [f64::INFINITY, f64::NAN, f64::NAN, studies.informative(row).map(|t| t.1).sum()];
    let mut found = vec![[0.0; 4]; studies.len()];
    workers.fill(&mut found, 1, |row, figures, watch| {
        figures[0] = one(studies, row, watch).unwrap_or_else(|| too_large(row));
    })?;
    Ok(found)
}

fn one(studies: &Studies, row: usize, watch: &Watch) -> Option<[f64; 4]> {
    let tables = || studies.informative(row);
    let count: f64 = tables().map(|(_, repeats)| repeats).sum();
    let at_an_end = tables().all(|(t, _)| t.room_below() == 0.0)
        || tables().all(|(t, _)| t.room_above() == 0.0);
    if count < 2.0 || at_an_end {
        return Some([f64::NAN, f64::NAN, f64::NAN, count]);
    }
    (count <= MOST_STRATA).then_some(())?;
    let mut tables: Vec<_> = tables()
        .flat_map(|(table, repeats)| std::iter::repeat_n(table, repeats as usize))
        .collect();
    // Strata with the same margins go together, since their deviances then coincide.
    tables.sort_by_key(|t| [t.total(), t.a + t.b, t.a + t.c].map(f64::to_bits));
    let (mut strata, observed) = Outcomes::of(&tables, LARGEST_DEVIANCE)?;
    if observed > LARGEST_DEVIANCE {
        return Some([f64::NEG_INFINITY, f64::NEG_INFINITY, f64::NEG_INFINITY, count]);
    }
    let (after, edges) = Reach::after_each(&strata, MOST_EDGES, watch)?;
    let mut reversed = strata.clone();
    reversed.reverse();
    let (before, _) = Reach::after_each(&reversed, MOST_EDGES, watch)?;

    let sizes: Vec<_> = strata.iter().map(|one| (one.len() as f64).ln()).collect();
    let (whole, mut sum) = (sizes.iter().sum::<f64>(), 0.0);
    let in_first_half = |size: &&f64| {
        sum += **size;
        sum - 0.5 * **size < 0.5 * whole
    };
    let middle = sizes.iter().take_while(in_first_half).count().clamp(1, strata.len() - 1);
    reversed.truncate(strata.len() - middle);
    strata.truncate(middle);

    let threshold = observed - TIE;
    let by = |merging: Merging| {
        let halves = [(&strata, &after), (&reversed, &before)];
        let [one, other] =
            halves.map(|(strata, reach)| Half::new(strata, reach, threshold, merging, watch));
        let (one, other) = (one?, other?);
        let drift = merging.drift(one.binned + other.binned);
        let [log_p, low, high] =
            [0.0, drift, -drift].map(|shift| one.log_share(&other, threshold + shift));
        Some([log_p, low, high, count])
    };
    by(Merging::EXACT).or_else(|| {
        let bins = (BINNED_STEPS / edges).min(*BINS.end());
        BINS.contains(&bins).then(|| by(Merging::binned(observed / bins, count as usize)))?
    })
}
