//! Counting each exposure's subjects into the strata of each subgroup.

use std::ops::Range;

use super::genotypes::{Bed, Coding};
use super::kinds::{Kinds, Tallies};
use super::members::{Counted, Members};
use super::planes::{Planes, mask, places, shared};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// With up to this many cells, each gets a mask. With more, walking the bits is always quicker.
const MOST_MASKS: usize = 64;
/// Masking and counting this many words takes as long as walking to one bit.
const WORDS_PER_BIT: usize = 3;
/// The words in a piece of work.
const WORK_WORDS: usize = 16_384;
/// The bits for each cell when a table of doses is packed into a key. Six cells fit in 64 bits.
const CELL_BITS: u32 = 10;

/// What is the same for every exposure. A unit has a cell of cases, and then one of controls.
pub struct Census {
    /// A bit for each subject who is not left out.
    present: Vec<u64>,
    /// Each subject's cell.
    cells: Vec<u32>,
    counts: Option<Vec<f64>>,
    /// The number of people in each cell.
    sizes: Vec<f64>,
    repeats: Vec<f64>,
    /// The units of each subgroup.
    subgroups: Vec<Range<usize>>,
    /// A mask of each cell's subjects, if the cells are few.
    masks: Vec<Vec<u64>>,
    /// Whether equal tables are merged into one row.
    merging: bool,
    kinds: Option<Kinds>,
}

#[derive(Default)]
struct Scratch {
    lists: [Vec<u32>; 2],
    sums: [Vec<f64>; 3],
    tallies: Tallies,
}

impl Census {
    pub fn new(members: Members, merging: bool) -> Result<Self> {
        let Members { case, unit, count, repeats, starts } = members;
        let (subjects, units) = (case.len(), repeats.len());
        if unit.len() != subjects
            || count.is_some_and(|count| count.len() != subjects)
            || unit.iter().any(|&unit| unit >= units as i64)
            || !(starts.is_sorted() && starts.first() == Some(&0) && starts.last() == Some(&units))
            || subjects.max(2 * units) >= u32::MAX as usize - 64
        {
            return Err(Error::Invalid(
                "the data must have fewer than 2^31 rows, and each row must be in a known stratum",
            ));
        }
        // Those who are left out have a cell of their own, after the others.
        let cell = |(&unit, &case): (&i64, &bool)| {
            if unit < 0 { 2 * units as u32 } else { 2 * unit as u32 + u32::from(!case) }
        };
        let cells: Vec<_> = unit.iter().zip(case).map(cell).collect();
        let mut masks = Vec::new();
        let mut sizes = vec![0.0; 2 * units + 1];
        if count.is_none() && 2 * units <= MOST_MASKS {
            masks = vec![vec![0; subjects.div_ceil(64)]; 2 * units + 1];
            for (subject, &cell) in cells.iter().enumerate() {
                masks[cell as usize][subject / 64] |= 1 << (subject % 64);
            }
            masks.pop();
            sizes.iter_mut().zip(&masks).for_each(|(size, mask)| *size = shared(mask, mask) as f64);
        } else {
            for (subject, &cell) in cells.iter().enumerate() {
                sizes[cell as usize] += count.map_or(1.0, |count| count[subject]);
            }
        }
        sizes.pop();
        let subgroups: Vec<_> = starts.windows(2).map(|bounds| bounds[0]..bounds[1]).collect();
        Ok(Self {
            present: mask(subjects, |subject| unit[subject] >= 0),
            kinds: if merging { Kinds::new(members, &sizes, &subgroups) } else { None },
            cells,
            counts: count.map(<[f64]>::to_vec),
            sizes,
            repeats: repeats.to_vec(),
            subgroups,
            masks,
            merging,
        })
    }

    pub fn subjects(&self) -> usize {
        self.cells.len()
    }

    /// Returns the most rows that one exposure can give, in all its subgroups once they are padded.
    /// It is a guide to the size of a block. Where small sets are merged, an exposure with gaps can
    /// give more.
    pub fn most_rows(&self) -> usize {
        let widest = self.subgroups.iter().map(Range::len).max().unwrap_or(0);
        self.subgroups.len()
            * self.kinds.as_ref().map_or(widest, |kinds| widest.min(kinds.without_gaps()))
    }

    /// Returns the tables of every subgroup of the first exposure, then those of the next, and so
    /// on.
    pub fn count(&self, planes: Planes, workers: &Workers) -> Result<Vec<Counted>> {
        self.count_each(planes.len(), workers, |exposure, studies, scratch| {
            vectorised(
                #[inline(always)]
                || self.count_one(planes.ones(exposure), planes.gaps(exposure), studies, scratch),
            )
        })
    }

    /// Returns the same as [`Self::count`] for doses of 0 to 2. A row has the cases at each dose,
    /// the controls at each dose, and the repeats.
    pub fn count_doses(&self, planes: Planes, workers: &Workers) -> Result<Vec<Counted<7>>> {
        self.count_each(planes.len(), workers, |exposure, studies, scratch| {
            vectorised(
                #[inline(always)]
                || self.count_one_dose(planes, exposure, studies, scratch),
            )
        })
    }

    /// Returns the same as [`Self::count`], straight from a file that has the same subjects as this
    /// census.
    pub fn count_genotypes(
        &self,
        bed: &Bed,
        coding: Coding,
        turned: Option<&[bool]>,
        workers: &Workers,
    ) -> Result<Vec<Counted>> {
        bed.counted(
            (coding, turned),
            self.subgroups.len().max(1),
            workers,
            |planes, studies, scratch| {
                vectorised(
                    #[inline(always)]
                    || self.count_one(planes.ones(0), planes.gaps(0), studies, scratch),
                )
            },
        )
    }

    /// Returns the same as [`Self::count_doses`], straight from such a file.
    pub fn count_copies(
        &self,
        bed: &Bed,
        turned: Option<&[bool]>,
        workers: &Workers,
    ) -> Result<Vec<Counted<7>>> {
        bed.counted(
            (Coding::Additive, turned),
            self.subgroups.len().max(1),
            workers,
            |planes, studies, scratch| {
                vectorised(
                    #[inline(always)]
                    || self.count_one_dose(planes, 0, studies, scratch),
                )
            },
        )
    }

    fn count_each<const CELLS: usize>(
        &self,
        exposures: usize,
        workers: &Workers,
        count: impl Fn(usize, &mut [Counted<CELLS>], &mut Scratch) + Sync,
    ) -> Result<Vec<Counted<CELLS>>> {
        let groups = self.subgroups.len().max(1);
        let mut studies = vec![Counted::default(); exposures * groups];
        let block = WORK_WORDS.div_ceil(self.present.len().max(1)) * groups;
        workers.fill(&mut studies, block, |first, studies, _| {
            let mut scratch = Scratch::default();
            for (studies, exposure) in studies.chunks_mut(groups).zip(first / groups..) {
                count(exposure, studies, &mut scratch);
            }
        })?;
        Ok(studies)
    }

    #[inline(always)]
    fn count_one_dose(
        &self,
        planes: Planes,
        exposure: usize,
        studies: &mut [Counted<7>],
        scratch: &mut Scratch,
    ) {
        let Scratch { lists: [list, _], sums: [ones, lacking, twos], .. } = scratch;
        if let Some(gaps) = planes.gaps(exposure) {
            self.count_gaps(gaps, studies, list);
        }
        self.sum_by_cell(Some(planes.ones(exposure)), ones, list);
        self.sum_by_cell(planes.twos(exposure), twos, list);
        self.sum_by_cell(planes.gaps(exposure), lacking, list);
        let zeros = |cell: usize| self.sizes[cell] - lacking[cell] - ones[cell] - twos[cell];
        let row = |unit: usize| {
            let (a, c) = (2 * unit, 2 * unit + 1);
            [zeros(a), ones[a], twos[a], zeros(c), ones[c], twos[c], self.repeats[unit]]
        };
        for (study, units) in studies.iter_mut().zip(&self.subgroups) {
            if !self.merging {
                study.rows = units.clone().map(row).collect();
                continue;
            }
            // Small sets are of few kinds, which a hash map finds sooner than a sort would.
            let mut places = rustc_hash::FxHashMap::default();
            for row in units.clone().map(row) {
                if row[..6].iter().any(|&cell| cell >= f64::from(1 << CELL_BITS)) {
                    study.rows.push(row);
                    continue;
                }
                let kind =
                    row[..6].iter().fold(0_u64, |kind, &cell| kind << CELL_BITS | cell as u64);
                let place = *places.entry(kind).or_insert(study.rows.len());
                match study.rows.get_mut(place) {
                    Some(known) => known[6] += row[6],
                    None => study.rows.push(row),
                }
            }
            merge(&mut study.rows);
        }
    }

    #[inline(always)]
    fn count_one(
        &self,
        ones: &[u64],
        gaps: Option<&[u64]>,
        studies: &mut [Counted],
        scratch: &mut Scratch,
    ) {
        let Scratch { lists: [list, gap_list], sums: [exposed, lacking, _], tallies } = scratch;
        if let Some(gaps) = gaps {
            self.count_gaps(gaps, studies, gap_list);
        }
        if let Some(kinds) = &self.kinds {
            if gaps.is_some() || !kinds.count_quickly(ones, studies, tallies) {
                let lacking = gaps.map_or(&[][..], |gaps| places(gaps, &self.present, gap_list));
                kinds.count(places(ones, &self.present, list), lacking, studies, tallies);
            }
            let mut all_merged = true;
            for (study, units) in studies.iter_mut().zip(&self.subgroups) {
                merge(&mut study.rows);
                all_merged &= study.rows.len() < units.len() || units.is_empty();
            }
            if all_merged {
                return;
            }
        }
        self.sum_by_cell(Some(ones), exposed, list);
        self.sum_by_cell(gaps, lacking, list);
        for (study, units) in studies.iter_mut().zip(&self.subgroups) {
            let row = |unit: usize| {
                let [a, c] = [exposed[2 * unit], exposed[2 * unit + 1]];
                let known = |cell: usize| self.sizes[cell] - lacking[cell];
                [a, known(2 * unit) - a, c, known(2 * unit + 1) - c, self.repeats[unit]]
            };
            study.rows = units.clone().map(row).collect();
            if self.merging {
                let mut merged = study.rows.clone();
                merge(&mut merged);
                // Strata that are all different keep their order, which some options rely on.
                if merged.len() < study.rows.len() {
                    study.rows = merged;
                }
            }
        }
    }

    /// Sets each subgroup's number of subjects who have no value.
    #[inline(always)]
    fn count_gaps<const CELLS: usize>(
        &self,
        gaps: &[u64],
        studies: &mut [Counted<CELLS>],
        list: &mut Vec<u32>,
    ) {
        if let [only] = studies {
            only.gaps = shared(gaps, &self.present);
            return;
        }
        for &subject in places(gaps, &self.present, list) {
            let unit = self.cells[subject as usize] as usize / 2;
            studies[self.subgroups.partition_point(|units| units.end <= unit)].gaps += 1;
        }
    }

    /// Fills `sums` with how many people of each cell have their bit set.
    #[inline(always)]
    fn sum_by_cell(&self, bits: Option<&[u64]>, sums: &mut Vec<f64>, list: &mut Vec<u32>) {
        sums.clear();
        sums.resize(self.sizes.len(), 0.0);
        let Some(bits) = bits else { return };
        let masking = self.masks.len() * bits.len();
        if masking > 0
            && (self.masks.len() <= 4
                || masking < WORDS_PER_BIT * (shared(bits, bits) + bits.len()))
        {
            for (sum, mask) in sums.iter_mut().zip(&self.masks) {
                *sum = shared(bits, mask) as f64;
            }
            return;
        }
        for &subject in places(bits, &self.present, list) {
            let subject = subject as usize;
            sums[self.cells[subject] as usize] +=
                self.counts.as_ref().map_or(1.0, |counts| counts[subject]);
        }
    }
}

/// Sorts the rows and merges equal tables, so that a million matched sets become a dozen rows.
fn merge<const CELLS: usize>(rows: &mut Vec<[f64; CELLS]>) {
    let key = |row: &[f64; CELLS]| -> [u64; CELLS] {
        std::array::from_fn(|cell| if cell + 1 < CELLS { row[cell].to_bits() } else { 0 })
    };
    rows.sort_unstable_by_key(key);
    rows.dedup_by(|next, kept| {
        let same = key(next) == key(kept);
        kept[CELLS - 1] += if same { next[CELLS - 1] } else { 0.0 };
        same
    });
}
