//! Delimited text as people write it, turned into the regular CSV that a quick parser needs.
//!
//! A quote opens a cell only at its start, or after spaces there; elsewhere it is a character. With
//! a space as the delimiter, any run of spaces and tabs separates two cells.

use memchr::{memchr, memchr_iter, memchr2, memchr3};

/// A row that could not be made regular, and is left out.
#[derive(Debug, PartialEq)]
pub struct IrregularRow {
    /// Where the row starts and ends in the block, without its last line feed.
    pub start: usize,
    pub end: usize,
    pub cells: usize,
    /// Whether a quoted cell seems to hold whole rows, as happens between two unmatched quotes.
    pub swallows_rows: bool,
}

/// A block's rows in regular form, and the rows that were left out.
#[derive(Default)]
pub struct Regular {
    pub text: Vec<u8>,
    /// How many bytes of the block were read. The remainder starts with a row whose quote is still
    /// open.
    pub used: usize,
    pub irregular: Vec<IrregularRow>,
}

/// One row's cells without their quotes, end to end.
#[derive(Default)]
struct Row {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Row {
    fn cells(&self) -> impl Iterator<Item = &[u8]> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.bytes[start..end])
    }

    /// Reads the row at `at`, and returns the position of its line feed, or None if the row does
    /// not end.
    fn read(&mut self, block: &[u8], mut at: usize, delimiter: u8) -> Option<usize> {
        self.bytes.clear();
        self.ends.clear();
        let spaced = delimiter == b' ';
        let is_space = |byte: u8| byte == b' ' || (spaced && byte == b'\t');
        loop {
            let first = at + block[at..].iter().position(|&byte| !is_space(byte))?;
            if spaced && block[first] == b'\n' {
                return Some(first);
            }
            if block[first] == b'"' {
                at = self.read_quoted(block, first)?;
            } else if spaced {
                at = first;
            }
            let other = if spaced { b'\t' } else { delimiter };
            let end = at + memchr3(delimiter, other, b'\n', &block[at..])?;
            self.bytes.extend_from_slice(&block[at..end]);
            self.ends.push(self.bytes.len());
            if block[end] == b'\n' {
                return Some(end);
            }
            at = end + 1;
        }
    }

    /// Reads a quoted cell, and returns the position after its closing quote.
    fn read_quoted(&mut self, block: &[u8], mut quote: usize) -> Option<usize> {
        loop {
            let closing = quote + 1 + memchr(b'"', &block[quote + 1..])?;
            self.bytes.extend_from_slice(&block[quote + 1..closing]);
            if block.get(closing + 1) != Some(&b'"') {
                return Some(closing + 1);
            }
            self.bytes.push(b'"');
            quote = closing + 1;
        }
    }

    /// Returns whether the row spans several lines, and those lines look like whole rows.
    fn swallows_rows(&self, delimiter: u8, width: usize) -> bool {
        if width <= 2 || memchr(b'\n', &self.bytes).is_none() {
            return false;
        }
        let joined = self.cells().collect::<Vec<_>>().join(&delimiter);
        // A row that is short of cells may have begun on a short line.
        let mut lines =
            joined.split(|&byte| byte == b'\n').skip(usize::from(self.ends.len() < width));
        lines.all(|line| memchr_iter(delimiter, line).count() == width - 1)
    }

    /// Returns whether the row can be given `width` cells, by dropping blank cells or adding empty
    /// ones at its end. With spaces as the delimiter, a short row does not show which cell it
    /// lacks.
    fn fits(&self, delimiter: u8, width: usize) -> bool {
        let short = (1..width).contains(&self.ends.len());
        let blank = |cell: &[u8]| String::from_utf8_lossy(cell).trim().is_empty();
        !(short && delimiter == b' ') && self.cells().skip(width).all(blank)
    }

    fn write(&self, delimiter: u8, width: usize, text: &mut Vec<u8>) {
        let padding = std::iter::repeat(&[][..]);
        for (place, cell) in self.cells().chain(padding).take(width).enumerate() {
            if place > 0 {
                text.push(delimiter);
            }
            if !cell.iter().any(|&byte| byte == delimiter || byte == b'"' || byte == b'\n') {
                text.extend_from_slice(cell);
                continue;
            }
            text.push(b'"');
            for &byte in cell {
                text.extend(std::iter::repeat_n(byte, if byte == b'"' { 2 } else { 1 }));
            }
            text.push(b'"');
        }
        text.push(b'\n');
    }
}

/// Returns the length of the first line, if that line is already regular.
fn regular_line_length(remaining: &[u8], delimiter: u8, width: usize) -> Option<usize> {
    // R quotes a row's name, and none of the thousands of numbers that may follow.
    let name = match remaining.strip_prefix(b"\"") {
        Some(inside) => {
            let closing = memchr3(b'"', b'\n', delimiter, inside)?;
            inside[closing..].starts_with(&[b'"', delimiter]).then_some(closing + 2)?
        }
        None => 0,
    };
    let end = name + memchr2(b'\n', b'"', &remaining[name..])?;
    let delimiters = memchr_iter(delimiter, &remaining[..end]).count();
    (remaining[end] == b'\n' && delimiters + 1 == width).then_some(end + 1)
}

/// Returns the block rewritten so that every row has `width` cells, and quotes enclose only whole
/// cells.
pub fn regular(block: &[u8], delimiter: u8, width: usize) -> Regular {
    let mut rewritten = Regular { text: Vec::with_capacity(block.len()), ..Regular::default() };
    let mut row = Row::default();
    while rewritten.used < block.len() {
        let start = rewritten.used;
        if delimiter != b' '
            && let Some(length) = regular_line_length(&block[start..], delimiter, width)
        {
            rewritten.used += length;
            rewritten.text.extend_from_slice(&block[start..rewritten.used]);
            continue;
        }
        let Some(end) = row.read(block, start, delimiter) else { break };
        let swallows_rows = row.swallows_rows(delimiter, width);
        if swallows_rows || !row.fits(delimiter, width) {
            rewritten.irregular.push(IrregularRow {
                start,
                end,
                cells: row.ends.len(),
                swallows_rows,
            });
        } else if !row.bytes.is_empty() {
            row.write(delimiter, width, &mut rewritten.text);
        }
        rewritten.used = end + 1;
    }
    rewritten
}

/// Returns the cells of up to `most` rows, each with the position where the next row starts.
pub fn first_rows(block: &[u8], delimiter: u8, most: usize) -> Vec<(Vec<String>, usize)> {
    let (mut rows, mut row, mut at) = (Vec::new(), Row::default(), 0);
    while rows.len() < most
        && let Some(end) = row.read(block, at, delimiter)
    {
        at = end + 1;
        rows.push((row.cells().map(|cell| String::from_utf8_lossy(cell).into()).collect(), at));
    }
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_inside_a_cell_are_characters_and_an_open_quote_waits() {
        let rewritten = regular(b"5'10\", \"a,b\"\n1\n1,2,3\n2,\"open\n", b',', 2);
        assert_eq!(rewritten.text, b"\"5'10\"\"\",\"a,b\"\n1,\n");
        assert_eq!(
            rewritten.irregular,
            [IrregularRow { start: 15, end: 20, cells: 3, swallows_rows: false }]
        );
        assert_eq!(rewritten.used, 21);
    }

    #[test]
    fn a_run_of_spaces_is_one_delimiter_and_a_short_row_is_irregular() {
        let rewritten = regular(b"  1 \t \"a b\" \n\n2\n", b' ', 2);
        assert_eq!(rewritten.text, b"1 \"a b\"\n");
        assert_eq!(rewritten.irregular.len(), 1);
    }
}
