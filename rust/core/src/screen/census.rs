//! Counting each exposure's subjects into the strata of each subgroup.

use std::ops::Range;

use super::kinds::{Kinds, Tallies};
use super::planes::{Planes, mask, places};
use crate::simd::vectorised;
use crate::{Error, Result, Workers};

/// Up to this many cells each get a mask. Past it, walking the bits is always quicker.
const MOST_MASKS: usize = 64;
/// Masking and counting this many words takes as long as walking to one bit.
const WORDS_A_BIT: usize = 3;
/// Words in a piece of work.
const WORK_WORDS: usize = 16_384;

/// A 2×2 table's cells, and how often it occurs.
pub type Row = [f64; 5];

/// The subjects. A unit is one stratum of one subgroup, and those of a subgroup are consecutive.
#[derive(Clone, Copy)]
pub struct Members<'a> {
    pub case: &'a [bool],
    /// Negative for a subject who is left out.
    pub unit: &'a [i64],
    pub count: Option<&'a [f64]>,
    /// For each unit.
    pub repeats: &'a [f64],
    /// Each subgroup's first unit, and then the number of units.
    pub starts: &'a [usize],
}

/// What one exposure gives in one subgroup.
#[derive(Clone, Default)]
pub struct Counted {
    pub rows: Vec<Row>,
    /// How many subjects, whatever their counts, lack the exposure.
    pub gaps: usize,
}

/// What is the same for every exposure. A unit has a cell of cases, and then one of controls.
pub struct Census {
    present: Vec<u64>,
    cells: Vec<u32>,
    counts: Option<Vec<f64>>,
    sizes: Vec<f64>,
    repeats: Vec<f64>,
    subgroups: Vec<Range<usize>>,
    /// Of each cell, if they are few.
    masks: Vec<Vec<u64>>,
    /// Whether equal tables become one.
    merging: bool,
    kinds: Option<Kinds>,
}

#[derive(Default)]
struct Scratch {
    lists: [Vec<u32>; 2],
    sums: [Vec<f64>; 2],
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
                "counting takes fewer than 2^31 rows, each in a known stratum",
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

    /// The most rows that one exposure can give, in all its subgroups once they are padded.
    pub fn most_rows(&self) -> usize {
        let widest = self.subgroups.iter().map(Range::len).max().unwrap_or(0);
        self.subgroups.len()
            * self.kinds.as_ref().map_or(widest, |kinds| widest.min(kinds.without_gaps()))
    }

    /// Every subgroup of one exposure, and then of the next.
    pub fn count(&self, planes: Planes, workers: &Workers) -> Result<Vec<Counted>> {
        let groups = self.subgroups.len().max(1);
        let mut studies = vec![Counted::default(); planes.len() * groups];
        let block = WORK_WORDS.div_ceil(self.present.len().max(1)) * groups;
        workers.fill(&mut studies, block, |first, studies, _| {
            let mut scratch = Scratch::default();
            for (studies, exposure) in studies.chunks_mut(groups).zip(first / groups..) {
                vectorised(
                    #[inline(always)]
                    || {
                        self.count_one(
                            planes.ones(exposure),
                            planes.gaps(exposure),
                            studies,
                            &mut scratch,
                        )
                    },
                );
            }
        })?;
        Ok(studies)
    }

    #[inline(always)]
    fn count_one(
        &self,
        ones: &[u64],
        gaps: Option<&[u64]>,
        studies: &mut [Counted],
        scratch: &mut Scratch,
    ) {
        let Scratch { lists: [list, gap_list], sums: [exposed, lacking], tallies } = scratch;
        if let Some(gaps) = gaps {
            self.count_gaps(gaps, studies, gap_list);
        }
        if let Some(kinds) = &self.kinds {
            if gaps.is_some() || !kinds.count_quickly(ones, studies, tallies) {
                let lacking = gaps.map_or(&[][..], |gaps| places(gaps, &self.present, gap_list));
                kinds.count(places(ones, &self.present, list), lacking, studies, tallies);
            }
            let merged = |(study, units): (&mut Counted, &Range<usize>)| {
                merge(&mut study.rows);
                study.rows.len() < units.len() || units.is_empty()
            };
            if studies.iter_mut().zip(&self.subgroups).map(merged).fold(true, |all, one| all & one)
            {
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

    #[inline(always)]
    fn count_gaps(&self, gaps: &[u64], studies: &mut [Counted], list: &mut Vec<u32>) {
        if let [only] = studies {
            only.gaps = shared(gaps, &self.present);
            return;
        }
        for &subject in places(gaps, &self.present, list) {
            let unit = self.cells[subject as usize] as usize / 2;
            studies[self.subgroups.partition_point(|units| units.end <= unit)].gaps += 1;
        }
    }

    /// How many people of each cell have their bit set.
    #[inline(always)]
    fn sum_by_cell(&self, bits: Option<&[u64]>, sums: &mut Vec<f64>, list: &mut Vec<u32>) {
        sums.clear();
        sums.resize(self.sizes.len(), 0.0);
        let Some(bits) = bits else { return };
        let masking = self.masks.len() * bits.len();
        if masking > 0
            && (self.masks.len() <= 4 || masking < WORDS_A_BIT * (shared(bits, bits) + bits.len()))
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

/// How many bits are set in both.
#[inline(always)]
fn shared(one: &[u64], other: &[u64]) -> usize {
    let mut sum = 0;
    for (one, other) in one.iter().zip(other) {
        sum += u64::from((one & other).count_ones());
    }
    sum as usize
}

/// Sorted, and with equal tables made one, so that a million matched sets are a dozen rows.
fn merge(rows: &mut Vec<Row>) {
    let key = |row: &Row| [row[0], row[1], row[2], row[3]].map(f64::to_bits);
    rows.sort_unstable_by_key(key);
    rows.dedup_by(|next, kept| {
        let same = key(next) == key(kept);
        kept[4] += if same { next[4] } else { 0.0 };
        same
    });
}
