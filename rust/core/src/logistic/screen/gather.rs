//! Turning some subjects' rows into columns, and back.

use pulp::Arch;

use crate::logistic::matrix::Quad;
use crate::simd::narrow_arch;

#[inline(always)]
fn transpose(arch: Arch, from: [&Quad; 4], to: [&mut Quad; 4]) {
    // Unless it is given bytes and vectors, the compiler moves the values one at a time.
    #[cfg(target_arch = "x86_64")]
    if let Arch::V3(pulp::x86::V3 { avx, .. }) = arch {
        use bytemuck::{bytes_of, bytes_of_mut, pod_read_unaligned};
        let load = |index: usize| pod_read_unaligned(bytes_of(from[index]));
        let [a, b, c, d] = [load(0), load(1), load(2), load(3)];
        let (even, odd) = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b));
        let (next_even, next_odd) = (avx._mm256_unpacklo_pd(c, d), avx._mm256_unpackhi_pd(c, d));
        let [a, b, c, d] = to.map(bytes_of_mut);
        a.copy_from_slice(bytes_of(&avx._mm256_permute2f128_pd::<0x20>(even, next_even)));
        b.copy_from_slice(bytes_of(&avx._mm256_permute2f128_pd::<0x20>(odd, next_odd)));
        c.copy_from_slice(bytes_of(&avx._mm256_permute2f128_pd::<0x31>(even, next_even)));
        d.copy_from_slice(bytes_of(&avx._mm256_permute2f128_pd::<0x31>(odd, next_odd)));
        return;
    }
    let _ = arch;
    for (lane, quad) in to.into_iter().enumerate() {
        *quad = [from[0][lane], from[1][lane], from[2][lane], from[3][lane]];
    }
}

/// Each subject's values side by side, so that reading a few subjects touches little memory. A row
/// of zeros follows the last.
pub struct Rows {
    pub quads: Vec<Quad>,
    pub width: usize,
}

impl Rows {
    /// The columns must have whole quads.
    #[inline(always)]
    pub fn new(columns: &[&[f64]]) -> Self {
        let (width, length) = (columns.len().div_ceil(4), columns[0].len());
        let (arch, mut quads) = (narrow_arch(), Vec::with_capacity(width * (length + 1)));
        for start in (0..length).step_by(4) {
            let first = quads.len();
            quads.resize(first + 4 * width, [0.0; 4]);
            for (place, columns) in columns.chunks(4).enumerate() {
                let quad = |index: usize| {
                    columns.get(index).map_or(&[0.0; 4], |x| &x[start..start + 4].as_chunks().0[0])
                };
                let (upper, lower) = quads[first..].split_at_mut(2 * width);
                let ((a, b), (c, d)) = (upper.split_at_mut(width), lower.split_at_mut(width));
                let rows = [&mut a[place], &mut b[place], &mut c[place], &mut d[place]];
                transpose(arch, [quad(0), quad(1), quad(2), quad(3)], rows);
            }
        }
        quads.resize(quads.len() + width, [0.0; 4]);
        Self { quads, width }
    }

    /// Returns the place of the row of zeros.
    pub fn nobody(&self) -> u32 {
        (self.quads.len() / self.width - 1) as u32
    }

    #[inline(always)]
    pub fn row(&self, place: usize) -> &[Quad] {
        &self.quads[place * self.width..][..self.width]
    }

    /// Returns a row and all those after it, so that whole vectors can be read from it.
    #[inline(always)]
    pub fn starting_at(&self, place: u32) -> &[f64] {
        self.quads[place as usize * self.width..].as_flattened()
    }

    /// Fills `columns` with the rows at `places`, which must come in whole quads. A column may be
    /// left longer than that.
    #[inline(always)]
    pub fn gather(&self, places: &[u32], columns: &mut Vec<Vec<f64>>) {
        // The rows of a run stay in the nearest cache from their first quad to their last.
        const RUN: usize = 32;
        let arch = narrow_arch();
        columns.resize(4 * self.width, Vec::new());
        for column in columns.iter_mut().filter(|column| column.len() < places.len()) {
            column.resize(places.len(), 0.0);
        }
        for (start, places) in (0..).step_by(4 * RUN).zip(places.as_chunks::<4>().0.chunks(RUN)) {
            for (index, [a, b, c, d]) in columns.as_chunks_mut().0.iter_mut().enumerate() {
                let [a, b, c, d] =
                    [a, b, c, d].map(|column| column[start..].as_chunks_mut::<4>().0);
                let slots = a.iter_mut().zip(b).zip(c.iter_mut().zip(d));
                for (((a, b), (c, d)), places) in slots.zip(places) {
                    let quad =
                        |lane: usize| &self.quads[places[lane] as usize * self.width + index];
                    transpose(arch, [quad(0), quad(1), quad(2), quad(3)], [a, b, c, d]);
                }
            }
        }
    }
}
