//! Arrow's bitmaps, which show who has a value, and also hold booleans.

/// One bit per row: the bytes, and the offset of the first row's bit.
#[derive(Clone, Copy)]
pub struct Bitmap<'a>(pub &'a [u8], pub usize);

impl Bitmap<'_> {
    /// Returns the bits of 64 rows, with zeros past the end of the bytes.
    #[inline(always)]
    pub(super) fn word(self, index: usize) -> u64 {
        let (remaining, mut bytes) = (self.0.get(self.1 / 8 + 8 * index..).unwrap_or(&[]), [0; 16]);
        match remaining.first_chunk() {
            Some(chunk) => bytes = *chunk,
            None => bytes[..remaining.len()].copy_from_slice(remaining),
        }
        (u128::from_le_bytes(bytes) >> (self.1 % 8)) as u64
    }
}

/// Returns a mask of the bits that stand for subjects in the word at `index`.
#[inline(always)]
pub(super) fn rows_in(index: usize, subjects: usize) -> u64 {
    u64::MAX >> (64 * (index + 1)).saturating_sub(subjects)
}
