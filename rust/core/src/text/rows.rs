//! Delimited text as people write it, turned into the regular CSV that a quick parser needs.
//!
//! A quote opens a cell only at its start, or after spaces there; elsewhere it is a character. With
//! a space as the delimiter, any run of spaces and tabs separates two cells.

use memchr::{memchr, memchr_iter, memchr2, memchr3};

/// A row that could not be made regular, and is left out.
#[derive(Debug, PartialEq)]
pub struct Odd {
    /// Its place in the block, without the last line feed.
    pub start: usize,
    pub end: usize,
    pub cells: usize,
    /// Whether a quoted cell holds what look like whole rows, as between two stray quotes.
    pub swallows_rows: bool,
}

#[derive(Default)]
pub struct Regular {
    pub text: Vec<u8>,
    /// How much of the block that is. The rest starts with a row whose quote is still open.
    pub used: usize,
    pub odd: Vec<Odd>,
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

    /// Reads the row at `at`, and gives the place of its line feed. None if it does not end.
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

    /// Gives the place after the closing quote.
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

/// The length of the first line, if it is regular as it stands.
fn plain_line(rest: &[u8], delimiter: u8, width: usize) -> Option<usize> {
    // R quotes a row's name, and none of the thousands of numbers that may follow.
    let name = match rest.strip_prefix(b"\"") {
        Some(inside) => {
            let closing = memchr3(b'"', b'\n', delimiter, inside)?;
            inside[closing..].starts_with(&[b'"', delimiter]).then_some(closing + 2)?
        }
        None => 0,
    };
    let end = name + memchr2(b'\n', b'"', &rest[name..])?;
    let delimiters = memchr_iter(delimiter, &rest[..end]).count();
    (rest[end] == b'\n' && delimiters + 1 == width).then_some(end + 1)
}

/// Every row with `width` cells, and quotes only round whole cells.
pub fn regular(block: &[u8], delimiter: u8, width: usize) -> Regular {
    let mut found = Regular { text: Vec::with_capacity(block.len()), ..Regular::default() };
    let mut row = Row::default();
    while found.used < block.len() {
        let start = found.used;
        if delimiter != b' '
            && let Some(length) = plain_line(&block[start..], delimiter, width)
        {
            found.used += length;
            found.text.extend_from_slice(&block[start..found.used]);
            continue;
        }
        let Some(end) = row.read(block, start, delimiter) else { break };
        let swallows_rows = row.swallows_rows(delimiter, width);
        if swallows_rows || !row.fits(delimiter, width) {
            found.odd.push(Odd { start, end, cells: row.ends.len(), swallows_rows });
        } else if !row.bytes.is_empty() {
            row.write(delimiter, width, &mut found.text);
        }
        found.used = end + 1;
    }
    found
}

/// Up to `most` rows as their cells, each with the place where the next row starts.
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
    fn stray_quotes_are_characters_and_an_open_one_waits() {
        let found = regular(b"5'10\", \"a,b\"\n1\n1,2,3\n2,\"open\n", b',', 2);
        assert_eq!(found.text, b"\"5'10\"\"\",\"a,b\"\n1,\n");
        assert_eq!(found.odd, [Odd { start: 15, end: 20, cells: 3, swallows_rows: false }]);
        assert_eq!(found.used, 21);
    }

    #[test]
    fn runs_of_spaces_are_one_and_a_short_row_is_odd() {
        let found = regular(b"  1 \t \"a b\" \n\n2\n", b' ', 2);
        assert_eq!(found.text, b"1 \"a b\"\n");
        assert_eq!(found.odd.len(), 1);
    }
}
