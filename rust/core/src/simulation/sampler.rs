//! Binomial and multinomial draws that are quick when the same distribution recurs.

use std::sync::OnceLock;

use rand::Rng;
use rand_distr::Distribution;
use rand_xoshiro::Xoshiro256PlusPlus;

pub type Generator = Xoshiro256PlusPlus;

/// Up to this count, a table is worth building. Larger counts are drawn by `rand_distr`.
const MOST_TABLED: u64 = 4096;
/// A table ends at this weight relative to the mode's, which is below its resolution of 2^-48.
const NEGLIGIBLE: f64 = 1e-16;
/// The low bits of a slot that hold its alias. No table has more outcomes than they can count.
const ALIAS_BITS: u32 = 16;

/// Returns a random index below `choices`, and the remainder of the same draw as a fraction of
/// 2^64.
#[inline(always)]
fn choose(choices: usize, generator: &mut Generator) -> (usize, u64) {
    let product = u128::from(generator.next_u64()) * choices as u128;
    ((product >> 64) as usize, product as u64)
}

/// Walker's alias table. A slot holds the probability of its own outcome in the high bits, and the
/// index of its alias in the low bits.
///
/// Unlike the table of `rand_distr`, it needs only one random number and one load per draw.
struct Aliases {
    first: u64,
    slots: Vec<u64>,
}

impl Aliases {
    /// Returns the table of a distribution in which `ratio(k)` is the probability of `k + 1` over
    /// that of `k`.
    fn new(mode: u64, ratio: impl Fn(f64) -> f64) -> Self {
        let (mut first, mut weight) = (mode, 1.0);
        while first > 0 && weight > NEGLIGIBLE {
            first -= 1;
            weight *= ratio(first as f64).recip();
        }
        let mut shares = Vec::with_capacity(2 * (mode - first) as usize + 32);
        while first + shares.len() as u64 <= mode || weight > NEGLIGIBLE {
            let outcome = first + shares.len() as u64;
            shares.push(weight);
            weight *= ratio(outcome as f64);
        }
        let scale = shares.len() as f64 / shares.iter().sum::<f64>();
        shares.iter_mut().for_each(|share| *share *= scale);

        let mut slots: Vec<u64> = (0..shares.len() as u64).collect();
        let (mut short, mut tall): (Vec<_>, Vec<_>) =
            (0..shares.len()).partition(|&i| shares[i] < 1.0);
        while let (Some(index), Some(&alias)) = (short.pop(), tall.last()) {
            let chance = (shares[index] * (1_u64 << (64 - ALIAS_BITS)) as f64) as i64 as u64;
            slots[index] = chance << ALIAS_BITS | alias as u64;
            shares[alias] -= 1.0 - shares[index];
            if shares[alias] < 1.0 {
                short.extend(tall.pop());
            }
        }
        Self { first, slots }
    }

    #[inline(always)]
    fn draw(&self, generator: &mut Generator) -> u64 {
        let (index, fraction) = choose(self.slots.len(), generator);
        let slot = self.slots[index];
        self.first
            + std::hint::select_unpredictable(
                fraction < slot,
                index as u64,
                slot % (1 << ALIAS_BITS),
            )
    }
}

/// Returns one binomial draw, without a table.
pub fn binomial(trials: u64, probability: f64, generator: &mut Generator) -> u64 {
    rand_distr::Binomial::new(trials, probability.clamp(0.0, 1.0))
        .map_or(0, |exact| exact.sample(generator))
}

/// Cases or controls, and how to draw their strata and exposure.
pub struct Group {
    subjects: u64,
    exposure: f64,
    /// For each number of subjects, the distribution of the exposed. Each is built when it is first
    /// needed.
    binomials: Vec<OnceLock<Aliases>>,
    /// The distributions of the exposed and the unexposed in one stratum, with means slightly below
    /// their expected counts.
    poissons: Option<[Aliases; 2]>,
}

impl Group {
    /// Returns the group. `exposure` must lie strictly between 0 and 1.
    pub fn new(subjects: u64, exposure: f64, strata: usize) -> Self {
        // The means sum to σ less than the total, so that about one try in six exceeds the total.
        let per_stratum = (subjects as f64 - (subjects as f64).sqrt()) / strata as f64;
        let poisson = |mean: f64| Aliases::new(mean as u64, |k| mean / (k + 1.0));
        let tabled = strata > 1 && per_stratum <= MOST_TABLED as f64;
        Self {
            subjects,
            exposure,
            binomials: (0..=subjects.min(MOST_TABLED)).map(|_| OnceLock::new()).collect(),
            poissons: tabled
                .then(|| [exposure, 1.0 - exposure].map(|share| poisson(per_stratum * share))),
        }
    }

    /// Draws the numbers of exposed and unexposed among so many `subjects`.
    #[inline(always)]
    pub fn split(&self, subjects: u64, generator: &mut Generator) -> [u64; 2] {
        let (n, p) = (subjects as f64, self.exposure);
        let table = || {
            Aliases::new((((n + 1.0) * p) as u64).min(subjects), |k| {
                p * (n - k) / ((1.0 - p) * (k + 1.0))
            })
        };
        let exposed = match self.binomials.get(subjects as usize) {
            Some(slot) => slot.get_or_init(table).draw(generator),
            None => binomial(subjects, p, generator),
        };
        [exposed, subjects - exposed]
    }

    /// Draws the numbers of exposed and unexposed in each of the `strata`, which are equally
    /// likely.
    pub fn spread(&self, strata: &mut [[u64; 2]], generator: &mut Generator) {
        let Some([exposed, unexposed]) = &self.poissons else {
            let mut left = self.subjects;
            for (after, stratum) in strata.iter_mut().enumerate().rev() {
                let here = if after == 0 {
                    left
                } else {
                    binomial(left, 1.0 / (after + 1) as f64, generator)
                };
                *stratum = self.split(here, generator);
                left -= here;
            }
            return;
        };
        // Given their total, Poisson counts are multinomial. The remaining subjects are added one
        // at a time.
        let left = loop {
            let mut total = 0;
            for stratum in &mut *strata {
                *stratum = [exposed.draw(generator), unexposed.draw(generator)];
                total += stratum[0] + stratum[1];
            }
            if let Some(left) = self.subjects.checked_sub(total) {
                break left;
            }
        };
        let threshold = (self.exposure * u64::MAX as f64) as u64;
        for _ in 0..left {
            let (stratum, fraction) = choose(strata.len(), generator);
            strata[stratum][usize::from(fraction >= threshold)] += 1;
        }
    }
}
