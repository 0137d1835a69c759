//! The one shape of data: a batch of studies, each a list of 2×2 tables with repeat counts.

use ndarray::ArrayView2;

use crate::table::Table;
use crate::{Error, Result, Watch, Workers};

/// Twice the subjects that a study may have. Up to here every count and sum is exact in `f64`.
const LARGEST_COUNT: f64 = 2e12;

/// Tables in a block of work: enough to sort into like lanes, few enough to stay in cache.
const BLOCK_TABLES: usize = 1024;

/// Arrays with a row a study and a column a stratum.
#[derive(Clone, Copy)]
pub struct Studies<'a> {
    cells: [ArrayView2<'a, f64>; 4],
    repeats: Option<ArrayView2<'a, f64>>,
}

impl<'a> Studies<'a> {
    /// `cells` are exposed and unexposed cases, then exposed and unexposed controls.
    pub fn new(
        cells: [ArrayView2<'a, f64>; 4],
        repeats: Option<ArrayView2<'a, f64>>,
    ) -> Result<Self> {
        let valid = |all: bool, count: &f64| all & (*count >= 0.0) & (*count <= LARGEST_COUNT);
        for counts in cells.iter().chain(&repeats) {
            if counts.dim() != cells[0].dim() {
                return Err(Error::Invalid("the arrays of counts differ in shape"));
            }
            if !counts.fold(true, valid) {
                return Err(Error::Invalid(
                    "a count is negative, missing or too large; leave an array unchanged \
                     after building data from it",
                ));
            }
        }
        Ok(Self { cells, repeats })
    }

    pub(crate) fn len(&self) -> usize {
        self.cells[0].nrows()
    }

    pub(crate) fn strata(&self) -> usize {
        self.cells[0].ncols()
    }

    #[inline(always)]
    pub(crate) fn stratum(&self, row: usize, stratum: usize) -> (Table, f64) {
        let at = [row, stratum];
        let [a, b, c, d] = &self.cells;
        let table = Table { a: a[at], b: b[at], c: c[at], d: d[at] };
        (table, self.repeats.as_ref().map_or(1.0, |repeats| repeats[at]))
    }

    /// The tables of one study that have no empty margin, with their repeats.
    #[inline(always)]
    pub(crate) fn informative(&self, row: usize) -> impl Iterator<Item = (Table, f64)> + Clone {
        (0..self.strata())
            .map(move |stratum| self.stratum(row, stratum))
            .filter(|(table, repeats)| *repeats > 0.0 && table.is_informative())
    }

    /// `N` figures a study, from `work(first_row, block, watch)`.
    pub(crate) fn map_blocks<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(usize, &mut [[f64; N]], &Watch) + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let mut rows = vec![[0.0; N]; self.len()];
        let block_len = (BLOCK_TABLES / self.strata().max(1)).max(1);
        workers.fill(&mut rows, block_len, work)?;
        Ok(rows)
    }

    /// `N` figures a study, from `work(row, watch)`.
    pub(crate) fn map<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(usize, &Watch) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        self.map_blocks(workers, |first, block, watch| {
            for (figures, row) in block.iter_mut().zip(first..) {
                if row % 32 == 31 && watch.stopped() {
                    return;
                }
                *figures = work(row, watch);
            }
        })
    }

    /// `N` figures a study, where each study is just four counts.
    pub(crate) fn map_tables<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(Table) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        if self.strata() != 1 {
            return Err(Error::Invalid("each study must be one table"));
        }
        self.map(workers, |row, _| work(self.stratum(row, 0).0))
    }
}
