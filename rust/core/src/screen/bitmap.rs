//! Arrow's bits, which say who has a value, and hold truth values.

/// A bit a row, from the bit at an offset.
#[derive(Clone, Copy)]
pub struct Bitmap<'a>(pub &'a [u8], pub usize);

impl Bitmap<'_> {
    /// The bits of 64 rows, with zeros past the end of its bytes.
    #[inline(always)]
    pub(super) fn word(self, index: usize) -> u64 {
        let (rest, mut bytes) = (self.0.get(self.1 / 8 + 8 * index..).unwrap_or(&[]), [0; 16]);
        match rest.first_chunk() {
            Some(whole) => bytes = *whole,
            None => bytes[..rest.len()].copy_from_slice(rest),
        }
        (u128::from_le_bytes(bytes) >> (self.1 % 8)) as u64
    }
}

/// The bits of a word that stand for subjects.
#[inline(always)]
pub(super) fn rows_in(index: usize, subjects: usize) -> u64 {
    u64::MAX >> (64 * (index + 1)).saturating_sub(subjects)
}
