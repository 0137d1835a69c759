//! Synthetic studies. Each replicate has its own random stream, so it does not depend on how the
//! work is divided.

use rand::{Rng, SeedableRng};

use super::sampler::{Generator, Group, binomial};
use crate::figures::{Cells, named};
use crate::{Error, Result, Workers};

/// The number of items in a block of work.
const BLOCK_ITEMS: usize = 2048;

/// Which replicates of a run to draw.
#[derive(Clone, Copy)]
pub struct Replicates {
    pub seed: u64,
    pub first: u64,
    pub count: usize,
}

impl Replicates {
    /// Returns `width` items per replicate, from `draw(generator, items, scratch)`.
    fn draw<T: Copy + Default + Send>(
        self,
        width: usize,
        workers: &Workers,
        draw: impl Fn(&mut Generator, &mut [T], &mut [[u64; 2]]) + Sync,
    ) -> Result<Vec<T>> {
        // The seed is scrambled, so that runs with neighbouring seeds share no replicate.
        let key = Generator::seed_from_u64(self.seed).next_u64();
        let mut items = vec![T::default(); self.count * width];
        workers.fill(&mut items, BLOCK_ITEMS.next_multiple_of(width), |start, block, _| {
            let mut scratch = vec![[0; 2]; 2 * width];
            for (items, replicate) in
                block.chunks_mut(width).zip(self.first + (start / width) as u64..)
            {
                let mut generator = Generator::seed_from_u64(key.wrapping_add(replicate));
                draw(&mut generator, items, &mut scratch);
            }
        })?;
        Ok(items)
    }
}

/// Cases or controls: how many, and how likely each is to be exposed.
#[derive(Clone, Copy)]
pub struct Population {
    pub subjects: u64,
    pub exposure: f64,
}

/// Returns the four cells of each stratum of each replicate, as in Whittemore's (1983) table 4.
///
/// Cases fall into equally likely strata. So do controls, unless they are `matched` to the cases.
/// Each case then has as many controls as the ratio of the two populations, rounded down.
pub fn strata(
    [cases, controls]: [Population; 2],
    strata: usize,
    matched: bool,
    replicates: Replicates,
    workers: &Workers,
) -> Result<Vec<Cells>> {
    let valid =
        |group: Population| group.subjects > 0 && group.exposure > 0.0 && group.exposure < 1.0;
    if !(valid(cases) && valid(controls) && strata > 0) {
        return Err(Error::Invalid(
            "a scenario needs cases, controls, at least one stratum, and probabilities of exposure \
             strictly between 0 and 1",
        ));
    }
    let groups = [cases, controls].map(|group| Group::new(group.subjects, group.exposure, strata));
    let ratio = controls.subjects / cases.subjects;
    replicates
        .draw(strata, workers, |generator, tables: &mut [[f64; 4]], scratch| {
            let (cases, controls) = scratch.split_at_mut(strata);
            groups[0].spread(cases, generator);
            if matched {
                for (controls, [a, b]) in controls.iter_mut().zip(&*cases) {
                    *controls = groups[1].split((a + b) * ratio, generator);
                }
            } else {
                groups[1].spread(controls, generator);
            }
            for (table, (&[a, b], &[c, d])) in tables.iter_mut().zip(cases.iter().zip(&*controls)) {
                *table = [a, b, c, d].map(|count| count as i64 as f64);
            }
        })
        .map(named)
}

/// Returns how many of each replicate's `sets` are of each kind, given the kinds' probabilities.
/// The counts of one replicate follow those of the one before.
pub fn sets(
    sets: u64,
    kinds: &[f64],
    replicates: Replicates,
    workers: &Workers,
) -> Result<Vec<f64>> {
    if kinds.is_empty() || !kinds.iter().all(|share| (0.0..=1.0).contains(share)) {
        return Err(Error::Invalid("each kind of set needs a probability"));
    }
    // Each kind's probability, given that a set is of this or a later kind. The sum runs from the
    // end, so that the last is exactly 1.
    let mut tail = 0.0;
    let mut shares = kinds.to_vec();
    for share in shares.iter_mut().rev() {
        tail += *share;
        *share = if tail > 0.0 { *share / tail } else { 0.0 };
    }
    replicates.draw(kinds.len(), workers, |generator, counts: &mut [f64], _| {
        let mut left = sets;
        for (count, &share) in counts.iter_mut().zip(&shares) {
            let drawn = binomial(left, share, generator);
            *count = drawn as f64;
            left -= drawn;
        }
    })
}
