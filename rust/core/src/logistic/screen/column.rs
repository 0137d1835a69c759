//! One exposure's values, stored so that subjects with the base value cost no time.
//!
//! The base value is 0, or for bits the highest value if that is commoner than 0. The members of a
//! column are the subjects with any other value, and its gaps are the subjects with no value.

use crate::screen::Planes;
use crate::screen::planes::{mask, places, shared};
use crate::simd::vectorised;

/// This many subjects of a dozen columns stay in the nearest cache.
pub const RUN: usize = 256;

#[derive(Clone, Copy)]
pub enum Exposures<'a> {
    /// Flags, or doses of 0 to 2. If the bits are in another order than the subjects, the second
    /// part has each bit's subject, or -1.
    Bits(Planes<'a>, Option<&'a [i64]>),
    /// Each exposure's values in turn, NaN where one is missing.
    Numbers(&'a [f64]),
}

/// Reads the exposures of the subjects whose set is not negative.
pub struct Reader<'a> {
    exposures: Exposures<'a>,
    sets: &'a [i64],
    in_use: Vec<u64>,
    people: usize,
}

#[derive(Default)]
pub struct Column {
    /// The value of everyone who is neither a member nor a gap. No model depends on this value.
    base: f64,
    /// The subjects who have another value.
    pub members: Vec<u32>,
    /// How far each member's value is from the base. If this is empty, every difference is 1.
    pub values: Vec<f64>,
    pub gaps: Vec<u32>,
    /// How many subjects have the base value.
    others: usize,
    list: Vec<u32>,
    words: Vec<u64>,
}

impl<'a> Reader<'a> {
    pub fn new(exposures: Exposures<'a>, sets: &'a [i64]) -> Self {
        let is_used = |subject: usize| sets.get(subject).is_some_and(|&set| set >= 0);
        let in_use = match exposures {
            Exposures::Bits(_, Some(subjects)) => {
                mask(subjects.len(), |bit| is_used(subjects[bit] as usize))
            }
            _ => mask(sets.len(), is_used),
        };
        Self { exposures, sets, people: shared(&in_use, &in_use), in_use }
    }

    pub fn len(&self) -> usize {
        match self.exposures {
            Exposures::Bits(planes, _) => planes.len(),
            Exposures::Numbers(numbers) => numbers.len() / self.sets.len().max(1),
        }
    }

    pub fn read(&self, index: usize, column: &mut Column) {
        column.base = 0.0;
        column.members.clear();
        column.values.clear();
        column.gaps.clear();
        match self.exposures {
            Exposures::Bits(planes, subjects) => {
                vectorised(
                    #[inline(always)]
                    || self.read_bits(planes, index, column),
                );
                if let Some(subjects) = subjects {
                    let places = column.members.iter_mut().chain(&mut column.gaps);
                    places.for_each(|place| *place = subjects[*place as usize] as u32);
                }
            }
            Exposures::Numbers(numbers) => {
                let known = (0..).zip(&numbers[index * self.sets.len()..]).zip(self.sets);
                for ((subject, &value), _) in known.filter(|(_, set)| **set >= 0) {
                    if value.is_nan() {
                        column.gaps.push(subject);
                    } else if value != 0.0 {
                        column.members.push(subject);
                        column.values.push(value);
                    }
                }
            }
        }
        column.others = self.people - column.members.len() - column.gaps.len();
    }

    #[inline(always)]
    fn read_bits(&self, planes: Planes, index: usize, column: &mut Column) {
        let Column { base, members, values, gaps, list, words, .. } = column;
        let (ones, twos, in_use) = (planes.ones(index), planes.twos(index), &self.in_use[..]);
        if let Some(bits) = planes.gaps(index) {
            gaps.extend_from_slice(places(bits, in_use, list));
        }
        let singles = shared(ones, in_use);
        let doubles = twos.map_or(0, |twos| shared(twos, in_use));
        let highest = if doubles > 0 { doubles } else { singles };
        // For each other value: who has it, and how far it is from the base.
        let levels = if highest > self.people - gaps.len() - singles - doubles {
            words.clear();
            words.extend(ones.iter().map(|word| !word));
            for plane in [twos, planes.gaps(index)].into_iter().flatten() {
                words.iter_mut().zip(plane).for_each(|(word, bits)| *word &= !bits);
            }
            *base = if doubles > 0 { 2.0 } else { 1.0 };
            [Some((&words[..], -*base)), (doubles > 0).then_some((ones, -1.0))]
        } else {
            [Some((ones, 1.0)), twos.filter(|_| doubles > 0).map(|twos| (twos, 2.0))]
        };
        for (bits, value) in levels.into_iter().flatten() {
            members.extend_from_slice(places(bits, in_use, list));
            if *base > 0.0 || doubles > 0 {
                values.resize(members.len(), value);
            }
        }
    }
}

impl Column {
    /// Returns the value of the member at `index`, minus the base.
    #[inline(always)]
    pub fn value(&self, index: usize) -> f64 {
        self.values.get(index).copied().unwrap_or(1.0)
    }

    /// Returns the largest step that divides every difference of two values, or 0 if that step is
    /// too fine to matter.
    pub fn lattice(&self) -> f64 {
        // Values may have been rounded to single precision.
        const ROUNDING: f64 = 1e-5;
        const FINEST: f64 = 1e-3;
        let Some(&first) = self.values.first() else { return 1.0 };
        let base = if self.others > 0 { 0.0 } else { first };
        let distances = || self.values.iter().map(|value| (value - base).abs());
        let widest = distances().fold(0.0, f64::max);
        let are_integers = distances().all(|distance| distance.fract() == 0.0);
        let slack = if are_integers { 0.0 } else { widest };
        let divisor = |mut a: f64, mut b: f64| {
            while b > ROUNDING * slack {
                (a, b) = (b, (a - b * (a / b).round()).abs());
            }
            (a >= FINEST * slack).then_some(a)
        };
        distances().try_fold(widest, divisor).unwrap_or(0.0)
    }

    /// Returns the typical weight of one person in the score: 1 for a rare flag, and ½ for a flag
    /// that half the subjects have.
    pub fn typical_distance(&self) -> f64 {
        let values = || (0..self.members.len()).map(|index| self.value(index));
        let mean = values().sum::<f64>() / (self.members.len() + self.others) as f64;
        let squares = self.others as f64 * mean * mean;
        let (squares, cubes) = values().fold((squares, squares * mean.abs()), |sums, value| {
            let distance = (value - mean).abs();
            (sums.0 + distance * distance, sums.1 + distance * distance * distance)
        });
        cubes / squares
    }

    /// Returns each subject's value minus the base.
    pub fn dense(&self, subjects: usize) -> Vec<f64> {
        let mut dense = vec![0.0; subjects];
        for (index, &member) in self.members.iter().enumerate() {
            dense[member as usize] = self.value(index);
        }
        dense
    }

    /// Returns each subject's original value. A gap gets the base value.
    pub fn original_values(&self, subjects: usize) -> Vec<f64> {
        let mut dense = self.dense(subjects);
        dense.iter_mut().for_each(|value| *value += self.base);
        dense
    }
}
