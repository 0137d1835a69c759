//! Arranging studies of one table in SIMD lanes, with similar sizes together.

use pulp::{Simd, WithSimd};

use crate::simd::{Lanes, MAX_LANES, Real, arch_for};
use crate::table::Table;
use crate::{Studies, Watch};

/// A calculation of `N` figures from the tables in the lanes.
pub trait Kernel<const N: usize> {
    /// Returns a measure of a table's cost, or 0 if no lane should take it. Any other size must be
    /// at least 2^-7, or [`roughly_sorted`] might not tell it from 0.
    fn size(&self, table: Table) -> f64;
    /// Returns the figures of one table per lane. `scratch` is memory that the calls share.
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; N];
}

/// Only tables above this size take long enough to be worth interrupting.
const SLOW_SIZE: f32 = 1e6;
/// The low bits of a sort key, which hold a table's place in its block. The high bits are those of
/// its size as an `f32`, and positive floats sort as their bits do.
const PLACE: u32 = 0xFFFF;

/// Fills `block` for the studies that are one informative table, and returns the others' places.
pub fn fill_block<K: Kernel<N>, const N: usize>(
    studies: &Studies,
    (first, block, watch): (usize, &mut [[f64; N]], &Watch),
    kernel: &K,
) -> Vec<usize> {
    match studies.only_tables(first..first + block.len()) {
        Some(cells) => {
            let cells = cells.each_ref().map(|cell| &**cell);
            arch_for(block.len()).dispatch(Lineup { kernel, cells, block, watch })
        }
        None => (0..block.len()).collect(),
    }
}

struct Lineup<'a, K, const N: usize> {
    kernel: &'a K,
    cells: [&'a [f64]; 4],
    block: &'a mut [[f64; N]],
    watch: &'a Watch<'a>,
}

/// Returns the tables of `keys`. The last table fills any spare lanes.
#[inline(always)]
fn gather<S: Simd>(simd: S, cells: [&[f64]; 4], keys: &[u32]) -> Table<Lanes<S>> {
    let mut lanes = [[0.0; MAX_LANES]; 4];
    for lane in 0..Lanes::<S>::COUNT {
        let place = (keys[lane.min(keys.len() - 1)] & PLACE) as usize;
        for (lanes, cell) in lanes.iter_mut().zip(cells) {
            lanes[lane] = cell[place];
        }
    }
    Table {
        a: Lanes::load(simd, &lanes[0]),
        b: Lanes::load(simd, &lanes[1]),
        c: Lanes::load(simd, &lanes[2]),
        d: Lanes::load(simd, &lanes[3]),
    }
}

impl<K: Kernel<N>, const N: usize> WithSimd for Lineup<'_, K, N> {
    /// The places of the studies that no lane took.
    type Output = Vec<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<usize> {
        let Self { kernel, cells, block, watch } = self;
        let [a, b, c, d] = cells;
        let mut keys = vec![0; block.len()];
        for (place, ((((key, &a), &b), &c), &d)) in
            (0..).zip(keys.iter_mut().zip(a).zip(b).zip(c).zip(d))
        {
            let table = Table { a, b, c, d };
            let size = kernel.size(table).replace(!table.is_informative(), 0.0);
            *key = ((size as f32).to_bits() & !PLACE) | place;
        }
        // The longest window in a group sets its cost, so similar sizes go together.
        let keys = roughly_sorted(keys);
        let (skipped, keys) = keys.split_at(keys.partition_point(|&key| key <= PLACE));

        let mut scratch = Vec::new();
        for group in keys.chunks(Lanes::<S>::COUNT) {
            if f32::from_bits(group[group.len() - 1]) > SLOW_SIZE && watch.stopped() {
                break;
            }
            let figures = kernel.run(gather(simd, cells, group), &mut scratch);
            for (lane, key) in group.iter().enumerate() {
                for (out, figure) in block[(key & PLACE) as usize].iter_mut().zip(&figures) {
                    *out = figure.values()[lane];
                }
            }
        }
        skipped.iter().map(|&place| place as usize).collect()
    }
}

/// Returns the keys in order of size to within a sixteenth. It sorts by counting, which is quicker
/// than comparing.
fn roughly_sorted(mut keys: Vec<u32>) -> Vec<u32> {
    // The exponent and four bits of the mantissa, for sizes from 2^-8 to 2^56.
    const CLASSES: usize = 1024;
    if keys.len() <= 4 * MAX_LANES {
        keys.sort_unstable();
        return keys;
    }
    let class = |key: u32| ((key >> 19).saturating_sub((127 - 8) << 4) as usize).min(CLASSES - 1);
    let mut starts = [0_u16; CLASSES];
    keys.iter().for_each(|&key| starts[class(key)] += 1);
    starts.iter_mut().fold(0, |before, start| before + std::mem::replace(start, before));
    let mut sorted = vec![0; keys.len()];
    for key in keys {
        let start = &mut starts[class(key)];
        sorted[usize::from(*start)] = key;
        *start += 1;
    }
    sorted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rough_sort_keeps_every_key_and_puts_those_of_size_0_first() {
        let size = |place: u32| {
            if place.is_multiple_of(7) { 0.0 } else { 1.2_f32.powi((place % 97) as i32) / 9.0 }
        };
        let mut keys: Vec<_> =
            (0..500).map(|place| (size(place).to_bits() & !PLACE) | place).collect();
        let sorted = roughly_sorted(keys.clone());
        keys.sort_unstable();
        assert_eq!(sorted, keys);
    }
}
