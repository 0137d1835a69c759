//! Counting many small sets by their kind, without a table for each.
//!
//! A set's kind is a number whose digits are its exposed cases and controls, and then those who lack
//! the exposure. Each such subject adds a step to it, so only their sets are touched.

use std::collections::HashMap;
use std::ops::Range;

use super::census::{Counted, Members};

/// With more kinds than this, looking through them costs more than sorting the sets' tables.
const MOST_KINDS: f64 = 60_000.0;
/// Consecutive sets add to different copies of a count, so that none waits for the last.
const COPIES: usize = 4;

/// The sets of one subgroup that have so many cases and controls.
struct Shape {
    subgroup: usize,
    cases: usize,
    controls: usize,
    /// The number of its kind in which nobody is exposed.
    first: usize,
    sets: u64,
}

impl Shape {
    fn without_gaps(&self) -> usize {
        (self.cases + 1) * (self.controls + 1)
    }
}

#[derive(Clone, Copy, Default)]
struct Member {
    set: u32,
    step: u16,
    gap_step: u16,
}

pub struct Kinds {
    shapes: Vec<Shape>,
    members: Vec<Member>,
    /// Each set's shape's first kind.
    firsts: Vec<u16>,
    /// None if every set occurs once.
    repeats: Option<Vec<u64>>,
    kinds: usize,
}

/// Space that is all zeros between exposures.
#[derive(Default)]
pub struct Tallies {
    steps: Vec<u16>,
    sets: Vec<[u64; COPIES]>,
}

impl Kinds {
    /// None if the sets are too large. `sizes` has each unit's cases, and then its controls.
    pub fn new(members: Members, sizes: &[f64], subgroups: &[Range<usize>]) -> Option<Self> {
        let (mut shapes, mut known, mut kinds) = (Vec::<Shape>::new(), HashMap::new(), 0);
        let (mut shape_of, mut last) = (Vec::with_capacity(members.repeats.len()), None);
        for (subgroup, units) in subgroups.iter().enumerate() {
            for unit in units.clone() {
                let (cases, controls) = (sizes[2 * unit], sizes[2 * unit + 1]);
                let key = (subgroup, cases as usize, controls as usize);
                let index = match last {
                    Some((same, index)) if same == key => index,
                    _ => *known.entry(key).or_insert(shapes.len()),
                };
                if index == shapes.len() {
                    if kinds as f64 + ((cases + 1.0) * (controls + 1.0)).powi(2) > MOST_KINDS {
                        return None;
                    }
                    shapes.push(Shape {
                        subgroup,
                        cases: key.1,
                        controls: key.2,
                        first: kinds,
                        sets: 0,
                    });
                    kinds += shapes[index].without_gaps().pow(2);
                }
                shapes[index].sets += members.repeats[unit] as u64;
                shape_of.push(index);
                last = Some((key, index));
            }
        }
        let member = |subject: usize| {
            let Ok(set) = usize::try_from(members.unit[subject]) else { return Member::default() };
            let shape = &shapes[shape_of[set]];
            let people = members.count.map_or(1, |count| count[subject] as usize);
            let step = people * if members.case[subject] { 1 } else { shape.cases + 1 };
            Member {
                set: set as u32,
                step: step as u16,
                gap_step: (step * shape.without_gaps()) as u16,
            }
        };
        let repeated = members.repeats.iter().any(|&repeats| repeats != 1.0);
        Some(Self {
            members: (0..members.case.len()).map(member).collect(),
            firsts: shape_of.iter().map(|&index| shapes[index].first as u16).collect(),
            repeats: repeated
                .then(|| members.repeats.iter().map(|&repeats| repeats as u64).collect()),
            shapes,
            kinds,
        })
    }

    pub fn without_gaps(&self) -> usize {
        self.shapes.iter().map(Shape::without_gaps).sum()
    }

    /// Gives each study a row for each kind that occurs.
    #[inline(always)]
    pub fn count(
        &self,
        exposed: &[u32],
        lacking: &[u32],
        studies: &mut [Counted],
        tallies: &mut Tallies,
    ) {
        tallies.steps.resize(self.firsts.len(), 0);
        tallies.sets.resize(self.kinds, [0; COPIES]);
        let (steps, sets) = (&mut tallies.steps[..], &mut tallies.sets[..]);
        for &subject in exposed {
            let Member { set, step, .. } = self.members[subject as usize];
            steps[set as usize] += step;
        }
        for &subject in lacking {
            let Member { set, gap_step, .. } = self.members[subject as usize];
            steps[set as usize] += gap_step;
        }
        // A set that is met again has been reset, and adds to the first kind, which is not read.
        let mut take = |turn: usize, set: usize| {
            let kind = self.firsts[set] + std::mem::take(&mut steps[set]);
            sets[usize::from(kind)][turn % COPIES] +=
                self.repeats.as_ref().map_or(1, |repeats| repeats[set]);
        };
        if 3 * (exposed.len() + lacking.len()) > 2 * self.firsts.len() {
            for set in 0..self.firsts.len() {
                take(set, set);
            }
        } else {
            for subjects in [exposed, lacking] {
                for (turn, &subject) in subjects.iter().enumerate() {
                    take(turn, self.members[subject as usize].set as usize);
                }
            }
        }
        for shape in &self.shapes {
            let (plain, rows) = (shape.without_gaps(), &mut studies[shape.subgroup].rows);
            let digits = |kind: usize| (kind % (shape.cases + 1), kind / (shape.cases + 1));
            let mut untouched = shape.sets;
            rows.reserve(plain.min(16));
            for kind in (0..if lacking.is_empty() { plain } else { plain * plain }).rev() {
                let counted = std::mem::take(&mut sets[shape.first + kind]).iter().sum();
                let times = if kind == 0 { untouched } else { counted };
                if times > 0 {
                    let ((a, c), (lost_cases, lost_controls)) =
                        (digits(kind % plain), digits(kind / plain));
                    let (b, d) = (shape.cases - lost_cases - a, shape.controls - lost_controls - c);
                    rows.push([a as f64, b as f64, c as f64, d as f64, times as f64]);
                    untouched -= times;
                }
            }
        }
    }
}
