//! Binomial and multinomial draws that are quick when the same distribution recurs.

use std::sync::OnceLock;

use rand::RngExt;
use rand_distr::Distribution;
use rand_xoshiro::Xoshiro256PlusPlus;

pub type Generator = Xoshiro256PlusPlus;

/// Up to here a table repays its making; larger counts are drawn by `rand_distr`.
const MOST_TABLED: u64 = 4096;
/// A table ends at this weight relative to the mode's, below the grain of a uniform draw.
const NEGLIGIBLE: f64 = 1e-18;

/// Draws by inverting a cumulative distribution, from a guide to where to start looking.
struct Inverse {
    first: u64,
    cumulative: Vec<f64>,
    guide: Vec<u16>,
}

impl Inverse {
    /// `ratio(k)` is the probability of `k + 1` over that of `k`.
    fn new(mode: u64, ratio: impl Fn(f64) -> f64) -> Self {
        let (mut first, mut weight) = (mode, 1.0);
        while first > 0 && weight > NEGLIGIBLE {
            first -= 1;
            weight /= ratio(first as f64);
        }
        let (mut cumulative, mut sum) = (Vec::new(), 0.0);
        for k in first.. {
            sum += weight;
            cumulative.push(sum);
            weight *= ratio(k as f64);
            if k >= mode && weight <= NEGLIGIBLE {
                break;
            }
        }
        cumulative.iter_mut().for_each(|partial| *partial /= sum);
        let (slots, mut index) = (cumulative.len().next_power_of_two(), 0);
        let guide = (0..slots).map(|slot| {
            while cumulative[index] <= slot as f64 / slots as f64 {
                index += 1;
            }
            index as u16
        });
        Self { first, guide: guide.collect(), cumulative }
    }

    fn draw(&self, generator: &mut Generator) -> u64 {
        let uniform: f64 = generator.random();
        let mut index = usize::from(self.guide[(uniform * self.guide.len() as f64) as usize]);
        // The first step is taken without a branch, since it cannot be predicted.
        index += usize::from(self.cumulative[index] <= uniform);
        while self.cumulative[index] <= uniform {
            index += 1;
        }
        self.first + index as u64
    }
}

pub fn binomial(trials: u64, probability: f64, generator: &mut Generator) -> u64 {
    rand_distr::Binomial::new(trials, probability.clamp(0.0, 1.0))
        .map_or(0, |exact| exact.sample(generator))
}

/// Binomials with one probability, strictly between 0 and 1, and any number of trials.
pub struct Binomials {
    probability: f64,
    tables: Vec<OnceLock<Inverse>>,
}

impl Binomials {
    pub fn new(probability: f64, most_trials: u64) -> Self {
        let tables = (0..=most_trials.min(MOST_TABLED)).map(|_| OnceLock::new()).collect();
        Self { probability, tables }
    }

    pub fn draw(&self, trials: u64, generator: &mut Generator) -> u64 {
        let Some(table) = self.tables.get(trials as usize) else {
            return binomial(trials, self.probability, generator);
        };
        let (n, p) = (trials as f64, self.probability);
        let mode = (((n + 1.0) * p) as u64).min(trials);
        table
            .get_or_init(|| Inverse::new(mode, |k| p * (n - k) / ((1.0 - p) * (k + 1.0))))
            .draw(generator)
    }
}

/// Puts subjects into equally likely strata.
pub struct Allocator {
    subjects: u64,
    poisson: Option<Inverse>,
}

impl Allocator {
    pub fn new(subjects: u64, strata: usize) -> Self {
        // 1.2σ short of the total, so that about one try in nine overshoots it.
        let mean = (subjects as f64 - 1.2 * (subjects as f64).sqrt()).max(0.0) / strata as f64;
        let tabled = strata > 1 && subjects <= MOST_TABLED * strata as u64;
        Self { subjects, poisson: tabled.then(|| Inverse::new(mean as u64, |k| mean / (k + 1.0))) }
    }

    pub fn draw(&self, counts: &mut [u64], generator: &mut Generator) {
        let strata = counts.len();
        let Some(poisson) = &self.poisson else {
            let mut left = self.subjects;
            for (index, count) in counts.iter_mut().enumerate() {
                *count = binomial(left, 1.0 / (strata - index) as f64, generator);
                left -= *count;
            }
            return;
        };
        // Given their total, Poisson counts are multinomial. The rest go in one at a time.
        loop {
            counts.fill_with(|| poisson.draw(generator));
            if let Some(left) = self.subjects.checked_sub(counts.iter().sum()) {
                (0..left)
                    .for_each(|_| counts[generator.random_range(0..strata as u32) as usize] += 1);
                return;
            }
        }
    }
}
