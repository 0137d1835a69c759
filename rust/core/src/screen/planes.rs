//! Exposures as bits, 64 subjects to a word, with the first in the lowest bit.

use super::pack::{Packed, Room};
use crate::{Error, Result, Workers};

/// For each exposure in turn, the words that show who is exposed, and those that show who has no
/// value.
#[derive(Clone, Copy)]
pub struct Planes<'a> {
    words: usize,
    ones: &'a [u64],
    gaps: &'a [u64],
    /// Whether each exposure has gaps. Most have none, and their words of `gaps` are then never
    /// touched.
    has_gaps: &'a [bool],
    /// For doses, the words that show who has a dose of 2. `ones` then shows who has a dose of 1.
    twos: Option<&'a [u64]>,
}

impl<'a> Planes<'a> {
    pub fn new(
        subjects: usize,
        ones: &'a [u64],
        gaps: &'a [u64],
        has_gaps: &'a [bool],
    ) -> Result<Self> {
        let words = subjects.div_ceil(64);
        if ones.len() != words * has_gaps.len() || gaps.len() != ones.len() {
            return Err(Error::Invalid("the exposures' bits do not match the subjects"));
        }
        Ok(Self { words, ones, gaps, has_gaps, twos: None })
    }

    /// Returns the planes of a single exposure, which must all have the same length.
    pub(super) fn of_one(
        ones: &'a [u64],
        gaps: &'a [u64],
        has_gaps: &'a [bool; 1],
        twos: Option<&'a [u64]>,
    ) -> Self {
        Self { words: ones.len(), ones, gaps, has_gaps, twos }
    }

    pub fn with_twos(self, twos: Option<&'a [u64]>) -> Result<Self> {
        if twos.is_some_and(|twos| twos.len() != self.ones.len()) {
            return Err(Error::Invalid("the exposures' bits do not match the subjects"));
        }
        Ok(Self { twos, ..self })
    }

    #[inline(always)]
    pub(crate) fn twos(&self, exposure: usize) -> Option<&'a [u64]> {
        self.twos.map(|twos| &twos[exposure * self.words..][..self.words])
    }

    pub(crate) fn len(&self) -> usize {
        self.has_gaps.len()
    }

    #[inline(always)]
    pub(crate) fn ones(&self, exposure: usize) -> &'a [u64] {
        &self.ones[exposure * self.words..][..self.words]
    }

    #[inline(always)]
    pub(crate) fn gaps(&self, exposure: usize) -> Option<&'a [u64]> {
        self.has_gaps[exposure].then(|| &self.gaps[exposure * self.words..][..self.words])
    }
}

/// Returns the positions of the bits that are set in both `bits` and `among`, in rising order.
#[inline(always)]
pub fn places<'a>(bits: &[u64], among: &[u64], list: &'a mut Vec<u32>) -> &'a [u32] {
    // Positions are written four at a time, with any surplus overwritten, so that few branches
    // depend on the bits.
    list.resize(64 * bits.len() + 4, 0);
    let (list, mut length) = (&mut list[..], 0);
    for (index, (bits, among)) in (0..).zip(bits.iter().zip(among)) {
        let (mut word, mut next) = (bits & among, length);
        length += word.count_ones() as usize;
        loop {
            for slot in &mut list[next..next + 4] {
                *slot = 64 * index + word.trailing_zeros();
                word &= word.wrapping_sub(1);
            }
            next += 4;
            if word == 0 {
                break;
            }
        }
    }
    &list[..length]
}

/// Returns how many bits are set in both arguments.
#[inline(always)]
pub fn shared(left: &[u64], right: &[u64]) -> usize {
    let mut sum = 0;
    for (left, right) in left.iter().zip(right) {
        sum += u64::from((left & right).count_ones());
    }
    sum as usize
}

/// Returns words with a bit set for each subject for whom `holds` is true.
pub fn mask(subjects: usize, holds: impl Fn(usize) -> bool) -> Vec<u64> {
    let word = |first: usize| {
        (first..subjects.min(first + 64))
            .fold(0, |word, subject| word | u64::from(holds(subject)) << (subject - first))
    };
    (0..subjects).step_by(64).map(word).collect()
}

/// Fills `room` with the bits of the subjects that `rows` names, in that order. A negative row gets
/// 0.
pub fn gather(planes: Planes, rows: &[i64], room: Room, workers: &Workers) -> Result<Vec<Packed>> {
    let bit = |plane: &[u64], row: i64| {
        plane.get(row as usize / 64).is_some_and(|word| word >> (row & 63) & 1 == 1)
    };
    room.fill(rows.len(), planes.len(), workers, |exposure, ones, gaps| {
        ones.copy_from_slice(&mask(rows.len(), |row| bit(planes.ones(exposure), rows[row])));
        if let Some(from) = planes.gaps(exposure) {
            gaps.copy_from_slice(&mask(rows.len(), |row| bit(from, rows[row])));
        }
        Packed { has_gaps: planes.gaps(exposure).is_some(), first_invalid: None }
    })
}
