//! From the forms in which exposures come to their bits, in one pass that also finds stray values.

use pulp::Arch;

use super::bitmap::{Bitmap, rows_in};
use crate::simd::{narrow_arch, vectorised};
use crate::{Error, Result, Workers};

/// Words in a piece of work: a megabyte of bytes.
const WORK_WORDS: usize = 16_384;
/// Exposures that are packed side by side, when a subject's values lie together.
const SIDE_BY_SIDE: usize = 256;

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

    /// A byte for each of those values: 0, 1, or anything else for anything else.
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
    pub stray: Option<usize>,
}

impl Packed {
    /// Takes note of a value that is neither 0 nor 1.
    fn other(&mut self, subject: usize, value: f64, missing: f64, gaps: &mut [u64]) {
        if value.is_nan() || value == missing {
            gaps[subject / 64] |= 1 << (subject % 64);
            self.has_gaps = true;
        } else {
            self.stray = Some(self.stray.map_or(subject, |first| first.min(subject)));
        }
    }
}

/// Zeros, for the planes of some exposures.
pub struct Room<'a> {
    pub ones: &'a mut [u64],
    pub gaps: &'a mut [u64],
}

pub(super) struct Slot<'a> {
    pub ones: &'a mut [u64],
    pub gaps: &'a mut [u64],
    pub found: Packed,
}

impl<'a> Room<'a> {
    pub(super) fn slots(self, subjects: usize, exposures: usize) -> Result<Vec<Slot<'a>>> {
        let words = subjects.div_ceil(64);
        if words == 0 || self.ones.len() != words * exposures || self.gaps.len() != self.ones.len()
        {
            return Err(Error::Invalid("the room for the bits does not match the exposures"));
        }
        let planes = self.ones.chunks_exact_mut(words).zip(self.gaps.chunks_exact_mut(words));
        Ok(planes.map(|(ones, gaps)| Slot { ones, gaps, found: Packed::default() }).collect())
    }

    /// Calls `pack(exposure, ones, gaps)` for each.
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
                    slot.found = pack(exposure, slot.ones, slot.gaps);
                }
            },
        )?;
        Ok(slots.iter().map(|slot| slot.found).collect())
    }
}

/// Which of 64 bytes are 1, and which are neither that nor 0.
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
    // The product gathers the lowest bit of each byte in its highest.
    let lowest_bits =
        |eight: [u8; 8]| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let word = |flags: [u8; 64]| {
        flags.as_chunks::<8>().0.iter().rev().fold(0, |word, &eight| word << 8 | lowest_bits(eight))
    };
    (word(bytes.map(|byte| u8::from(byte == 1))), word(bytes.map(|byte| u8::from(byte > 1))))
}

/// Fills the words, and tells whether every byte was 0 or 1. It has no branch for each word.
#[inline(always)]
fn are_flags(arch: Arch, bytes: &[[u8; 64]], words: &mut [u64]) -> bool {
    let mut any = [0; 32];
    for (word, bytes) in words.iter_mut().zip(bytes) {
        *word = to_bits(arch, bytes).0;
        (0..32).for_each(|place| any[place] |= bytes[place] | bytes[place + 32]);
    }
    any.iter().fold(0, |all, byte| all | byte) <= 1
}

/// From each exposure's values. NaN and the code `missing` are missing.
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

pub(super) fn pack_column(
    column: Values,
    present: Option<Bitmap>,
    missing: f64,
    (ones, gaps): (&mut [u64], &mut [u64]),
) -> Packed {
    const RUN: usize = 16;
    let (arch, subjects, mut spare) = (narrow_arch(), column.len(), [0; 64 * RUN]);
    let mut found = Packed { has_gaps: present.is_some(), stray: None };
    vectorised(
        #[inline(always)]
        || {
            for (run, words) in ones.chunks_mut(RUN).enumerate() {
                let first = 64 * RUN * run;
                let (whole, rest) =
                    column.bytes(first..subjects.min(first + 64 * RUN), &mut spare).as_chunks();
                if present.is_none() && rest.is_empty() && are_flags(arch, whole, words) {
                    continue;
                }
                let mut last = [0; 64];
                last[..rest.len()].copy_from_slice(rest);
                for (index, word) in words.iter_mut().enumerate() {
                    let (mut others, place);
                    (*word, others) = to_bits(arch, whole.get(index).unwrap_or(&last));
                    if let Some(present) = present {
                        place = RUN * run + index;
                        gaps[place] = !present.word(place) & rows_in(place, subjects);
                        (*word, others) = (*word & !gaps[place], others & !gaps[place]);
                    }
                    while others != 0 {
                        let subject = first + 64 * index + others.trailing_zeros() as usize;
                        found.other(subject, column.at(subject), missing, gaps);
                        others &= others - 1;
                    }
                }
                if found.stray.is_some() {
                    return;
                }
            }
        },
    );
    found
}

/// From each subject's values, eight subjects at a time to a byte an exposure.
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
        let (these, mut spare) = (first..first + slots.len(), [0; SIDE_BY_SIDE]);
        for (word, rows) in
            rows.chunks(64).enumerate().take_while(|(word, _)| !watch.stopped_by(*word))
        {
            let mut eights = [[0_u8; SIDE_BY_SIDE]; 8];
            vectorised(
                #[inline(always)]
                || {
                    for (place, row) in rows.iter().enumerate() {
                        let (bytes, bit, mut all) =
                            (row.bytes(these.clone(), &mut spare), 1 << (place % 8), 0);
                        for (eight, &byte) in eights[place / 8].iter_mut().zip(bytes) {
                            *eight |= if byte == 1 { bit } else { 0 };
                            all |= byte;
                        }
                        for index in (0..if all > 1 { bytes.len() } else { 0 })
                            .filter(|&index| bytes[index] > 1)
                        {
                            let Slot { gaps, found, .. } = &mut slots[index];
                            found.other(64 * word + place, row.at(first + index), missing, gaps);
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
    Ok(slots.iter().map(|slot| slot.found).collect())
}

/// From compressed columns: exposure `j` has the entries from `starts[j]` to the next start.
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
        let mut found = Packed::default();
        for entry in starts[exposure] as usize..starts[exposure + 1] as usize {
            let (subject, value) = (members[entry] as usize, values[entry]);
            if value == 1.0 {
                ones[subject / 64] |= 1 << (subject % 64);
            } else if value != 0.0 {
                found.other(subject, value, missing, gaps);
            }
        }
        found
    })
}
