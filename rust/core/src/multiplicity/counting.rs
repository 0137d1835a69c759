//! Counting the cases among some subjects in many shuffles at once, with carry-save adders.

use super::shuffles::{Labels, TILE};

/// Each byte, with one of its bits at the bottom of each of eight bytes.
const SPREAD: [u64; 256] = {
    let (mut spread, mut at) = ([0; 256], 0);
    while at < 8 * 256 {
        spread[at / 8] |= ((at / 8) as u64 >> (at % 8) & 1) << (8 * (at % 8));
        at += 1;
    }
    spread
};

/// Adds two rows to one binary digit of the sums, and returns the carry.
#[inline(always)]
fn add_two(digit: &mut Labels, left: &Labels, right: &Labels) -> Labels {
    let mut carry = Labels::default();
    for word in 0..carry.len() {
        let either = left[word] ^ right[word];
        carry[word] = (left[word] & right[word]) | (either & digit[word]);
        digit[word] ^= either;
    }
    carry
}

#[inline(always)]
fn add_one(digits: &mut [Labels], mut row: Labels) {
    for digit in digits {
        row = add_two(digit, &row, &Labels::default());
    }
}

/// Fills `counts` with how many of the subjects are cases in each shuffle of a tile.
#[inline(always)]
pub fn count_cases(rows: &[Labels], subjects: &[u32], counts: &mut [u32; TILE]) {
    let depth = (usize::BITS - subjects.len().leading_zeros()) as usize;
    let (mut digits, (eights, rest)) = ([Labels::default(); 32], subjects.as_chunks::<8>());
    let [mut ones, mut twos, mut fours] = [Labels::default(); 3];
    for eight in eights {
        let row = |index: usize| &rows[eight[index] as usize];
        let pairs = [add_two(&mut ones, row(0), row(1)), add_two(&mut ones, row(2), row(3))];
        let first = add_two(&mut twos, &pairs[0], &pairs[1]);
        let pairs = [add_two(&mut ones, row(4), row(5)), add_two(&mut ones, row(6), row(7))];
        let second = add_two(&mut twos, &pairs[0], &pairs[1]);
        add_one(&mut digits[3..depth], add_two(&mut fours, &first, &second));
    }
    digits[..3].copy_from_slice(&[ones, twos, fours]);
    for &subject in rest {
        add_one(&mut digits[..depth], rows[subject as usize]);
    }

    counts.fill(0);
    for (byte, digits) in digits[..depth].chunks(8).enumerate() {
        let mut sums = [0_u64; TILE / 8];
        for (place, digit) in digits.iter().enumerate() {
            for (sums, word) in sums.as_chunks_mut::<8>().0.iter_mut().zip(digit) {
                for (sum, bits) in sums.iter_mut().zip(word.to_le_bytes()) {
                    *sum |= SPREAD[usize::from(bits)] << place;
                }
            }
        }
        for (counts, sum) in counts.as_chunks_mut::<8>().0.iter_mut().zip(sums) {
            for (count, part) in counts.iter_mut().zip(sum.to_le_bytes()) {
                *count |= u32::from(part) << (8 * byte);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stream::Stream;

    #[test]
    fn the_counts_are_those_of_a_plain_loop() {
        let mut stream = Stream::new(1, 1);
        let rows: Vec<Labels> = (0..700).map(|_| [(); 8].map(|()| stream.next())).collect();
        for number in [0, 1, 7, 8, 15, 16, 699] {
            let mut counts = [9; TILE];
            count_cases(&rows, &(0..number as u32).collect::<Vec<_>>(), &mut counts);
            let plain =
                |at: usize| rows[..number].iter().map(|x| x[at / 64] >> (at % 64) & 1).sum::<u64>();
            assert!((0..TILE).map(plain).eq(counts.map(u64::from)));
        }
    }
}
