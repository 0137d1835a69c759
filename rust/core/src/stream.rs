//! The random numbers of matching and of shuffles. They use no library, so that no upgrade can
//! change them.

use rustc_hash::FxHashSet;

/// The increment and the mixer of SplitMix64 (Steele, Lea and Flood 2014; Stafford's variant 13).
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

fn mixed(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Returns the key that stands for an id, from its text.
pub fn key_of(id: &[u8]) -> u64 {
    id.chunks(8).fold(id.len() as u64, |key, chunk| {
        let word = chunk.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
        mixed(mixed(key.wrapping_add(GOLDEN)) ^ word)
    })
}

/// A SplitMix64 generator. Each pair of a seed and a key starts its own sequence.
pub struct Stream(u64);

impl Stream {
    pub fn new(seed: u64, key: u64) -> Self {
        Self(mixed(mixed(seed.wrapping_add(GOLDEN)) ^ key))
    }

    pub fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        mixed(self.0)
    }

    /// Returns a random number below `end`. No number's probability is wrong by more than 2⁻⁶⁴.
    pub fn below(&mut self, end: u32) -> u32 {
        ((u128::from(self.next()) * u128::from(end)) >> 64) as u32
    }

    /// Returns up to `wanted` different numbers below `end`, in order, by Floyd's method.
    pub fn distinct(&mut self, wanted: usize, end: u32) -> Vec<u32> {
        if wanted >= end as usize {
            return (0..end).collect();
        }
        let mut chosen = FxHashSet::default();
        for last in end - wanted as u32..end {
            if !chosen.insert(self.below(last + 1)) {
                chosen.insert(last);
            }
        }
        let mut chosen: Vec<_> = chosen.into_iter().collect();
        chosen.sort_unstable();
        chosen
    }
}
