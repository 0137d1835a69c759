//! The one shape of data: a batch of studies, each a list of 2×2 tables with repeat counts.

use std::borrow::Cow;
use std::ops::Range;

use pulp::Simd;

use crate::simd::{Lanes, MAX_LANES, vectorised};
use crate::table::Table;
use crate::{Error, Result, Watch, Workers};

/// This is twice the subjects that a study may have. Up to it, every count and sum is exact in
/// `f64`.
pub(crate) const LARGEST_COUNT: f64 = 2e12;

/// The size limits of a block of work: enough to sort similar studies into lanes, and few enough to
/// stay in the cache.
const BLOCK_STUDIES: usize = 1024;
const BLOCK_TABLES: usize = 8192;

/// One count for each stratum of each study in turn. If all studies have the same counts, only one
/// study's are stored.
#[derive(Clone, Copy)]
struct Counts<'a> {
    values: &'a [f64],
    row_step: usize,
}

/// A batch of studies that have the same number of strata. Each stratum is a 2×2 table, and its
/// repeats say how many identical strata it stands for, as when matched sets are counted by kind.
#[derive(Clone, Copy)]
pub struct Studies<'a> {
    len: usize,
    strata: usize,
    cells: [Counts<'a>; 4],
    repeats: Option<Counts<'a>>,
}

impl<'a> Studies<'a> {
    /// Returns the batch, after checking its counts.
    ///
    /// `cells` are the exposed and unexposed cases, and then the exposed and unexposed controls.
    /// Each of them, and `repeats`, has `len` × `strata` counts, or `strata` counts that every
    /// study shares.
    pub fn new(
        (len, strata): (usize, usize),
        cells: [&'a [f64]; 4],
        repeats: Option<&'a [f64]>,
    ) -> Result<Self> {
        let valid = |all: bool, count: &f64| all & (*count >= 0.0) & (*count <= LARGEST_COUNT);
        for counts in cells.iter().chain(&repeats) {
            if counts.len() != strata && counts.len() != len * strata {
                return Err(Error::Invalid("the arrays of counts differ in shape"));
            }
            if !vectorised(
                #[inline(always)]
                || counts.iter().fold(true, valid),
            ) {
                return Err(Error::Invalid(
                    "a count is negative, missing or too large; leave an array unchanged \
                     after building data from it",
                ));
            }
        }
        let counts = |values: &'a [f64]| Counts {
            values,
            row_step: if values.len() == strata { 0 } else { strata },
        };
        Ok(Self { len, strata, cells: cells.map(counts), repeats: repeats.map(counts) })
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn strata(&self) -> usize {
        self.strata
    }

    /// Returns an error unless each study is a single table.
    pub(crate) fn require_one_table(&self) -> Result<()> {
        if self.strata == 1 { Ok(()) } else { Err(Error::Invalid("each study must be one table")) }
    }

    /// Returns the tables of one study, with their repeats.
    #[inline(always)]
    pub(crate) fn tables(
        &self,
        row: usize,
    ) -> impl Iterator<Item = (Table, f64)> + Clone + use<'a> {
        let of_row = |counts: Counts<'a>| &counts.values[row * counts.row_step..][..self.strata];
        let [a, b, c, d] = self.cells;
        let a = of_row(a);
        let b = of_row(b);
        let c = of_row(c);
        let d = of_row(d);
        let repeats = self.repeats.map(of_row);
        (0..self.strata).map(move |k| {
            (
                Table { a: a[k], b: b[k], c: c[k], d: d[k] },
                repeats.map_or(1.0, |repeats| repeats[k]),
            )
        })
    }

    /// Returns one stratum of some studies and its repeats, with one study per lane. The last study
    /// fills any spare lanes.
    #[inline(always)]
    pub(crate) fn in_lanes<S: Simd>(
        &self,
        simd: S,
        rows: Range<usize>,
        stratum: usize,
    ) -> (Table<Lanes<S>>, Lanes<S>) {
        #[inline(always)]
        fn gather<S: Simd>(
            simd: S,
            counts: Counts,
            rows: &Range<usize>,
            stratum: usize,
        ) -> Lanes<S> {
            let mut lanes = [0.0; MAX_LANES];
            for (lane, value) in lanes.iter_mut().enumerate().take(Lanes::<S>::COUNT) {
                *value = counts.values
                    [(rows.start + lane).min(rows.end - 1) * counts.row_step + stratum];
            }
            Lanes::load(simd, &lanes)
        }
        let [a, b, c, d] = self.cells;
        let table = Table {
            a: gather(simd, a, &rows, stratum),
            b: gather(simd, b, &rows, stratum),
            c: gather(simd, c, &rows, stratum),
            d: gather(simd, d, &rows, stratum),
        };
        match self.repeats {
            Some(repeats) => (table, gather(simd, repeats, &rows, stratum)),
            None => (table, Lanes::splat(simd, 1.0)),
        }
    }

    /// Returns the tables of one study that have no empty margin, with their repeats.
    #[inline(always)]
    pub(crate) fn informative(&self, row: usize) -> impl Iterator<Item = (Table, f64)> + use<'a> {
        self.tables(row).filter(|(table, repeats)| *repeats > 0.0 && table.is_informative())
    }

    /// Returns the cells of each study's only table, as [`Self::only_table`] defines it. A study
    /// that has no such table gets one without information. If no study has one, the result may be
    /// `None`.
    pub(crate) fn only_tables(&self, rows: Range<usize>) -> Option<[Cow<'a, [f64]>; 4]> {
        if self.repeats.is_none()
            && self.strata == 1
            && self.cells.iter().all(|cell| cell.values.len() == self.len)
        {
            return Some(self.cells.map(|cell| Cow::Borrowed(&cell.values[rows.clone()])));
        }
        let mut cells = None;
        for (place, row) in rows.clone().enumerate() {
            if let Some(table) = self.only_table(row) {
                let cells = cells.get_or_insert_with(|| [(); 4].map(|()| vec![0.0; rows.len()]));
                cells.iter_mut().zip(table.cells()).for_each(|(cell, count)| cell[place] = count);
            }
        }
        cells.map(|cells| cells.map(Cow::Owned))
    }

    /// Returns the study's informative table, if it has only one and that one is not repeated.
    fn only_table(&self, row: usize) -> Option<Table> {
        let mut only = None;
        for (table, repeats) in self.tables(row) {
            if repeats > 0.0
                && table.is_informative()
                && (repeats != 1.0 || only.replace(table).is_some())
            {
                return None;
            }
        }
        only
    }

    /// Returns `N` figures per study, from `work(first_row, block, watch)`.
    pub(crate) fn map_blocks<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(usize, &mut [[f64; N]], &Watch) + Sync,
    ) -> Result<Vec<[f64; N]>> {
        let mut rows = vec![[0.0; N]; self.len()];
        // A short batch is divided too, since each of its few studies may be slow.
        let pieces = if workers.is_alone() { 1 } else { 8 };
        let studies = (BLOCK_TABLES / self.strata.max(1)).min(BLOCK_STUDIES);
        let block_len = studies.clamp(1, (self.len / pieces).max(MAX_LANES));
        workers.fill(&mut rows, block_len, work)?;
        Ok(rows)
    }

    /// Returns `N` figures per study, from `work(row, watch)`.
    pub(crate) fn map<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(usize, &Watch) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        self.map_blocks(workers, |first, block, watch| {
            for (figures, row) in block.iter_mut().zip(first..) {
                if watch.stopped_by(row) {
                    return;
                }
                *figures = work(row, watch);
            }
        })
    }

    /// Returns `N` figures per study, where each study is a single table.
    pub(crate) fn map_tables<const N: usize>(
        &self,
        workers: &Workers,
        work: impl Fn(Table) -> [f64; N] + Sync,
    ) -> Result<Vec<[f64; N]>> {
        self.require_one_table()?;
        self.map(workers, |row, _| {
            self.tables(row).next().map_or([f64::NAN; N], |(table, _)| work(table))
        })
    }
}
