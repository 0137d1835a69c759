//! Reading PLINK's genotypes, which have two bits per subject: 0 for two copies of the first
//! allele, 1 for missing, 2 for one copy and 3 for none.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::members::Counted;
use super::pack::{Packed, Room, Slot};
use super::planes::Planes;
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// The number of bytes before the first variant.
const HEADER: usize = 3;
/// About this many bytes are read at once, and they stay in the cache until they are packed.
const PIECE: usize = 1 << 17;
/// A mask of the lower bit of each subject's code.
const EVEN: u64 = 0x5555_5555_5555_5555;

#[derive(Clone, Copy, PartialEq)]
pub enum Coding {
    Dominant,
    Recessive,
    Additive,
}

/// Some variants of a .bed file.
pub struct Bed<'a> {
    pub path: &'a Path,
    pub variants: Range<usize>,
    pub subjects: usize,
}

impl Bed<'_> {
    /// Calls `work(variant, codes, slot, scratch)` for each variant, counted from the first here.
    fn for_each_variant<T: Send, S: Default>(
        &self,
        slots: &mut [T],
        workers: &Workers,
        work: impl Fn(usize, &[u8], &mut T, &mut S) + Sync,
    ) -> Result<()> {
        let (length, failed) = (self.subjects.div_ceil(4), AtomicBool::new(false));
        let at_once = PIECE.div_ceil(length);
        workers.fill(slots, 8 * at_once, |first, slots, _| {
            let mut scratch = S::default();
            let mut read = || {
                let (mut file, mut bytes) = (File::open(self.path)?, vec![0; at_once * length]);
                file.seek(SeekFrom::Start(
                    (HEADER + (self.variants.start + first) * length) as u64,
                ))?;
                for (piece, slots) in slots.chunks_mut(at_once).enumerate() {
                    file.read_exact(&mut bytes[..slots.len() * length])?;
                    let pairs = slots.iter_mut().zip(bytes.chunks_exact(length));
                    for ((slot, codes), variant) in pairs.zip(first + piece * at_once..) {
                        work(variant, codes, slot, &mut scratch);
                    }
                }
                std::io::Result::Ok(())
            };
            failed.fetch_or(read().is_err(), Relaxed);
        })?;
        if failed.into_inner() {
            return Err(Error::Invalid(
                "the .bed file has been moved, deleted or truncated since it was opened",
            ));
        }
        Ok(())
    }

    /// Packs the copies of the first allele, or of the second for a variant that is `turned`. The
    /// additive coding fills `twos` as well.
    pub fn pack(
        &self,
        coding: Coding,
        turned: Option<&[bool]>,
        room: Room,
        twos: &mut [u64],
        workers: &Workers,
    ) -> Result<Vec<Packed>> {
        let mut twos = twos.chunks_exact_mut(self.subjects.div_ceil(64).max(1));
        let slots = room.slots(self.subjects, self.variants.len())?;
        let mut slots: Vec<_> = slots.into_iter().map(|slot| (slot, twos.next())).collect();
        self.for_each_variant(&mut slots, workers, |variant, codes, (slot, twos), ()| {
            let turned = turned.is_some_and(|turned| turned.get(variant) == Some(&true));
            vectorised(
                #[inline(always)]
                || pack_variant(codes, self.subjects, (coding, turned), slot, twos.as_deref_mut()),
            );
        })?;
        Ok(slots.iter().map(|(slot, _)| slot.packed).collect())
    }

    /// Returns the result of [`Self::pack`] followed by `count`, but works on one variant at a
    /// time, whose bits stay in the cache.
    pub(super) fn counted<const CELLS: usize, S: Default>(
        &self,
        (coding, turned): (Coding, Option<&[bool]>),
        groups: usize,
        workers: &Workers,
        count: impl Fn(Planes, &mut [Counted<CELLS>], &mut S) + Sync,
    ) -> Result<Vec<Counted<CELLS>>> {
        let mut studies = vec![Counted::default(); self.variants.len() * groups];
        let mut slots: Vec<_> = studies.chunks_mut(groups).collect();
        self.for_each_variant(
            &mut slots,
            workers,
            |variant, codes, studies, scratch: &mut ([Vec<u64>; 3], S)| {
                let ([ones, gaps, twos], scratch) = scratch;
                [&mut *ones, gaps, twos]
                    .into_iter()
                    .for_each(|x| x.resize(self.subjects.div_ceil(64), 0));
                let turned = turned.is_some_and(|turned| turned.get(variant) == Some(&true));
                let (mut slot, additive) =
                    (Slot { ones, gaps, packed: Packed::default() }, coding == Coding::Additive);
                vectorised(
                    #[inline(always)]
                    || {
                        pack_variant(
                            codes,
                            self.subjects,
                            (coding, turned),
                            &mut slot,
                            additive.then_some(twos),
                        )
                    },
                );
                let has_gaps = [slot.packed.has_gaps];
                count(
                    Planes::of_one(ones, gaps, &has_gaps, additive.then_some(twos)),
                    studies,
                    scratch,
                );
            },
        )?;
        Ok(studies)
    }

    /// Returns whether each variant's first allele is the commoner, among all the subjects.
    pub fn first_is_commoner(&self, workers: &Workers) -> Result<Vec<bool>> {
        let mut is_commoner = vec![false; self.variants.len()];
        self.for_each_variant(&mut is_commoner, workers, |_, codes, commoner, ()| {
            let (words, remainder) = codes.as_chunks::<8>();
            let mut last = [0; 8];
            last[..remainder.len()].copy_from_slice(remainder);
            // A code of 0 (two copies) has no bit set, and a 3 (no copies) has two. The other codes
            // have one each. So the first allele is the commoner if there are fewer bits set than
            // subjects.
            let bits_set: u32 = vectorised(
                #[inline(always)]
                || {
                    words
                        .iter()
                        .chain([&last])
                        .map(|&word| u64::from_le_bytes(word).count_ones())
                        .sum()
                },
            );
            // PLINK leaves zeros after the last subject, but a file may have other bits there.
            let padding = match self.subjects % 4 {
                0 => 0,
                used => codes[codes.len() - 1] >> (2 * used),
            };
            *commoner = ((bits_set - padding.count_ones()) as usize) < self.subjects;
        })?;
        Ok(is_commoner)
    }
}

#[inline(always)]
fn pack_variant(
    codes: &[u8],
    subjects: usize,
    (coding, turned): (Coding, bool),
    slot: &mut Slot,
    twos: Option<&mut [u64]>,
) {
    // Two copies of the second allele are both bits set.
    let flip = if turned { u64::MAX } else { 0 };
    let two_copies = |codes: u64| !((codes ^ flip) | (codes ^ flip) >> 1) & EVEN;
    let one_copy = |codes: u64| !codes & codes >> 1 & EVEN;
    let lacking = |codes: u64| codes & !(codes >> 1) & EVEN;
    match coding {
        Coding::Dominant => {
            fill_plane(slot.ones, codes, subjects, |codes| one_copy(codes) | two_copies(codes))
        }
        Coding::Recessive => fill_plane(slot.ones, codes, subjects, two_copies),
        Coding::Additive => fill_plane(slot.ones, codes, subjects, one_copy),
    }
    if let Some(twos) = twos {
        fill_plane(twos, codes, subjects, two_copies);
    }
    let (words, remainder) = codes.as_chunks::<8>();
    let mut any = remainder.iter().fold(0, |any, &byte| any | lacking(u64::from(byte)));
    for &word in words {
        any |= lacking(u64::from_le_bytes(word));
    }
    slot.packed.has_gaps = any != 0;
    if slot.packed.has_gaps {
        fill_plane(slot.gaps, codes, subjects, lacking);
    }
}

/// Returns the even bits of a word as half a word. The odd bits must be 0.
#[inline(always)]
fn even_bits(mut word: u64) -> [u8; 4] {
    word = (word | word >> 1) & 0x3333_3333_3333_3333;
    word = (word | word >> 2) & 0x0F0F_0F0F_0F0F_0F0F;
    word = (word | word >> 4) & 0x00FF_00FF_00FF_00FF;
    word = (word | word >> 8) & 0x0000_FFFF_0000_FFFF;
    ((word | word >> 16) as u32).to_le_bytes()
}

/// Fills `plane` with the bits that `chosen` marks in each word of codes, and clears the padding
/// past the last subject.
#[inline(always)]
fn fill_plane(plane: &mut [u64], codes: &[u8], subjects: usize, chosen: impl Fn(u64) -> u64) {
    let ((words, remainder), mut last) = (codes.as_chunks::<8>(), [0; 8]);
    last[..remainder.len()].copy_from_slice(remainder);
    let halves: &mut [[u8; 4]] = bytemuck::cast_slice_mut(plane);
    for (half, &word) in halves.iter_mut().zip(words) {
        *half = even_bits(chosen(u64::from_le_bytes(word)));
    }
    if let Some(half) = halves.get_mut(words.len()) {
        *half = even_bits(chosen(u64::from_le_bytes(last)));
    }
    plane.iter_mut().for_each(|word| *word = u64::from_le(*word));
    plane[plane.len() - 1] &= u64::MAX >> (64 * plane.len() - subjects);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bits_after_the_last_subject_do_not_change_which_allele_is_commoner() {
        // The three subjects have 2, 1 and 1 copies of the first allele, which is 4 of 6. In the
        // second variant the padding holds a fourth code, as it may if the .fam has lost a line.
        let path = std::env::temp_dir().join(format!("padding-{}.bed", std::process::id()));
        std::fs::write(&path, [0x6c, 0x1b, 0x01, 0b0010_1000, 0b1110_1000]).unwrap();
        let bed = Bed { path: &path, variants: 0..2, subjects: 3 };
        let is_commoner = bed.first_is_commoner(&Workers::new(1));
        std::fs::remove_file(&path).unwrap();
        assert_eq!(is_commoner, Ok(vec![true, true]));
    }
}
