//! Case labels shuffled within strata, as one row of bits for each subject.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::screen::planes::mask;
use crate::stream::Stream;
use crate::{Error, Result, Workers};

/// One subject's labels in this many shuffles fill a cache line.
pub const TILE: usize = 512;
pub type Labels = [u64; TILE / 64];

/// Which arrangement of the labels each shuffle is. It depends only on the shuffle's number.
#[derive(Clone, Copy)]
pub enum Draw {
    /// At random. Studies with different numbers are independent.
    Random { seed: u64, study: u32 },
    /// Each arrangement in turn, for this many consecutive shuffles.
    Every { repeats: u64 },
}

/// A stratum's subjects are consecutive in the order of the strata.
#[derive(Clone, Copy, Default)]
pub struct Stratum {
    pub size: u32,
    pub cases: u32,
    start: usize,
    /// With its number of exposed subjects added, this numbers a stratum's margins.
    pub first_kind: usize,
}

pub struct Shuffles {
    /// The shuffles' numbers. The first is a multiple of 64.
    pub numbers: Range<usize>,
    /// For each run of [`TILE`] shuffles, every subject's labels.
    pub(super) tiles: Vec<Vec<Labels>>,
    pub(super) strata: Vec<Stratum>,
    /// How many different margins the strata can have.
    pub(super) kinds: usize,
    pub(super) stratum_of: Vec<u32>,
    /// A bit for each subject whose stratum has both cases and controls.
    pub(super) movable: Vec<u64>,
}

impl Shuffles {
    /// Returns the shuffles that have these `numbers`, the first of which must be a multiple of 64.
    /// A subject whose stratum is negative is left out, and is never a case.
    pub fn new(
        case: &[bool],
        stratum: &[i64],
        draw: Draw,
        numbers: Range<usize>,
        workers: &Workers,
    ) -> Result<Self> {
        let count = stratum.iter().max().map_or(0, |&last| last.max(-1) + 1) as usize;
        if case.len() != stratum.len() || case.len().max(count) >= u32::MAX as usize - 64 {
            return Err(Error::Invalid("each of fewer than 2^32 subjects needs a stratum"));
        }
        if !numbers.start.is_multiple_of(64) {
            return Err(Error::Invalid("the number of the first shuffle must be a multiple of 64"));
        }
        let mut strata = vec![Stratum::default(); count];
        // Each subject's place in the order of the strata.
        let mut places = vec![usize::MAX; case.len()];
        for subject in (0..case.len()).filter(|&subject| stratum[subject] >= 0) {
            let own = &mut strata[stratum[subject] as usize];
            places[subject] = own.size as usize;
            (own.size, own.cases) = (own.size + 1, own.cases + u32::from(case[subject]));
        }
        let (mut members, mut kinds, mut first_kinds) = (0, 0, FxHashMap::default());
        for own in &mut strata {
            own.first_kind = *first_kinds.entry((own.size, own.cases)).or_insert(kinds);
            kinds = kinds.max(own.first_kind + own.size as usize + 1);
            (own.start, members) = (members, members + own.size as usize);
        }
        for (place, &stratum) in
            places.iter_mut().zip(stratum).filter(|(_, stratum)| **stratum >= 0)
        {
            *place += strata[stratum as usize].start;
        }

        let mut planes = vec![Vec::new(); numbers.len().div_ceil(64)];
        workers.fill(&mut planes, 1, |index, plane, _| {
            plane[0] = draw.words(&strata, members, (numbers.start + 64 * index) as u64);
        })?;
        let mut tiles = vec![Vec::new(); numbers.len().div_ceil(TILE)];
        workers.fill(&mut tiles, 1, |tile, rows, _| {
            let word = |index: usize, place: usize| planes.get(index)?.get(place).copied();
            let labels = |&place: &usize| {
                std::array::from_fn(|index| word(tile * TILE / 64 + index, place).unwrap_or(0))
            };
            rows[0] = places.iter().map(labels).collect();
        })?;
        let is_movable = |subject: usize| {
            strata.get(stratum[subject] as usize).is_some_and(|x| 0 < x.cases && x.cases < x.size)
        };
        let movable = mask(case.len(), is_movable);
        let stratum_of = stratum.iter().map(|&stratum| stratum as u32).collect();
        Ok(Self { numbers, tiles, strata, kinds, stratum_of, movable })
    }

    pub fn subjects(&self) -> usize {
        self.stratum_of.len()
    }

    /// Returns a plane for each shuffle in turn, with a bit for each of its cases.
    pub fn planes(&self) -> Vec<u64> {
        let words = self.subjects().div_ceil(64);
        let mut planes = vec![0; words * self.tiles.len() * TILE];
        for (rows, planes) in self.tiles.iter().zip(planes.chunks_mut(words.max(1) * TILE)) {
            for (subject, labels) in rows.iter().enumerate() {
                for (word, mut bits) in labels.iter().copied().enumerate() {
                    while bits != 0 {
                        let shuffle = 64 * word + bits.trailing_zeros() as usize;
                        planes[shuffle * words + subject / 64] |= 1 << (subject % 64);
                        bits &= bits - 1;
                    }
                }
            }
        }
        planes.truncate(words * self.numbers.len());
        planes
    }
}

impl Draw {
    /// Returns each member's labels in the 64 shuffles from `first`.
    fn words(self, strata: &[Stratum], members: usize, first: u64) -> Vec<u64> {
        let mut words = vec![0; members];
        let (mut stream, mut ranks) = match self {
            Self::Random { seed, study } => {
                (Some(Stream::new(seed, u64::from(study) << 32 | (first / 64))), [0; 64])
            }
            Self::Every { repeats } => {
                (None, std::array::from_fn(|x| (first + x as u64) / repeats))
            }
        };
        for &Stratum { size, cases, start, .. } in strata {
            let own = &mut words[start..][..size as usize];
            let chosen = cases.min(size - cases);
            match &mut stream {
                Some(stream) => at_random(own, chosen, stream),
                None => in_turn(own, chosen, &mut ranks),
            }
            if chosen < cases {
                own.iter_mut().for_each(|word| *word = !*word);
            }
        }
        words
    }
}

/// Sets each bit in so many of the words, by Floyd's method.
fn at_random(words: &mut [u64], chosen: u32, stream: &mut Stream) {
    for last in words.len() - chosen as usize..words.len() {
        let mut taken = 0;
        for bit in (0..64).map(|shuffle| 1 << shuffle) {
            let word = &mut words[stream.below(last as u32 + 1) as usize];
            taken |= *word & bit;
            *word |= bit;
        }
        words[last] |= taken;
    }
}

/// Sets each bit in the combination of words that the lowest digit of its rank numbers, and removes
/// that digit.
fn in_turn(words: &mut [u64], chosen: u32, ranks: &mut [u64; 64]) {
    let (size, chosen) = (words.len() as u64, u64::from(chosen));
    let combinations = (0..chosen).fold(1, |ways, done| ways * (size - done) / (done + 1));
    for (shuffle, rank) in ranks.iter_mut().enumerate() {
        let (mut digit, mut ways, mut wanted) = (*rank % combinations, combinations, chosen);
        *rank /= combinations;
        for (word, left) in words.iter_mut().zip((1..=size).rev()) {
            let with_this = ways * wanted / left;
            if digit < with_this {
                *word |= 1 << shuffle;
                (ways, wanted) = (with_this, wanted - 1);
            } else {
                (digit, ways) = (digit - with_this, ways - with_this);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    /// Returns how often each arrangement occurs, of 2 cases in 4 and 2 cases in 3.
    fn arrangements(draw: Draw, shuffles: usize) -> HashMap<u64, usize> {
        let case = [true, true, false, true, false, true, false, true];
        let stratum = [0, 1, 0, 0, 1, 1, 0, -1];
        let shuffles = Shuffles::new(&case, &stratum, draw, 0..shuffles, &Workers::new(2)).unwrap();
        let mut counts = HashMap::new();
        for plane in shuffles.planes() {
            assert_eq!([0x4d, 0x32, 0x80].map(|own: u64| (plane & own).count_ones()), [2, 2, 0]);
            *counts.entry(plane).or_default() += 1;
        }
        counts
    }

    #[test]
    fn a_start_inside_a_word_is_refused_for_that_reason() {
        let draw = Draw::Every { repeats: 1 };
        let shuffles = Shuffles::new(&[true, false], &[0, 0], draw, 1..2, &Workers::new(1));
        assert!(matches!(shuffles, Err(Error::Invalid(why)) if why.contains("multiple of 64")));
    }

    #[test]
    fn every_arrangement_is_listed_equally_often() {
        let counts = arrangements(Draw::Every { repeats: 5 }, 90);
        assert!(counts.len() == 18 && counts.values().all(|&count| count == 5));
    }

    #[test]
    fn every_arrangement_is_drawn_about_equally_often() {
        let counts = arrangements(Draw::Random { seed: 1, study: 0 }, 18_000);
        assert!(counts.len() == 18 && counts.values().all(|count| (880..1120).contains(count)));
    }
}
