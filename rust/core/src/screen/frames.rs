//! Packing a frame's columns into bits, from Arrow's layout. A column may hold numbers, booleans,
//! or text with at most two distinct words.

use super::bitmap::{Bitmap, rows_in};
use super::pack::{Packed, Room, Values, pack_column};
use crate::simd::vectorised;
use crate::{Result, Workers};

/// The length in bytes of the longest word that an Arrow string view holds inline.
const LONGEST: usize = 12;
/// The key of any longer word.
const LONG: u128 = u128::MAX;
/// Stands for a word that has not occurred yet. It is the key of no text.
const UNSEEN: u128 = LONG - 1;
/// The number of cells in a piece of work.
const WORK_CELLS: usize = 1 << 20;
/// The result for a column that cannot be packed. It blames the first subject, whatever the cause.
const UNUSABLE: Packed = Packed { has_gaps: false, first_invalid: Some(0) };

#[derive(Clone, Copy)]
pub enum Cells<'a> {
    Numbers(Values<'a>),
    Truths(Bitmap<'a>),
    /// Each view starts with its length in four bytes. A short text follows inline, padded with
    /// zeros.
    Views(&'a [[u8; 16]]),
    /// Where each text starts among the bytes, with the end last.
    Texts(&'a [i32], &'a [u8]),
    /// The same with 64-bit positions.
    LongTexts(&'a [i64], &'a [u8]),
    /// A type that cannot be packed.
    Other,
}

#[derive(Clone, Copy)]
pub struct FrameColumn<'a> {
    pub cells: Cells<'a>,
    /// Which rows have a value, or None if every row does.
    pub present: Option<Bitmap<'a>>,
}

/// Returns the text from `start` to `end` in the form in which a view would hold it.
#[inline(always)]
fn key(bytes: &[u8], start: usize, end: usize) -> u128 {
    let length = end.wrapping_sub(start);
    let text = match bytes.get(start..).and_then(|remaining| remaining.first_chunk()) {
        _ if length > LONGEST => return LONG,
        Some(&chunk) => u128::from_le_bytes(chunk) & ((1 << (8 * length)) - 1),
        None => bytes.get(start..end).map_or(LONG, |text| {
            text.iter().rev().fold(0, |key, &byte| key << 8 | u128::from(byte))
        }),
    };
    text << 32 | length as u128
}

/// Packs a column of text. The second word that occurs becomes 1, and a third word is invalid. An
/// empty text is missing.
#[inline(always)]
fn pack_words(
    key_of: impl Fn(usize) -> u128,
    present: Option<Bitmap>,
    subjects: usize,
    (ones, gaps): (&mut [u64], &mut [u64]),
    words: &mut Vec<u128>,
) -> Packed {
    let mut packed = Packed::default();
    for (index, (ones, gaps)) in ones.iter_mut().zip(gaps).enumerate() {
        let (rows, first) = (rows_in(index, subjects), 64 * index);
        let known = present.map_or(rows, |present| present.word(index) & rows);
        let (mut lacking, mut alike) = (rows & !known, [0, 0]);
        let [first_key, second_key] =
            [0, 1].map(|place| words.get(place).copied().unwrap_or(UNSEEN));
        for bit in 0..rows.count_ones() as usize {
            let key = key_of(first + bit);
            alike[0] |= u64::from(key == first_key) << bit;
            alike[1] |= u64::from(key == second_key) << bit;
        }
        let mut others = known & !(alike[0] | alike[1]);
        while others != 0 {
            let (bit, key) =
                (others & others.wrapping_neg(), key_of(first + others.trailing_zeros() as usize));
            if key == 0 {
                lacking |= bit;
            } else if !words.contains(&key) {
                if words.len() == 2 || key as u32 as usize > LONGEST {
                    return UNUSABLE;
                }
                words.push(key);
            }
            alike[1] |= if words.get(1) == Some(&key) { bit } else { 0 };
            others ^= bit;
        }
        *ones = alike[1] & known;
        if lacking != 0 {
            (*gaps, packed.has_gaps) = (lacking, true);
        }
    }
    Packed { first_invalid: words.is_empty().then_some(0), ..packed }
}

/// Returns what packing each column found, with its words in the order of their first occurrence if
/// it holds text.
pub fn pack_frame(
    columns: &[FrameColumn],
    subjects: usize,
    room: Room,
    workers: &Workers,
) -> Result<Vec<(Packed, Vec<String>)>> {
    let slots = room.slots(subjects, columns.len())?;
    let mut slots: Vec<_> = slots.into_iter().map(|slot| (slot, Vec::new())).collect();
    workers.fill(&mut slots, WORK_CELLS / subjects + 1, |first, slots, _| {
        for ((slot, words), &FrameColumn { cells, present }) in
            slots.iter_mut().zip(&columns[first..])
        {
            let planes = (&mut *slot.ones, &mut *slot.gaps);
            slot.packed = match cells {
                Cells::Numbers(values) => pack_column(values, present, f64::NAN, planes),
                Cells::Truths(truths) => pack_truths(truths, present, subjects, planes),
                Cells::Views(views) => vectorised(
                    #[inline(always)]
                    || {
                        pack_words(
                            |row| u128::from_le_bytes(views[row]),
                            present,
                            subjects,
                            planes,
                            words,
                        )
                    },
                ),
                Cells::Texts(ends, bytes) => {
                    let key_of =
                        |row: usize| key(bytes, ends[row] as usize, ends[row + 1] as usize);
                    pack_words(key_of, present, subjects, planes, words)
                }
                Cells::LongTexts(ends, bytes) => {
                    let key_of =
                        |row: usize| key(bytes, ends[row] as usize, ends[row + 1] as usize);
                    pack_words(key_of, present, subjects, planes, words)
                }
                Cells::Other => UNUSABLE,
            };
        }
    })?;
    let text = |key: &u128| {
        String::from_utf8_lossy(&key.to_le_bytes()[4..][..*key as u32 as usize]).into_owned()
    };
    Ok(slots.iter().map(|(slot, words)| (slot.packed, words.iter().map(text).collect())).collect())
}

fn pack_truths(
    truths: Bitmap,
    present: Option<Bitmap>,
    subjects: usize,
    (ones, gaps): (&mut [u64], &mut [u64]),
) -> Packed {
    for (index, (ones, gaps)) in ones.iter_mut().zip(gaps).enumerate() {
        *ones = truths.word(index) & rows_in(index, subjects);
        if let Some(present) = present {
            *gaps = !present.word(index) & rows_in(index, subjects);
            *ones &= !*gaps;
        }
    }
    Packed { has_gaps: present.is_some(), first_invalid: None }
}
