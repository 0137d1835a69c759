//! The score of an exposure in sets that have several cases, from its members alone.

use std::sync::OnceLock;

use super::circle::{Moving, Points, balanced, circle, height};
use super::column::Column;
use super::null::Null;
use super::saddle::Height;
use super::score::WELL_APART;
use crate::logistic::Subjects;
use crate::logistic::layout::{Layout, NOBODY};
use crate::logistic::matrix::{Cholesky, Quad, add_scaled, dot};
use crate::simd::vectorised;

/// A subject in a set. The smaller of a set's two groups is taken as its cases, and `sign` is -1 if
/// that group is really the controls.
#[derive(Clone, Copy, Default)]
pub struct Member {
    set: usize,
    /// This is 0 for a subject who is in no set.
    pub sign: f64,
    pub is_case: bool,
    pub log_odds: f64,
    /// The chance of being a case, as an independent trial.
    chance: f64,
    /// The residual, given the set's number of cases.
    residual: f64,
    /// The member's own part of a variance, given that number, apart from the set's other members.
    pub weight: f64,
}

pub struct Set {
    /// The cases come first.
    pub subjects: Vec<u32>,
    pub repeats: f64,
    turns: Points,
    weights: Points,
}

pub struct Sets {
    pub members: Vec<Member>,
    /// For each subject: its whitened columns, and then the covariance of its outcome with the
    /// cases' sum of each column.
    columns: Vec<Quad>,
    pub terms: usize,
    width: usize,
    pub sets: Vec<Set>,
    /// The log likelihood of the covariates alone.
    start: OnceLock<f64>,
}

pub struct Scored {
    pub excess: f64,
    pub variance: f64,
    /// The exposure's regression on the columns.
    shares: Vec<Quad>,
}

/// A subject, with the row of the layout that holds its value and the sign of that row. There is no
/// row if the value is 0.
pub type Placed = (u32, Option<(usize, f64)>);

/// Returns each set's members, with the smaller group first, and the set's repeats.
pub fn members_of(layout: &Layout) -> Vec<(Vec<Placed>, f64)> {
    let placed = |first: u32, row: usize| match layout.rows[row] {
        [subject, other] if subject == first => (other, Some((row, -1.0))),
        [subject, _] => (subject, Some((row, 1.0))),
    };
    let mut sets = Vec::new();
    for panel in &layout.panels {
        for (lane, &repeats) in layout.repeats[panel.sets.clone()].iter().enumerate() {
            let rows = panel.rows.clone().skip(lane).step_by(panel.sets.len());
            let rows: Vec<_> = rows.filter(|&row| layout.rows[row][0] != NOBODY).collect();
            let Some([case, control]) = rows.first().map(|&row| layout.rows[row]) else { continue };
            let has_one_case = rows.iter().all(|&row| layout.rows[row][0] == case);
            let lone = if has_one_case { case } else { control };
            let others = rows.into_iter().map(|row| placed(lone, row));
            sets.push(([(lone, None)].into_iter().chain(others).collect(), repeats));
        }
    }
    for set in &layout.large_sets {
        let first = layout.rows[set.rows.start][0];
        sets.push((set.rows.clone().map(|row| placed(first, row)).collect(), set.repeats));
    }
    sets
}

impl Sets {
    /// Returns None if the study is unmatched, if rows stand for several people, or if the
    /// covariates have no finite fit.
    pub fn new(null: &Null, subjects: Subjects) -> Option<Self> {
        if !subjects.matched || subjects.count.is_some() || !null.sharp {
            return None;
        }
        let (design, case, mut chances) = (&null.design, subjects.case, Vec::new());
        let factor = Cholesky::of_all(&null.maximum.sums.information, design.kept());
        let arranged = design.rows(0..design.layout.rows.len());
        let mut whitened: Vec<_> =
            factor.used.iter().map(|&used| arranged[used].to_vec()).collect();
        factor.whiten_columns(&mut whitened);
        let width = whitened.len().div_ceil(4).max(1);
        let (members, columns) =
            (vec![Member::default(); case.len()], vec![[0.0; 4]; 2 * width * case.len()]);
        let mut study = Self {
            members,
            columns,
            terms: whitened.len(),
            width,
            sets: Vec::new(),
            start: OnceLock::new(),
        };
        for (placed, repeats) in members_of(design.layout) {
            let rarer = case[placed[0].0 as usize];
            let sign = if rarer { 1.0 } else { -1.0 };
            let value = |column: &[f64], entry: &Placed| {
                entry.1.map_or(0.0, |(row, row_sign)| sign * row_sign * column[row])
            };
            let cases =
                placed.iter().filter(|entry| case[entry.0 as usize] == rarer).count() as f64;
            let log_odds: Vec<_> = placed.iter().map(|entry| value(&null.margins, entry)).collect();
            let base =
                Some(balanced(&log_odds, cases, &mut chances)).filter(|base| base.is_finite())?;
            for ((entry, &chance), unshifted) in placed.iter().zip(&chances).zip(log_odds) {
                let (subject, set, log_odds) =
                    (entry.0 as usize, study.sets.len(), unshifted + base);
                let is_case = case[subject] == rarer;
                study.members[subject] =
                    Member { set, sign, is_case, log_odds, chance, ..Member::default() };
                let slots = study.columns[2 * width * subject..].as_flattened_mut();
                slots
                    .iter_mut()
                    .zip(&whitened)
                    .for_each(|(slot, column)| *slot = value(column, entry));
            }
            let [turns, shares] = circle(&chances, cases);
            let weights = chances
                .iter()
                .fold(shares, |product, &p| product.times(&turns.scaled_plus(p, 1.0 - p)));
            let weights = weights.scaled(weights.total().recip());
            let subjects = placed.iter().map(|entry| entry.0).collect();
            vectorised(
                #[inline(always)]
                || study.add(Set { subjects, repeats, turns, weights }),
            );
        }
        Some(study)
    }

    #[inline(always)]
    fn add(&mut self, set: Set) {
        // For each column, this is the cases' mean sum at each point, minus its mean round the
        // circle.
        let (width, mut means) = (self.width, vec![Points::ZERO; 4 * self.width]);
        for &subject in &set.subjects {
            let member = &mut self.members[subject as usize];
            let chances = set.turns.chances(member.chance);
            let weighted = set.weights.times(&chances);
            member.residual = f64::from(member.is_case) - weighted.total();
            member.weight = weighted.times(&chances.scaled_plus(-1.0, 1.0)).total();
            let centred = chances.scaled_plus(1.0, -weighted.total());
            for (mean, &value) in means.iter_mut().zip(self.columns_of(subject).0.as_flattened()) {
                *mean = mean.plus(value, &centred);
            }
        }
        for &subject in &set.subjects {
            let Member { chance, weight, .. } = self.members[subject as usize];
            let weighted = set.weights.times(&set.turns.chances(chance));
            let (values, covariances) =
                self.columns[2 * width * subject as usize..].split_at_mut(width);
            let pairs = covariances.as_flattened_mut().iter_mut().zip(values.as_flattened());
            for ((covariance, value), mean) in pairs.zip(&means) {
                *covariance = weight * value + weighted.times(mean).total();
            }
        }
        self.sets.push(set);
    }

    /// Returns a subject's whitened columns, and its covariances.
    #[inline(always)]
    pub fn columns_of(&self, subject: u32) -> (&[Quad], &[Quad]) {
        self.columns[2 * self.width * subject as usize..][..2 * self.width].split_at(self.width)
    }

    /// Returns the score of an exposure without gaps, or None if its variance is a small difference
    /// of large sums.
    pub fn score(&self, column: &Column) -> Option<Scored> {
        let (mut sums, mut shares) =
            (vec![Points::ZERO; self.sets.len()], vec![[0.0; 4]; self.width]);
        let (mut excess, mut squares, mut size) = (0.0, 0.0, 0.0);
        vectorised(
            #[inline(always)]
            || {
                for (index, &subject) in column.members.iter().enumerate() {
                    let member = self.members[subject as usize];
                    let (set, value) = (&self.sets[member.set], member.sign * column.value(index));
                    sums[member.set] =
                        sums[member.set].plus(value, &set.turns.chances(member.chance));
                    excess += set.repeats * value * member.residual;
                    squares += set.repeats * value * value * member.weight;
                    size += set.repeats * value * value * member.chance;
                    add_scaled(&mut shares, set.repeats * value, self.columns_of(subject).1);
                }
                for (set, sum) in self.sets.iter().zip(&sums) {
                    let centred = sum.scaled_plus(1.0, -set.weights.times(sum).total());
                    squares += set.repeats * set.weights.times(&centred).times(&centred).total();
                }
            },
        );
        // The sums round the circle have ten correct digits, of which this subtraction may lose
        // two.
        let variance = squares - dot(&shares, &shares);
        (variance > (0.01 * size).max(WELL_APART) && size.is_finite()).then_some(Scored {
            excess,
            variance,
            shares,
        })
    }

    /// Returns the log likelihood along the residual of the exposure's regression, as a function of
    /// the distance in standard errors.
    pub fn line(&self, column: &Column, scored: &Scored) -> impl Fn(f64) -> Height + use<> {
        let sets = self.along(column, scored);
        let start = *self.start.get_or_init(|| {
            let no_exposure = Scored { excess: 0.0, variance: 1.0, shares: Vec::new() };
            height(&self.along(&Column::default(), &no_exposure), 0.0).rise
        });
        move |place| {
            let here = height(&sets, place);
            Height { rise: here.rise - start, ..here }
        }
    }

    fn along(&self, column: &Column, scored: &Scored) -> Vec<(Moving, f64)> {
        let (values, scale) = (column.dense(self.members.len()), scored.variance.sqrt().recip());
        let moving = |set: &Set| {
            let members = || set.subjects.iter().map(|&subject| &self.members[subject as usize]);
            let rate = |(&subject, member): (&u32, &Member)| {
                let fitted = dot(self.columns_of(subject).0, &scored.shares);
                scale * (member.sign * values[subject as usize] - fitted)
            };
            let log_odds = members().map(|member| member.log_odds).collect();
            let rates = set.subjects.iter().zip(members()).map(rate).collect();
            let cases = members().filter(|member| member.is_case).count();
            (Moving::new(log_odds, rates, cases), set.repeats)
        };
        self.sets.iter().map(moving).collect()
    }
}
