//! Packing exposures into bits from each form in which they come, in one pass that also finds
//! invalid values.

use pulp::Arch;

use super::bitmap::{Bitmap, rows_in};
use crate::simd::{narrow_arch, vectorised};
use crate::{Error, Result, Workers};

/// The words in a piece of work, which come from a megabyte of input bytes.
const WORK_WORDS: usize = 16_384;
/// The number of exposures that are packed side by side, when a subject's values are consecutive.
const SIDE_BY_SIDE: usize = 256;

/// How far ahead to fetch a column into the cache, which is one page of memory.
#[cfg(target_arch = "x86_64")]
const PREFETCHED_BYTES: usize = 4096;

/// Numbers of any of the usual types.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    I8(&'a [i8]),
    U8(&'a [u8]),
    I16(&'a [i16]),
    I32(&'a [i32]),
    I64(&'a [i64]),
    F32(&'a [f32]),
    F64(&'a [f64]),
}

macro_rules! of_any_type {
    ($values:expr, $name:ident => $work:expr) => {
        match $values {
            Values::I8($name) => $work,
            Values::U8($name) => $work,
            Values::I16($name) => $work,
            Values::I32($name) => $work,
            Values::I64($name) => $work,
            Values::F32($name) => $work,
            Values::F64($name) => $work,
        }
    };
}

impl<'a> Values<'a> {
    fn len(self) -> usize {
        of_any_type!(self, values => values.len())
    }

    #[allow(clippy::unnecessary_cast)]
    fn at(self, index: usize) -> f64 {
        of_any_type!(self, values => values[index] as f64)
    }

    /// Returns a byte for each value in `range`: 0 for 0, 1 for 1, and a larger byte for any other
    /// value.
    #[inline(always)]
    fn bytes<'b>(self, range: std::ops::Range<usize>, spare: &'b mut [u8]) -> &'b [u8]
    where
        'a: 'b,
    {
        #[inline(always)]
        fn narrow<'b, T: Copy + PartialEq + From<bool>>(
            values: &[T],
            spare: &'b mut [u8],
        ) -> &'b [u8] {
            for (byte, &value) in spare.iter_mut().zip(values) {
                *byte = 2 * u8::from(value != false.into()) - u8::from(value == true.into());
            }
            &spare[..values.len()]
        }
        match self {
            Self::I8(values) => bytemuck::cast_slice(&values[range]),
            Self::U8(values) => &values[range],
            wider => of_any_type!(wider, values => narrow(&values[range], spare)),
        }
    }
}

/// What packing one exposure found.
#[derive(Clone, Copy, Default)]
pub struct Packed {
    pub has_gaps: bool,
    /// The first subject whose value is not 0, 1 or missing. The bits then mean nothing.
    pub first_invalid: Option<usize>,
}

impl Packed {
    /// Records a value that is neither 0 nor 1, as either missing or invalid.
    fn record_other(&mut self, subject: usize, value: f64, missing: f64, gaps: &mut [u64]) {
        if value.is_nan() || value == missing {
            gaps[subject / 64] |= 1 << (subject % 64);
            self.has_gaps = true;
        } else {
            self.first_invalid =
                Some(self.first_invalid.map_or(subject, |first| first.min(subject)));
        }
    }
}

/// Space for the planes of some exposures, which must start as zeros.
pub struct Room<'a> {
    pub ones: &'a mut [u64],
    pub gaps: &'a mut [u64],
}

/// The planes of one exposure, and what packing it found.
pub(super) struct Slot<'a> {
    pub ones: &'a mut [u64],
    pub gaps: &'a mut [u64],
    pub packed: Packed,
}

impl<'a> Room<'a> {
    pub(super) fn slots(self, subjects: usize, exposures: usize) -> Result<Vec<Slot<'a>>> {
        let words = subjects.div_ceil(64);
        if words == 0 || self.ones.len() != words * exposures || self.gaps.len() != self.ones.len()
        {
            return Err(Error::Invalid("the arrays for the bits do not match the exposures"));
        }
        let planes = self.ones.chunks_exact_mut(words).zip(self.gaps.chunks_exact_mut(words));
        Ok(planes.map(|(ones, gaps)| Slot { ones, gaps, packed: Packed::default() }).collect())
    }

    /// Returns the result of `pack(exposure, ones, gaps)` for each exposure.
    pub(super) fn fill(
        self,
        subjects: usize,
        exposures: usize,
        workers: &Workers,
        pack: impl Fn(usize, &mut [u64], &mut [u64]) -> Packed + Sync,
    ) -> Result<Vec<Packed>> {
        let mut slots = self.slots(subjects, exposures)?;
        workers.fill(
            &mut slots,
            WORK_WORDS.div_ceil(subjects.div_ceil(64)),
            |first, slots, _| {
                for (slot, exposure) in slots.iter_mut().zip(first..) {
                    slot.packed = pack(exposure, slot.ones, slot.gaps);
                }
            },
        )?;
        Ok(slots.iter().map(|slot| slot.packed).collect())
    }
}

/// Returns masks of which of 64 bytes are 1, and which are neither 0 nor 1.
#[inline(always)]
fn to_bits(arch: Arch, bytes: &[u8; 64]) -> (u64, u64) {
    #[cfg(target_arch = "x86_64")]
    if let Arch::V3(simd) = arch {
        // The processor's own prefetching stops at the end of each page.
        let ahead = bytes.as_ptr().wrapping_add(PREFETCHED_BYTES).cast();
        simd.sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(ahead);
        let halves: [pulp::u8x32; 2] = bytemuck::cast(*bytes);
        let equal = |half: usize, value| {
            let same = simd.cmp_eq_u8x32(halves[half], simd.splat_u8x32(value));
            u64::from(simd.avx2._mm256_movemask_epi8(pulp::cast(same)) as u32) << (32 * half)
        };
        let ones = equal(0, 1) | equal(1, 1);
        return (ones, !(ones | equal(0, 0) | equal(1, 0)));
    }
    let _ = arch;
    // The product gathers the lowest bit of each byte into its highest byte.
    let lowest_bits =
        |eight: [u8; 8]| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let word = |flags: [u8; 64]| {
        flags.as_chunks::<8>().0.iter().rev().fold(0, |word, &eight| word << 8 | lowest_bits(eight))
    };
    (word(bytes.map(|byte| u8::from(byte == 1))), word(bytes.map(|byte| u8::from(byte > 1))))
}

/// Returns whether every byte was 0 or 1, and fills the words. It needs no branch for each word.
#[inline(always)]
fn are_flags(arch: Arch, bytes: &[[u8; 64]], words: &mut [u64]) -> bool {
    let mut any = [0; 32];
    for (word, bytes) in words.iter_mut().zip(bytes) {
        *word = to_bits(arch, bytes).0;
        (0..32).for_each(|place| any[place] |= bytes[place] | bytes[place + 32]);
    }
    any.iter().fold(0, |combined, byte| combined | byte) <= 1
}

/// Packs one column of values per exposure. NaN and the code `missing` are missing values.
pub fn pack_columns(
    columns: &[Values],
    subjects: usize,
    missing: f64,
    room: Room,
    workers: &Workers,
) -> Result<Vec<Packed>> {
    if columns.iter().any(|column| column.len() != subjects) {
        return Err(Error::Invalid("each exposure needs a value for each subject"));
    }
    room.fill(subjects, columns.len(), workers, |exposure, ones, gaps| {
        pack_column(columns[exposure], None, missing, (ones, gaps))
    })
}

/// Packs one exposure. A subject whose bit in `present` is 0 has no value, whatever `column` holds.
pub(super) fn pack_column(
    column: Values,
    present: Option<Bitmap>,
    missing: f64,
    (ones, gaps): (&mut [u64], &mut [u64]),
) -> Packed {
    const RUN: usize = 16;
    let (arch, subjects, mut spare) = (narrow_arch(), column.len(), [0; 64 * RUN]);
    let mut packed = Packed { has_gaps: present.is_some(), first_invalid: None };
    vectorised(
        #[inline(always)]
        || {
            for (run, words) in ones.chunks_mut(RUN).enumerate() {
                let first = 64 * RUN * run;
                let (chunks, remainder) =
                    column.bytes(first..subjects.min(first + 64 * RUN), &mut spare).as_chunks();
                if present.is_none() && remainder.is_empty() && are_flags(arch, chunks, words) {
                    continue;
                }
                let mut last = [0; 64];
                last[..remainder.len()].copy_from_slice(remainder);
                for (index, word) in words.iter_mut().enumerate() {
                    let mut others;
                    (*word, others) = to_bits(arch, chunks.get(index).unwrap_or(&last));
                    if let Some(present) = present {
                        let place = RUN * run + index;
                        gaps[place] = !present.word(place) & rows_in(place, subjects);
                        (*word, others) = (*word & !gaps[place], others & !gaps[place]);
                    }
                    while others != 0 {
                        let subject = first + 64 * index + others.trailing_zeros() as usize;
                        packed.record_other(subject, column.at(subject), missing, gaps);
                        others &= others - 1;
                    }
                }
                if packed.first_invalid.is_some() {
                    return;
                }
            }
        },
    );
    packed
}

/// Packs one row of values per subject. Eight subjects at a time make one byte for each exposure.
pub fn pack_rows(
    rows: &[Values],
    exposures: usize,
    missing: f64,
    room: Room,
    workers: &Workers,
) -> Result<Vec<Packed>> {
    if rows.iter().any(|row| row.len() != exposures) {
        return Err(Error::Invalid("each subject needs a value for each exposure"));
    }
    let mut slots = room.slots(rows.len(), exposures)?;
    workers.fill(&mut slots, SIDE_BY_SIDE, |first, slots, watch| {
        let (block, mut spare) = (first..first + slots.len(), [0; SIDE_BY_SIDE]);
        for (word, rows) in
            rows.chunks(64).enumerate().take_while(|(word, _)| !watch.stopped_by(*word))
        {
            let mut eights = [[0_u8; SIDE_BY_SIDE]; 8];
            vectorised(
                #[inline(always)]
                || {
                    for (place, row) in rows.iter().enumerate() {
                        let (bytes, bit, mut combined) =
                            (row.bytes(block.clone(), &mut spare), 1 << (place % 8), 0);
                        for (eight, &byte) in eights[place / 8].iter_mut().zip(bytes) {
                            *eight |= if byte == 1 { bit } else { 0 };
                            combined |= byte;
                        }
                        for index in (0..if combined > 1 { bytes.len() } else { 0 })
                            .filter(|&index| bytes[index] > 1)
                        {
                            let Slot { gaps, packed, .. } = &mut slots[index];
                            packed.record_other(
                                64 * word + place,
                                row.at(first + index),
                                missing,
                                gaps,
                            );
                        }
                    }
                },
            );
            for (index, slot) in slots.iter_mut().enumerate() {
                slot.ones[word] =
                    u64::from_le_bytes(std::array::from_fn(|byte| eights[byte][index]));
            }
        }
    })?;
    Ok(slots.iter().map(|slot| slot.packed).collect())
}

/// Packs compressed sparse columns, where exposure `j` has the entries from `starts[j]` to the next
/// start.
pub fn pack_sparse(
    (starts, members, values): (&[i64], &[i64], &[f64]),
    subjects: usize,
    missing: f64,
    room: Room,
    workers: &Workers,
) -> Result<Vec<Packed>> {
    let in_order = starts.is_sorted() && starts.first() == Some(&0);
    if !in_order
        || starts.last() != Some(&(members.len() as i64))
        || values.len() != members.len()
        || members.iter().any(|&member| member as usize >= subjects)
    {
        return Err(Error::Invalid("the sparse matrix is damaged: its indices are out of range"));
    }
    room.fill(subjects, starts.len() - 1, workers, |exposure, ones, gaps| {
        let mut packed = Packed::default();
        for entry in starts[exposure] as usize..starts[exposure + 1] as usize {
            let (subject, value) = (members[entry] as usize, values[entry]);
            if value == 1.0 {
                ones[subject / 64] |= 1 << (subject % 64);
            } else if value != 0.0 {
                packed.record_other(subject, value, missing, gaps);
            }
        }
        packed
    })
}
