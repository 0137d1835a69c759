//! Turning some subjects' rows into columns, and back.

use crate::logistic::matrix::Quad;

#[inline(always)]
fn transposed([a, b, c, d]: [Quad; 4]) -> [Quad; 4] {
    [
        [a[0], b[0], c[0], d[0]],
        [a[1], b[1], c[1], d[1]],
        [a[2], b[2], c[2], d[2]],
        [a[3], b[3], c[3], d[3]],
    ]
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
        let mut quads = Vec::with_capacity(width * (length + 1));
        for start in (0..length).step_by(4) {
            let first = quads.len();
            quads.resize(first + 4 * width, [0.0; 4]);
            for (place, columns) in columns.chunks(4).enumerate() {
                let quad = |index: usize| {
                    columns.get(index).map_or([0.0; 4], |x| x[start..start + 4].as_chunks().0[0])
                };
                for (row, quad) in
                    transposed([quad(0), quad(1), quad(2), quad(3)]).into_iter().enumerate()
                {
                    quads[first + row * width + place] = quad;
                }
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

    /// Fills `columns` with the rows at `places`, which must come in whole quads. A column may be
    /// left longer than that.
    #[inline(always)]
    pub fn gather(&self, places: &[u32], columns: &mut Vec<Vec<f64>>) {
        // The rows of a run stay in the nearest cache from their first quad to their last.
        const RUN: usize = 32;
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
                    let quad = |lane: usize| self.quads[places[lane] as usize * self.width + index];
                    [*a, *b, *c, *d] = transposed([quad(0), quad(1), quad(2), quad(3)]);
                }
            }
        }
    }
}
