//! Ranking texts, so that millions of labels become codes at the speed of a sort of integers.

use std::borrow::Cow;

use crate::{Error, Result, Watch, Workers};

/// Texts are sorted as 128-bit entries. Each holds this many bytes of a text, and has the text's
/// index in its lowest 32 bits.
const CHUNK: usize = 12;
/// The temporary code of a text that is the same as the one before it.
const AS_BEFORE: i64 = -2;

/// Each text's place among the distinct ones, in the order of their characters.
pub struct Ranks {
    /// Each text's code, which is -1 for a text that is skipped.
    pub codes: Vec<i64>,
    /// For each code, the index of one text that has it.
    pub examples: Vec<i64>,
}

/// Texts laid end to end, each followed by a NUL.
struct Texts<'a> {
    bytes: &'a [u8],
    starts: Vec<usize>,
}

impl<'a> Texts<'a> {
    fn new(bytes: &'a [u8]) -> Self {
        let mut starts = Vec::with_capacity(memchr::memchr_iter(0, bytes).count() + 1);
        starts.push(0);
        starts.extend(memchr::memchr_iter(0, bytes).map(|end| end + 1));
        Self { bytes, starts }
    }

    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    fn get(&self, index: usize) -> &'a [u8] {
        &self.bytes[self.starts[index]..self.starts[index + 1] - 1]
    }

    /// Returns a number that sorts as the text does from `depth` on, for [`CHUNK`] bytes.
    #[inline(always)]
    fn entry(&self, index: usize, depth: usize) -> u128 {
        let start = self.starts[index] + depth;
        let length = (self.starts[index + 1] - 1 - start).min(CHUNK);
        let window = self.bytes[start..].first_chunk().copied().unwrap_or_else(|| {
            std::array::from_fn(|i| self.bytes.get(start + i).copied().unwrap_or(0))
        });
        u128::from_be_bytes(window) & !(u128::MAX >> (8 * length)) | index as u128
    }

    /// Returns the number of bytes that are the same at the start of every text.
    fn shared_prefix(&self) -> usize {
        (0..self.len())
            .map(|index| self.get(index))
            .reduce(|shared, text| {
                &shared[..shared.iter().zip(text).take_while(|(left, right)| left == right).count()]
            })
            .map_or(0, <[u8]>::len)
    }
}

fn index_of(entry: u128) -> usize {
    entry as u32 as usize
}

/// Sorts by one chunk, and then sorts each run of equal chunks by the next. It calls `on_group`
/// with each group of equal texts, in order.
fn sort(
    texts: &Texts,
    entries: &mut [u128],
    depth: usize,
    watch: &Watch,
    mut on_group: impl FnMut(&[u128]),
) {
    entries.sort_unstable_by_key(|entry| entry >> 32);
    let (mut waiting, mut steps) = (vec![(entries, depth)], 0);
    while let Some((sorted, depth)) = waiting.pop() {
        let Some(&first) = sorted.first() else { continue };
        steps += 1;
        if steps % 1024 == 0 && watch.stopped() {
            return;
        }
        let equal = sorted.iter().take_while(|&&entry| entry >> 32 == first >> 32).count();
        let (run, remaining) = sorted.split_at_mut(equal);
        waiting.push((remaining, depth));
        let ended = (first >> 32) as u8 == 0;
        if ended || equal == 1 {
            on_group(run);
        } else {
            run.iter_mut().for_each(|entry| *entry = texts.entry(index_of(*entry), depth + CHUNK));
            run.sort_unstable_by_key(|entry| entry >> 32);
            waiting.push((run, depth + CHUNK));
        }
    }
}

/// Returns the ranks of the texts in `joined`, which has a NUL after each. Texts equal to one of
/// `skipped` get no rank.
pub fn rank(joined: &str, skipped: &[&str], workers: &Workers) -> Result<Ranks> {
    let texts = Texts::new(joined.as_bytes());
    if texts.len() > u32::MAX as usize {
        return Err(Error::Invalid("a column of text may have at most 4 billion rows"));
    }
    let longest_skipped = skipped.iter().map(|word| word.len()).max().unwrap_or(0);
    let could_skip: [bool; 256] = std::array::from_fn(|byte| {
        skipped.iter().any(|word| usize::from(word.bytes().next().unwrap_or(0)) == byte)
    });
    let is_skipped = |text: &[u8]| {
        text.len() <= longest_skipped
            && could_skip[usize::from(text.first().copied().unwrap_or(0))]
            && skipped.iter().any(|word| word.as_bytes() == text)
    };
    // The texts may be in order already. The distinct spellings of a column mostly are, when they
    // are ranked again without regard to case.
    let rises = |index: usize| index == 0 || texts.get(index - 1) < texts.get(index);
    if (0..texts.len()).all(|index| rises(index) && !is_skipped(texts.get(index))) {
        let codes: Vec<_> = (0..texts.len() as i64).collect();
        return Ok(Ranks { examples: codes.clone(), codes });
    }
    workers.alone(|watch| {
        let (depth, mut codes) = (texts.shared_prefix(), vec![-1; texts.len()]);
        let mut entries = Vec::with_capacity(texts.len());
        for (index, code) in codes.iter_mut().enumerate() {
            let text = texts.get(index);
            // The members of a set are mostly consecutive, and only one of them needs to be sorted.
            if index > 0 && text == texts.get(index - 1) {
                *code = AS_BEFORE;
            } else if !is_skipped(text) {
                entries.push(texts.entry(index, depth));
            }
        }
        let mut examples = Vec::new();
        sort(&texts, &mut entries, depth, watch, |equal| {
            equal.iter().for_each(|&entry| codes[index_of(entry)] = examples.len() as i64);
            examples.push(index_of(equal[0]) as i64);
        });
        for index in 1..codes.len() {
            if codes[index] == AS_BEFORE {
                codes[index] = codes[index - 1];
            }
        }
        Ranks { codes, examples }
    })
}

/// Returns the texts at `rows`, joined in the same way.
pub fn gathered(joined: &str, rows: &[i64]) -> Result<String> {
    let starts = Texts::new(joined.as_bytes()).starts;
    let text = |&row: &i64| match starts.get(row as usize..).and_then(<[usize]>::first_chunk) {
        Some(&[start, end]) => Ok(&joined[start..end]),
        None => Err(Error::Invalid("the index of a text is out of range")),
    };
    rows.iter().map(text).collect()
}

/// Returns each text of `joined` with no space at its ends, and one ordinary space between its
/// words.
pub fn tidied(joined: &str) -> Cow<'_, str> {
    let needs_no_change = |byte: u8| byte == 0 || byte.is_ascii_graphic();
    if joined.bytes().fold(true, |all, byte| all & needs_no_change(byte)) {
        return Cow::Borrowed(joined);
    }
    // Python also treats the four separator characters of ASCII as spaces.
    let is_space = |c: char| c.is_whitespace() || ('\x1c'..='\x1f').contains(&c);
    let (mut tidy, mut in_text, mut gap) = (String::with_capacity(joined.len()), false, false);
    for character in joined.chars() {
        if is_space(character) {
            gap = in_text;
            continue;
        }
        in_text = character != '\0';
        if gap && in_text {
            tidy.push(' ');
        }
        tidy.push(character);
        gap = false;
    }
    Cow::Owned(tidy)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn ranks_equal_those_of_a_plain_sort(
            texts in prop::collection::vec("(set-0000000000)?(a{11})?[abé]{0,3}", 0..60)
        ) {
            let joined: String = texts.iter().map(|text| format!("{text}\0")).collect();
            let ranks = rank(&joined, &["", "ab"], &Workers::new(1)).unwrap();
            let mut distinct: Vec<_> =
                texts.iter().filter(|text| !text.is_empty() && *text != "ab").collect();
            distinct.sort();
            distinct.dedup();
            let place = |text| distinct.binary_search(&text).map_or(-1, |place| place as i64);
            prop_assert_eq!(ranks.codes, texts.iter().map(place).collect::<Vec<_>>());
            let examples: Vec<_> = ranks.examples.iter().map(|&row| &texts[row as usize]).collect();
            prop_assert_eq!(&examples, &distinct);
            let in_order: String = distinct.iter().map(|text| format!("{text}\0")).collect();
            let again = rank(&in_order, &[], &Workers::new(1)).unwrap();
            prop_assert_eq!(again.codes, (0..distinct.len() as i64).collect::<Vec<_>>());
        }
    }

    #[test]
    fn spaces_are_tidied_within_each_text() {
        assert_eq!(tidied(" a \t b\u{a0}\0 \0c\0"), "a b\0\0c\0");
    }
}
