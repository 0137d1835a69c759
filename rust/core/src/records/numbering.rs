//! Numbering ids or codes in order of appearance, so that records can be read a block at a time.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::NOBODY;

/// A whole number below this is found in a table, which is several times quicker than a hash.
const TABLE: i64 = 1 << 24;

/// A whole number and the text of its digits are the same label.
#[derive(Default)]
pub struct Numbering {
    small: Vec<u32>,
    large: FxHashMap<i64, u32>,
    texts: FxHashMap<Box<str>, u32>,
    /// The labels in order, with a NUL after each.
    joined: String,
    count: u32,
}

/// Returns the number that would be written exactly so. There is none for 007 or +7.
fn integer_in(text: &str) -> Option<i64> {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_plain = text == "0" || digits.starts_with(|first| matches!(first, '1'..='9'));
    if is_plain { text.parse().ok() } else { None }
}

impl Numbering {
    pub fn count(&self) -> u32 {
        self.count
    }

    pub fn joined(&self) -> &str {
        &self.joined
    }

    pub fn find_integer(&self, label: i64) -> u32 {
        let number = match label {
            0..TABLE => self.small.get(label as usize),
            _ => self.large.get(&label),
        };
        number.copied().unwrap_or(NOBODY)
    }

    pub fn find_text(&self, label: &str) -> u32 {
        match integer_in(label) {
            Some(integer) => self.find_integer(integer),
            None => self.texts.get(label).copied().unwrap_or(NOBODY),
        }
    }

    pub fn add_integer(&mut self, label: i64) -> u32 {
        let known = self.find_integer(label);
        if known != NOBODY {
            return known;
        }
        let number = self.append(label);
        if (0..TABLE).contains(&label) {
            self.small.resize(self.small.len().max(label as usize + 1), NOBODY);
            self.small[label as usize] = number;
        } else {
            self.large.insert(label, number);
        }
        number
    }

    /// An empty text is missing, and gets no number.
    pub fn add_text(&mut self, label: &str) -> u32 {
        if let Some(integer) = integer_in(label) {
            return self.add_integer(integer);
        }
        if let Some(&known) = self.texts.get(label) {
            return known;
        }
        if label.is_empty() {
            return NOBODY;
        }
        let number = self.append(label);
        self.texts.insert(label.into(), number);
        number
    }

    fn append(&mut self, label: impl std::fmt::Display) -> u32 {
        // Writing to a string cannot fail.
        let _ = write!(self.joined, "{label}\0");
        self.count += 1;
        self.count - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_the_same_label_as_its_digits_and_no_other_spelling() {
        let mut ids = Numbering::default();
        let numbers = [7, -7, 1 << 40, 0].map(|id| ids.add_integer(id));
        assert_eq!(["7", "-7", "1099511627776", "0"].map(|id| ids.add_text(id)), numbers);
        assert_eq!(["007", "+7", "-0", "7.0", ""].map(|id| ids.add_text(id)), [4, 5, 6, 7, NOBODY]);
        assert_eq!([ids.find_text("007"), ids.find_integer(8)], [4, NOBODY]);
    }
}
