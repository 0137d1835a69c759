//! PLINK's two bits a subject: 0 for two copies of the first allele, 1 for missing, 2 for one copy
//! and 3 for none.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::pack::{Packed, Room, Slot};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

const HEADER: usize = 3;
/// Bytes that are read at once, which stay in the cache until they are packed.
const PIECE: usize = 1 << 17;
const EVEN: u64 = 0x5555_5555_5555_5555;

/// Some `variants` of a .bed file. The exposed have two copies if `recessive`, and else any.
pub fn pack_genotypes(
    path: &Path,
    variants: Range<usize>,
    subjects: usize,
    recessive: bool,
    room: Room,
    workers: &Workers,
) -> Result<Vec<Packed>> {
    let (mut slots, failed) = (room.slots(subjects, variants.len())?, AtomicBool::new(false));
    let length = subjects.div_ceil(4);
    let at_once = PIECE.div_ceil(length);
    workers.fill(&mut slots, 8 * at_once, |first, slots, _| {
        let mut read = || {
            let (mut file, mut bytes) = (File::open(path)?, vec![0; at_once * length]);
            file.seek(SeekFrom::Start((HEADER + (variants.start + first) * length) as u64))?;
            for slots in slots.chunks_mut(at_once) {
                file.read_exact(&mut bytes[..slots.len() * length])?;
                for (slot, codes) in slots.iter_mut().zip(bytes.chunks_exact(length)) {
                    vectorised(
                        #[inline(always)]
                        || pack_variant(codes, subjects, recessive, slot),
                    );
                }
            }
            std::io::Result::Ok(())
        };
        failed.fetch_or(read().is_err(), Relaxed);
    })?;
    if failed.into_inner() {
        return Err(Error::Invalid(
            "the .bed file has gone, or been truncated, since it was opened",
        ));
    }
    Ok(slots.iter().map(|slot| slot.found).collect())
}

#[inline(always)]
fn pack_variant(codes: &[u8], subjects: usize, recessive: bool, slot: &mut Slot) {
    let either = if recessive { u64::MAX } else { 0 };
    let lacking = |codes: u64| codes & !(codes >> 1) & EVEN;
    fill_plane(slot.ones, codes, subjects, |codes| !(codes | (codes >> 1 & either)) & EVEN);
    let (words, rest) = codes.as_chunks::<8>();
    let mut any = rest.iter().fold(0, |any, &byte| any | lacking(u64::from(byte)));
    for &word in words {
        any |= lacking(u64::from_le_bytes(word));
    }
    slot.found.has_gaps = any != 0;
    if slot.found.has_gaps {
        fill_plane(slot.gaps, codes, subjects, lacking);
    }
}

/// A word whose odd bits are 0, as half a word of its even bits.
#[inline(always)]
fn even_bits(mut word: u64) -> [u8; 4] {
    word = (word | word >> 1) & 0x3333_3333_3333_3333;
    word = (word | word >> 2) & 0x0F0F_0F0F_0F0F_0F0F;
    word = (word | word >> 4) & 0x00FF_00FF_00FF_00FF;
    word = (word | word >> 8) & 0x0000_FFFF_0000_FFFF;
    ((word | word >> 16) as u32).to_le_bytes()
}

/// The bits that `chosen` marks in each word of codes, less the padding past the last subject.
#[inline(always)]
fn fill_plane(plane: &mut [u64], codes: &[u8], subjects: usize, chosen: impl Fn(u64) -> u64) {
    let ((words, rest), mut last) = (codes.as_chunks::<8>(), [0; 8]);
    last[..rest.len()].copy_from_slice(rest);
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
