//! The arrangement of the subjects for the likelihood, which is the same for any columns.
//!
//! Each row of a design is one subject minus another. A set with one case, or one control, has a
//! row for each of its other members: the case minus the control. An unmatched subject has the
//! likelihood of a pair whose other member is all zeros, so ordinary regression needs no code of
//! its own.

use std::cmp::Reverse;
use std::ops::Range;

use super::{Rates, Subjects, recursion};
use crate::{Error, Result, Watch, Workers};

/// Stands for a subject whose every value is 0.
pub const NOBODY: u32 = u32::MAX;
/// A panel has a multiple of this many sets, which fills every vector that a kernel uses.
pub const LANES: usize = 8;
/// About this many rows of a dozen columns stay in the nearest cache.
const PANEL_ROWS: usize = 256;
/// A set with more members than this is kept out of the panels, unless its rows have counts. In a
/// panel it could need seven empty sets of the same size as padding.
const MOST_SLOTS: usize = 1024;
/// The rows in a block of work. Blocks do not depend on the number of threads, so neither do sums.
const BLOCK_ROWS: usize = 4096;
/// The most numbers in one set's tables: 800 MB for each thread.
const LARGEST_TABLE: f64 = 1e8;
/// The most people that counts may stand for in large sets, where each person needs a row.
const MOST_COPIES: f64 = 2e7;

/// Sets with one case or one control, side by side: the first row of every set, then the second,
/// and so on.
pub struct Panel {
    pub rows: Range<usize>,
    /// The positions of the sets in [`Layout::repeats`].
    pub sets: Range<usize>,
}

/// Any other set. It has a row for each member, minus the first member. The smaller of its two
/// groups comes first, and has `fewer` members.
pub struct LargeSet {
    pub rows: Range<usize>,
    pub fewer: usize,
    pub repeats: f64,
}

/// A stratum of a Poisson model. The stratum's first row, which has an event, is subtracted from
/// each of its rows.
pub struct Tally {
    pub rows: Range<usize>,
    pub events: f64,
    pub time: f64,
    pub repeats: f64,
}

/// One row of a [`Tally`]. The events and the time are totals over all the rows that it stands for.
#[derive(Clone, Copy)]
pub struct Cell {
    pub events: f64,
    pub time: f64,
    pub count: f64,
}

/// A piece of work for one thread, as positions in one of the lists of a [`Layout`].
pub enum Block {
    Tallies(Range<usize>),
    Panels(Range<usize>),
    LargeSets(Range<usize>),
}

#[derive(Default)]
pub struct Layout {
    /// For each row, its subject and the subject who is subtracted.
    pub rows: Vec<[u32; 2]>,
    /// How many members of its set each row of a panel stands for, which is 0 for padding.
    pub counts: Vec<f64>,
    /// How often each set of a panel occurs.
    pub repeats: Vec<f64>,
    pub panels: Vec<Panel>,
    pub large_sets: Vec<LargeSet>,
    pub tallies: Vec<Tally>,
    /// One cell for each row of the tallies.
    pub cells: Vec<Cell>,
    /// See [`Rates::clustered`].
    pub clustered: bool,
    pub blocks: Vec<Block>,
}

/// The size of a study, with its counts and repeats.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    /// The number of sets. Each person in an unmatched study counts as one.
    pub sets: f64,
    /// The number of people in matched sets, whether they are cases or controls.
    pub matched_people: f64,
    pub unmatched_cases: f64,
    pub unmatched_controls: f64,
}

impl Totals {
    /// Returns the number of people, matched or not.
    pub fn people(&self) -> f64 {
        self.matched_people + self.unmatched_cases + self.unmatched_controls
    }
}

/// A set with one case or one control, and where the others are in the sorted order.
struct LoneSet {
    lone: u32,
    others: Range<usize>,
}

impl Layout {
    /// Returns the layout of the subjects. `channels` is how many numbers the recursion will keep
    /// for each count of cases.
    pub fn new(subjects: Subjects, channels: usize, workers: &Workers) -> Result<Self> {
        subjects.check()?;
        if !subjects.matched {
            return Ok(Self::unmatched(subjects));
        }
        workers.alone(|watch| Self::matched(subjects, channels, watch))?
    }

    /// Returns the layout of a Poisson model. A stratum without events is left out.
    pub fn of_rates(rates: Rates, watch: &Watch) -> Self {
        let mut layout = Self { clustered: rates.clustered, ..Self::default() };
        let (mut order, starts) = rows_by_set(rates.stratum, watch);
        for bounds in starts.windows(2) {
            let members = &mut order[bounds[0]..bounds[1]];
            let Some(first) = members.iter().position(|&row| rates.events[row as usize] > 0.0)
            else {
                continue;
            };
            members.swap(0, first);
            let (start, mut events, mut time) = (layout.rows.len(), 0.0, 0.0);
            for &member in &*members {
                let row = member as usize;
                let count = rates.count.map_or(1.0, |count| count[row]);
                let cell = Cell {
                    events: count * rates.events[row],
                    time: count * rates.time[row],
                    count,
                };
                (events, time) = (events + cell.events, time + cell.time);
                layout.rows.push([member, members[0]]);
                layout.cells.push(cell);
            }
            let repeats = rates.repeats.map_or(1.0, |repeats| repeats[members[0] as usize]);
            layout.tallies.push(Tally { rows: start..layout.rows.len(), events, time, repeats });
        }
        layout.in_blocks()
    }

    fn unmatched(subjects: Subjects) -> Self {
        let mut layout = Self::default();
        // The cases come before the controls, so that reading a column has no unpredictable branch.
        for case in [true, false] {
            for row in (0..subjects.case.len()).filter(|&row| subjects.case[row] == case) {
                if subjects.set[row] >= 0 {
                    layout.rows.push(if case {
                        [row as u32, NOBODY]
                    } else {
                        [NOBODY, row as u32]
                    });
                    layout.repeats.push(subjects.count_of(row) * subjects.repeats_of(row));
                }
            }
        }
        layout.in_panels_of_pairs()
    }

    /// Returns a layout of `count` pairs, each of which is one subject and [`NOBODY`].
    pub fn of_contrasts(count: usize) -> Self {
        let rows = (0..count as u32).map(|row| [row, NOBODY]).collect();
        Self { rows, repeats: vec![1.0; count], ..Self::default() }.in_panels_of_pairs()
    }

    fn in_panels_of_pairs(mut self) -> Self {
        let padded = self.rows.len().next_multiple_of(LANES);
        self.counts = vec![1.0; self.rows.len()];
        self.counts.resize(padded, 0.0);
        self.repeats.resize(padded, 0.0);
        self.rows.resize(padded, [NOBODY; 2]);
        let runs = (0..padded).step_by(PANEL_ROWS).map(|row| row..padded.min(row + PANEL_ROWS));
        self.panels = runs.map(|rows| Panel { sets: rows.clone(), rows }).collect();
        self.in_blocks()
    }

    /// Returns the layout of matched sets. A set without both cases and controls is left out.
    fn matched(subjects: Subjects, channels: usize, watch: &Watch) -> Result<Self> {
        let (mut order, starts) = rows_by_set(subjects.set, watch);
        let (mut lone_sets, mut large_sets, mut copies) = (Vec::new(), Vec::new(), 0.0);
        for (index, bounds) in starts.windows(2).enumerate() {
            if watch.stopped_by(index) {
                return Err(Error::Interrupted);
            }
            let (start, end) = (bounds[0], bounds[1]);
            let members = &mut order[start..end];
            members.sort_by_key(|&row| !subjects.case[row as usize]);
            let split = members.partition_point(|&row| subjects.case[row as usize]);
            let people =
                |rows: &[u32]| rows.iter().map(|&row| subjects.count_of(row as usize)).sum();
            let (cases, controls): (f64, f64) =
                (people(&members[..split]), people(&members[split..]));
            let counted = cases + controls > members.len() as f64;
            let fits_a_panel = counted || members.len() <= MOST_SLOTS;
            if cases == 0.0 || controls == 0.0 {
                continue;
            } else if cases == 1.0 && split == 1 && fits_a_panel {
                lone_sets.push(LoneSet { lone: members[0], others: start + 1..end });
            } else if controls == 1.0 && split + 1 == members.len() && fits_a_panel {
                lone_sets.push(LoneSet { lone: members[split], others: start..end - 1 });
            } else {
                copies += if counted { cases + controls } else { 0.0 };
                refuse_if_too_large(cases, controls, channels, copies)?;
                large_sets.push((start..end, split, controls < cases));
            }
        }
        let mut layout = Self::default();
        lone_sets.sort_by_key(|set| Reverse(set.others.len()));
        layout.add_panels(subjects, &lone_sets, &order);
        for (members, split, reversed) in large_sets {
            let (cases, controls) = order[members].split_at(split);
            let groups = if reversed { [controls, cases] } else { [cases, controls] };
            layout.add_large_set(subjects, groups, reversed);
        }
        Ok(layout.in_blocks())
    }

    /// Adds panels for `sets`, which must come largest first. The sets of a panel have the same
    /// size, except for its last few.
    fn add_panels(&mut self, subjects: Subjects, mut sets: &[LoneSet], order: &[u32]) {
        while let Some(first) = sets.first() {
            let slots = first.others.len();
            let alike = sets.iter().take(PANEL_ROWS.div_ceil(slots));
            let lanes =
                alike.filter(|set| set.others.len() == slots).count().next_multiple_of(LANES);
            let (in_panel, remaining) = sets.split_at(lanes.min(sets.len()));
            let panel = Panel {
                rows: self.rows.len()..self.rows.len() + slots * lanes,
                sets: self.repeats.len()..self.repeats.len() + lanes,
            };
            self.rows.resize(panel.rows.end, [NOBODY; 2]);
            self.counts.resize(panel.rows.end, 0.0);
            self.repeats.resize(panel.sets.end, 0.0);
            for (lane, &LoneSet { lone, ref others }) in in_panel.iter().enumerate() {
                self.repeats[panel.sets.start + lane] = subjects.repeats_of(lone as usize);
                for (slot, &other) in order[others.clone()].iter().enumerate() {
                    let row = panel.rows.start + slot * lanes + lane;
                    self.rows[row] =
                        if subjects.case[lone as usize] { [lone, other] } else { [other, lone] };
                    self.counts[row] = subjects.count_of(other as usize);
                }
            }
            self.panels.push(panel);
            sets = remaining;
        }
    }

    /// Adds one large set. Choosing the controls is the same as choosing the cases with the signs
    /// `reversed`, and the smaller group is quicker.
    fn add_large_set(&mut self, subjects: Subjects, groups: [&[u32]; 2], reversed: bool) {
        // Values are measured from one member, so that a value which the whole set shares cancels
        // exactly.
        let (start, first) = (self.rows.len(), groups[0][0]);
        let [split, end] = groups.map(|group| {
            for &member in group {
                let row = if reversed { [first, member] } else { [member, first] };
                self.rows
                    .extend(std::iter::repeat_n(row, subjects.count_of(member as usize) as usize));
            }
            self.rows.len()
        });
        let repeats = subjects.repeats_of(first as usize);
        self.large_sets.push(LargeSet { rows: start..end, fewer: split - start, repeats });
    }

    fn in_blocks(mut self) -> Self {
        let panels = runs(self.panels.iter().map(|panel| panel.rows.len()));
        let large_sets = runs(self.large_sets.iter().map(|set| set.rows.len() * set.fewer.min(8)));
        let tallies = runs(self.tallies.iter().map(|tally| tally.rows.len()));
        self.blocks.extend(tallies.into_iter().map(Block::Tallies));
        self.blocks.extend(panels.into_iter().map(Block::Panels));
        self.blocks.extend(large_sets.into_iter().map(Block::LargeSets));
        self
    }

    /// Returns the numbers of sets and of people.
    pub fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        for panel in &self.panels {
            let repeats = &self.repeats[panel.sets.clone()];
            for (slot, rows) in panel.rows.clone().step_by(repeats.len()).enumerate() {
                for ((pair, count), repeats) in
                    self.rows[rows..].iter().zip(&self.counts[rows..]).zip(repeats)
                {
                    match pair {
                        [NOBODY, _] => totals.unmatched_controls += repeats * count,
                        [_, NOBODY] => totals.unmatched_cases += repeats * count,
                        // A set's lone member is in all its rows, and is counted with the first.
                        _ => totals.matched_people += repeats * (count + f64::from(slot == 0)),
                    }
                }
            }
            totals.sets += repeats.iter().sum::<f64>();
        }
        for set in &self.large_sets {
            totals.sets += set.repeats;
            totals.matched_people += set.repeats * set.rows.len() as f64;
        }
        totals
    }

    /// Returns a column's value in each row.
    pub fn arranged(&self, column: &[f64]) -> Vec<f64> {
        let value = |index: u32| column.get(index as usize).copied().unwrap_or(0.0);
        self.rows.iter().map(|&[subject, subtracted]| value(subject) - value(subtracted)).collect()
    }
}

/// Returns runs of consecutive items, each of which has about one block of work.
fn runs(work: impl ExactSizeIterator<Item = usize>) -> Vec<Range<usize>> {
    let (mut runs, mut start, mut total, count) = (Vec::new(), 0, 0, work.len());
    for (index, work) in work.enumerate() {
        total += work;
        if total >= BLOCK_ROWS || index + 1 == count {
            runs.push(start..index + 1);
            (start, total) = (index + 1, 0);
        }
    }
    runs
}

/// Returns the rows in the order of their sets, and where each set starts, followed by the end.
///
/// It counts the rows of each set, which is quicker than sorting them. After an interruption the
/// second pass covers no more rows than the first did, so its positions stay within bounds.
pub fn rows_by_set(set: &[i64], watch: &Watch) -> (Vec<u32>, Vec<usize>) {
    let members = || {
        let rows = set.iter().enumerate().rev();
        let rows = rows.take_while(|(row, _)| row % 4096 != 0 || !watch.stopped());
        rows.filter_map(|(row, &set)| Some((row, usize::try_from(set).ok()?)))
    };
    let mut bounds = vec![0; set.iter().max().map_or(1, |&last| last.max(-1) + 2) as usize];
    members().for_each(|(_, set)| bounds[set] += 1);
    let mut total = 0;
    for bound in &mut bounds {
        total += *bound;
        *bound = total;
    }
    let mut order = vec![0; total];
    for (row, set) in members() {
        bounds[set] -= 1;
        order[bounds[set]] = row as u32;
    }
    (order, bounds)
}

fn refuse_if_too_large(cases: f64, controls: f64, channels: usize, copies: f64) -> Result<()> {
    let size = cases + controls;
    let reason = if recursion::table_size(size, cases.min(controls), channels) > LARGEST_TABLE {
        let penalty = if channels > 1 { " with Firth's penalty" } else { "" };
        format!("a set of {size} subjects is too large for the exact likelihood{penalty}")
    } else if copies > MOST_COPIES {
        "the counts in sets with several cases add up to more than the limit of 20,000,000"
            .to_owned()
    } else {
        return Ok(());
    };
    let advice = "Divide the subjects into smaller strata, or use or.logistic, \
                  which gives nearly the same result in sets this large";
    Err(Error::TooLarge { row: 0, reason: format!("{reason}. {advice}") })
}
