//! Counting many small sets by their kind, without a table for each.
//!
//! A set's kind is a number whose digits are its exposed cases and exposed controls, and then its
//! cases and controls with a missing value. Each such subject adds a step to that number, so only
//! their sets are touched.

use std::collections::HashMap;
use std::ops::Range;

use super::members::{Counted, Members, Row};

/// With more kinds than this, looking through them costs more than sorting the sets' tables. It
/// also keeps the number of every kind within a `u16`.
const MOST_KINDS: f64 = 60_000.0;
/// Up to this many kinds, one vectorised pass for each kind is quicker than one pass over the sets.
const FEW_KINDS: usize = 64;
/// Consecutive sets add to different copies of a count, so that none waits for the last.
const COPIES: usize = 4;

/// The sets of one subgroup that have the same numbers of cases and controls.
struct Shape {
    subgroup: usize,
    cases: usize,
    controls: usize,
    /// The number of the shape's first kind, in which nobody is exposed.
    first: usize,
    sets: u64,
}

impl Shape {
    /// Returns how many kinds of this shape have no missing value.
    fn without_gaps(&self) -> usize {
        (self.cases + 1) * (self.controls + 1)
    }

    /// Returns the table of a kind, which is counted from the shape's first.
    #[inline(always)]
    fn row(&self, kind: usize, times: u64) -> Row {
        let digits = |kind: usize| (kind % (self.cases + 1), kind / (self.cases + 1));
        let (a, c) = digits(kind % self.without_gaps());
        let (lost_cases, lost_controls) = digits(kind / self.without_gaps());
        let (b, d) = (self.cases - lost_cases - a, self.controls - lost_controls - c);
        [a as f64, b as f64, c as f64, d as f64, times as f64]
    }
}

/// A subject's set, and what the subject adds to its kind by being exposed or by having no value.
#[derive(Clone, Copy, Default)]
struct Member {
    set: u32,
    step: u16,
    gap_step: u16,
}

pub struct Kinds {
    shapes: Vec<Shape>,
    members: Vec<Member>,
    /// For each set, the first kind of its shape.
    firsts: Vec<u16>,
    /// How often each set occurs, or None if every set occurs once.
    repeats: Option<Vec<u64>>,
    kinds: usize,
    few: Option<FewKinds>,
}

/// One byte per set, which vectors can count. It is used for exposures without gaps, if there are
/// few kinds and no set is repeated.
struct FewKinds {
    /// For each word, each subject's set, with its step in the lowest byte. The 65th entry has a
    /// step of 0.
    members: Vec<[u32; 65]>,
    firsts: Vec<u8>,
}

/// Space that exposures reuse. `steps` and `sets` are all zeros between exposures.
#[derive(Default)]
pub struct Tallies {
    bytes: Vec<u8>,
    steps: Vec<u16>,
    sets: Vec<[u64; COPIES]>,
}

impl Kinds {
    /// Returns the kinds of these sets, or None if there would be too many. `sizes` has each unit's
    /// number of cases, and then of controls.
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
        let member_steps: Vec<_> = (0..members.case.len()).map(member).collect();
        let mut complete_firsts = vec![0];
        shapes.iter().for_each(|shape| {
            complete_firsts.push(complete_firsts[complete_firsts.len() - 1] + shape.without_gaps())
        });
        let of_a_word = |members: &[Member]| {
            // Steps of 0 go to a set of this word, so that they do not all wait for one byte.
            let idle = members[0].set << 8;
            std::array::from_fn(|bit| {
                members.get(bit).map_or(idle, |member| member.set << 8 | u32::from(member.step))
            })
        };
        let are_few = complete_firsts[shapes.len()] <= FEW_KINDS && shape_of.len() < 1 << 24;
        Some(Self {
            few: (are_few && !repeated).then(|| FewKinds {
                members: member_steps.chunks(64).map(of_a_word).collect(),
                firsts: shape_of.iter().map(|&index| complete_firsts[index] as u8).collect(),
            }),
            members: member_steps,
            firsts: shape_of.iter().map(|&index| shapes[index].first as u16).collect(),
            repeats: repeated
                .then(|| members.repeats.iter().map(|&repeats| repeats as u64).collect()),
            shapes,
            kinds,
        })
    }

    /// Returns how many kinds, of all shapes, have no missing value.
    pub fn without_gaps(&self) -> usize {
        self.shapes.iter().map(Shape::without_gaps).sum()
    }

    /// Returns false if there is no [`FewKinds`]. Otherwise it does the same as [`Self::count`],
    /// from the bits of an exposure without gaps, and returns true.
    #[inline(always)]
    pub fn count_quickly(
        &self,
        ones: &[u64],
        studies: &mut [Counted],
        tallies: &mut Tallies,
    ) -> bool {
        let Some(FewKinds { members, firsts }) =
            self.few.as_ref().filter(|few| !few.firsts.is_empty())
        else {
            return false;
        };
        tallies.bytes.clone_from(firsts);
        let bytes = &mut tallies.bytes[..];
        // A subject who is left out has a step of 0.
        for (&word, members) in ones.iter().zip(members) {
            let mut word = word;
            // Bits are taken four at a time, so that few branches depend on them.
            loop {
                for _ in 0..4 {
                    let member = members[word.trailing_zeros() as usize];
                    bytes[member as usize >> 8] += member as u8;
                    word &= word.wrapping_sub(1);
                }
                if word == 0 {
                    break;
                }
            }
        }
        let mut first = 0;
        for shape in &self.shapes {
            let (rows, mut left) = (&mut studies[shape.subgroup].rows, shape.sets);
            rows.reserve(shape.without_gaps());
            for kind in 0..shape.without_gaps() {
                let times = if left > 0 { occurrences(bytes, (first + kind) as u8) } else { 0 };
                if times > 0 {
                    rows.push(shape.row(kind, times));
                    left -= times;
                }
            }
            first += shape.without_gaps();
        }
        true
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
        // If many subjects added a step, visiting each set once is quicker than visiting theirs.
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
            let (complete_kinds, rows) = (shape.without_gaps(), &mut studies[shape.subgroup].rows);
            let mut untouched = shape.sets;
            rows.reserve(complete_kinds.min(16));
            let possible = if lacking.is_empty() { complete_kinds } else { complete_kinds.pow(2) };
            // The first kind comes last, and takes the sets that are left over.
            for kind in (0..possible).rev() {
                let counted = std::mem::take(&mut sets[shape.first + kind]).iter().sum();
                let times = if kind == 0 { untouched } else { counted };
                if times > 0 {
                    rows.push(shape.row(kind, times));
                    untouched -= times;
                }
            }
        }
    }
}

#[inline(always)]
fn occurrences(bytes: &[u8], value: u8) -> u64 {
    memchr::memchr_iter(value, bytes).count() as u64
}
