//! Splitting the rows of a wide text file, in which most cells are one or two digits.

/// The codes of cells that hold no number: empty, `NA`, `.`, and any other.
const EMPTY: i8 = -1;
const NOT_AVAILABLE: i8 = -2;
const DOT: i8 = -3;
const OTHER: i8 = -4;

/// Rows are read this many at a time, and then stored by column.
const TILE: usize = 64;

/// What to do with a column.
#[derive(Clone, Copy, PartialEq)]
pub enum Use {
    Skip,
    Digits,
    Text,
}

/// A block's columns of digits, as one byte per cell, and its columns of text.
#[derive(Default)]
pub struct Split {
    pub rows: usize,
    /// For each column of digits in turn, its cells in `stride` places.
    pub digits: Vec<i8>,
    pub stride: usize,
    /// The cells of those columns that have the code `OTHER`: the index among the columns of
    /// digits, the row, and the cell as written.
    pub others: Vec<(usize, usize, Vec<u8>)>,
    /// The columns of text, as rows that each start with a cell `x`, so that none is blank.
    pub text: Vec<u8>,
}

/// Returns where the cell at `start` ends, or None if its quotes are irregular.
#[inline(always)]
fn cell_end(block: &[u8], start: usize, delimiter: u8) -> Option<usize> {
    let mut end = start;
    if *block.get(start)? != b'"' {
        end += block[start..]
            .iter()
            .position(|&byte| byte == delimiter || byte == b'\n' || byte == b'"')?;
        return (block[end] != b'"').then_some(end);
    }
    while *block.get(end)? == b'"' {
        end += memchr::memchr(b'"', &block[end + 1..])? + 2;
    }
    (block[end] == delimiter || block[end] == b'\n').then_some(end)
}

/// Returns the number in a cell if it is written as 0 to 99, and otherwise a negative code.
#[inline(always)]
fn code(cell: &[u8]) -> i8 {
    match *cell {
        [] => EMPTY,
        [unit @ b'0'..=b'9'] => (unit - b'0') as i8,
        [ten @ b'1'..=b'9', unit @ b'0'..=b'9'] => (10 * (ten - b'0') + unit - b'0') as i8,
        [b'N', b'A'] => NOT_AVAILABLE,
        [b'.'] => DOT,
        _ => OTHER,
    }
}

/// Returns the four digits, if the next eight bytes are four cells of one digit each.
#[inline(always)]
fn four_digits(bytes: &[u8], delimiter: u8) -> Option<[i8; 4]> {
    // Each 16 bits hold a cell and its delimiter. After the exclusive or, they are below 10 only
    // for a digit and the delimiter. Adding 6 carries 10 to 15 into the bits that are tested.
    const EACH: u64 = 0x0001_0001_0001_0001;
    let values = u64::from_le_bytes(*bytes.first_chunk()?)
        ^ (u64::from_le_bytes([b'0', delimiter, 0, 0, 0, 0, 0, 0]) * EACH);
    let all_digits = (values | values.wrapping_add(6 * EACH)) & (0xFFF0 * EACH) == 0;
    all_digits.then(|| [0, 16, 32, 48].map(|shift| (values >> shift) as i8))
}

/// Returns the split of a block of whole lines, without the blank ones, or None if a row is
/// irregular in any way or there are no columns.
pub fn split(block: &[u8], delimiter: u8, uses: &[Use]) -> Option<Split> {
    if uses.is_empty() {
        return None;
    }
    let width = uses.iter().filter(|&&used| used == Use::Digits).count();
    // This counts the consecutive columns, from each one on, that have the same use. The last
    // column is never counted.
    let mut alike = vec![0; uses.len()];
    for column in (0..uses.len().saturating_sub(1)).rev() {
        alike[column] = 1 + if uses[column] == uses[column + 1] { alike[column + 1] } else { 0 };
    }
    let stride = memchr::memchr_iter(b'\n', block).count().next_multiple_of(TILE);
    let mut split = Split { digits: vec![EMPTY; width * stride], stride, ..Split::default() };
    let (mut tile, mut at) = (vec![EMPTY; TILE * width], 0);
    while at < block.len() {
        let line = &block[at..at + memchr::memchr(b'\n', &block[at..])?];
        if line.iter().all(|&byte| byte == delimiter || b" \t\"".contains(&byte))
            && line.iter().filter(|&&byte| byte == b'"').count() % 2 == 0
        {
            at += line.len() + 1;
            continue;
        }
        let (row, mut column, mut place) = (&mut tile[split.rows % TILE * width..][..width], 0, 0);
        split.text.push(b'x');
        while column < uses.len() {
            if uses[column] != Use::Text {
                let keep = uses[column] == Use::Digits;
                let last = column + alike[column] / 4 * 4;
                while column < last
                    && let Some(digits) = four_digits(&block[at..], delimiter)
                {
                    if keep {
                        row[place..place + 4].copy_from_slice(&digits);
                        place += 4;
                    }
                    (at, column) = (at + 8, column + 4);
                }
            }
            let end = cell_end(block, at, delimiter)?;
            if (block[end] == b'\n') != (column + 1 == uses.len()) {
                return None;
            }
            let cell = &block[at..end];
            if uses[column] == Use::Text {
                split.text.push(delimiter);
                split.text.extend_from_slice(cell);
            } else if uses[column] == Use::Digits {
                row[place] = code(cell);
                if row[place] == OTHER {
                    split.others.push((place, split.rows, cell.to_vec()));
                }
                place += 1;
            }
            (at, column) = (end + 1, column + 1);
        }
        split.text.push(b'\n');
        split.rows += 1;
        if split.rows.is_multiple_of(TILE) {
            store(&tile, &mut split);
        }
    }
    if !split.rows.is_multiple_of(TILE) {
        store(&tile, &mut split);
    }
    Some(split)
}

/// Stores the last rows read, by column.
fn store(tile: &[i8], split: &mut Split) {
    let (first, width) = ((split.rows - 1) / TILE * TILE, tile.len() / TILE);
    for (place, column) in split.digits.chunks_exact_mut(split.stride).enumerate() {
        for (row, cell) in column[first..first + TILE].iter_mut().enumerate() {
            *cell = tile[row * width + place];
        }
    }
}
