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

/// The rarer of a set's two groups are taken as its cases, with the `sign` to match.
#[derive(Clone, Copy, Default)]
pub struct Member {
    set: usize,
    /// 0 for a subject who is in no set.
    pub sign: f64,
    pub is_case: bool,
    pub log_odds: f64,
    /// As an independent trial.
    chance: f64,
    /// Given the total: its residual, and its part of a variance apart from its set's other members.
    residual: f64,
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
    /// For each subject: its whitened columns, and its outcome's covariance with the cases' sum of them.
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

/// A subject, and the row of the layout that is its value or minus that, unless its value is 0.
type Placed = (u32, Option<(usize, f64)>);

/// Each set's members, those of the rarer group first; and its repeats.
fn members_of(layout: &Layout) -> Vec<(Vec<Placed>, f64)> {
    let less = |first: u32, row: usize| match layout.rows[row] {
        [one, other] if one == first => (other, Some((row, -1.0))),
        [one, _] => (one, Some((row, 1.0))),
    };
    let mut sets = Vec::new();
    for panel in &layout.panels {
        for (lane, &repeats) in layout.repeats[panel.sets.clone()].iter().enumerate() {
            let rows = panel.rows.clone().skip(lane).step_by(panel.sets.len());
            let rows: Vec<_> = rows.filter(|&row| layout.rows[row][0] != NOBODY).collect();
            let Some([case, control]) = rows.first().map(|&row| layout.rows[row]) else { continue };
            let has_one_case = rows.iter().all(|&row| layout.rows[row][0] == case);
            let lone = if has_one_case { case } else { control };
            let others = rows.into_iter().map(|row| less(lone, row));
            sets.push(([(lone, None)].into_iter().chain(others).collect(), repeats));
        }
    }
    for set in &layout.large_sets {
        let first = layout.rows[set.rows.start][0];
        sets.push((set.rows.clone().map(|row| less(first, row)).collect(), set.repeats));
    }
    sets
}

impl Sets {
    /// None if rows stand for several people, or the covariates have no finite fit.
    pub fn new(null: &Null, subjects: Subjects) -> Option<Self> {
        if !subjects.matched || subjects.count.is_some() || !null.sharp {
            return None;
        }
        let (design, case, mut chances) = (&null.design, subjects.case, Vec::new());
        let factor = Cholesky::of_all(&null.top.sums.information, design.kept());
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
            let value = |column: &[f64], one: &Placed| {
                one.1.map_or(0.0, |(row, way)| sign * way * column[row])
            };
            let cases = placed.iter().filter(|one| case[one.0 as usize] == rarer).count() as f64;
            let log_odds: Vec<_> = placed.iter().map(|one| value(&null.margins, one)).collect();
            let base =
                Some(balanced(&log_odds, cases, &mut chances)).filter(|base| base.is_finite())?;
            for ((one, &chance), own) in placed.iter().zip(&chances).zip(log_odds) {
                let (subject, set, log_odds) = (one.0 as usize, study.sets.len(), own + base);
                let is_case = case[subject] == rarer;
                study.members[subject] =
                    Member { set, sign, is_case, log_odds, chance, ..Member::default() };
                let slots = study.columns[2 * width * subject..].as_flattened_mut();
                slots
                    .iter_mut()
                    .zip(&whitened)
                    .for_each(|(slot, column)| *slot = value(column, one));
            }
            let [turns, shares] = circle(&chances, cases);
            let weights =
                chances.iter().fold(shares, |all, &p| all.times(&turns.scaled(p, 1.0 - p)));
            let weights = weights.scaled(weights.total().recip(), 0.0);
            let subjects = placed.iter().map(|one| one.0).collect();
            vectorised(
                #[inline(always)]
                || study.add(Set { subjects, repeats, turns, weights }),
            );
        }
        Some(study)
    }

    #[inline(always)]
    fn add(&mut self, set: Set) {
        // For each column, the cases' mean sum at each point, less its mean round the circle.
        let (width, mut means) = (self.width, vec![Points::ZERO; 4 * self.width]);
        for &subject in &set.subjects {
            let member = &mut self.members[subject as usize];
            let chances = set.turns.chances(member.chance);
            let weighted = set.weights.times(&chances);
            member.residual = f64::from(member.is_case) - weighted.total();
            member.weight = weighted.times(&chances.scaled(-1.0, 1.0)).total();
            let centred = chances.scaled(1.0, -weighted.total());
            for (mean, &value) in means.iter_mut().zip(self.of(subject).0.as_flattened()) {
                *mean = mean.plus(value, &centred);
            }
        }
        for &subject in &set.subjects {
            let Member { chance, weight, .. } = self.members[subject as usize];
            let weighted = set.weights.times(&set.turns.chances(chance));
            let (own, covariances) =
                self.columns[2 * width * subject as usize..].split_at_mut(width);
            let each = covariances.as_flattened_mut().iter_mut().zip(own.as_flattened());
            for ((covariance, value), mean) in each.zip(&means) {
                *covariance = weight * value + weighted.times(mean).total();
            }
        }
        self.sets.push(set);
    }

    #[inline(always)]
    pub fn of(&self, subject: u32) -> (&[Quad], &[Quad]) {
        self.columns[2 * self.width * subject as usize..][..2 * self.width].split_at(self.width)
    }

    /// Of an exposure without gaps. None if its variance is a small difference of large sums.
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
                    add_scaled(&mut shares, set.repeats * value, self.of(subject).1);
                }
                for (set, sum) in self.sets.iter().zip(&sums) {
                    let centred = sum.scaled(1.0, -set.weights.times(sum).total());
                    squares += set.repeats * set.weights.times(&centred).times(&centred).total();
                }
            },
        );
        // The sums round the circle have ten digits, of which that subtraction may take two.
        let variance = squares - dot(&shares, &shares);
        (variance > (0.01 * size).max(WELL_APART) && size.is_finite()).then_some(Scored {
            excess,
            variance,
            shares,
        })
    }

    /// The likelihood along the exposure less its regression, in its standard errors.
    pub fn line(&self, column: &Column, scored: &Scored) -> impl Fn(f64) -> Height + use<> {
        let sets = self.along(column, scored);
        let start = *self.start.get_or_init(|| {
            let still = Scored { excess: 0.0, variance: 1.0, shares: Vec::new() };
            height(&self.along(&Column::default(), &still), 0.0).rise
        });
        move |place| {
            let found = height(&sets, place);
            Height { rise: found.rise - start, ..found }
        }
    }

    fn along(&self, column: &Column, scored: &Scored) -> Vec<(Moving, f64)> {
        let (values, scale) = (column.dense(self.members.len()), scored.variance.sqrt().recip());
        let moving = |set: &Set| {
            let members = || set.subjects.iter().map(|&subject| &self.members[subject as usize]);
            let rate = |(&subject, member): (&u32, &Member)| {
                let fitted = dot(self.of(subject).0, &scored.shares);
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
