//! The score of an exposure in matched sets, when its value is missing for some members.
//!
//! Leaving them out moves the covariates' fit by a fraction of a standard error. Each pass finds
//! the exact gradient of the complete rows, and steps by an approximate information. The exposure's
//! regression on the covariates is corrected in the same passes, so two or three are enough.

use std::ops::Range;

use super::circle::{Conditioned, Moving, balanced, circle, height};
use super::column::Column;
use super::saddle::Height;
use super::score::WELL_APART;
use super::sets::Sets;
use crate::logistic::columns::{add_multiple, inner_of_any};
use crate::logistic::layout::Totals;
use crate::normal::exponentials;
use crate::simd::{MAX_LANES, narrow_arch, vectorised};

/// The most that further steps may add to the statistic. It is a quarter of the 1e-4 that the
/// manual allows, because the error is estimated from a mean, which a rare exposure's few sets can
/// exceed.
const TOLERANCE: f64 = 2.5e-5;
/// With so few members a pass costs little, so the steps go on to the last digits that matter.
const FEW_MEMBERS: usize = 2000;
const TOLERANCE_FOR_FEW: f64 = 1e-10;
const MOST_PASSES: usize = 12;
/// The steps shrink quickly only if the gaps take less than this share of any direction's information.
const MOST_LOST: f64 = 0.4;
/// The members in a block, whose columns stay in the cache between their two uses.
const BLOCK: usize = 256;
const ABSENT: u32 = u32::MAX;

/// A set, whose members are consecutive, with the cases first.
struct Set {
    places: Range<usize>,
    cases: usize,
    repeats: f64,
}

/// The study with each set's members side by side. As in [`Sets`], cases are the rarer group.
pub struct Arranged {
    sets: Vec<Set>,
    /// Runs of sets.
    blocks: Vec<Range<usize>>,
    /// Each subject's place, and the sign of its values.
    places: Vec<(u32, f64)>,
    set_at: Vec<u32>,
    log_odds: Vec<f64>,
    /// The covariates, whitened and then centred in each set.
    columns: Vec<Vec<f64>>,
    /// The length of each member's row of covariates.
    lengths: Vec<f64>,
    /// Each member's share of the information.
    weights: Vec<f64>,
}

/// The complete rows of one exposure, and the point that its passes have reached.
pub struct Complete<'a> {
    study: &'a Arranged,
    /// This is 1 for a member who is used, and 0 for one whose value is missing or whose set is no
    /// longer informative.
    present: Vec<f64>,
    /// The numbers of cases and of members that are used in each set.
    sizes: Vec<[usize; 2]>,
    log_odds: Vec<f64>,
    /// The exposure minus its regression on the columns.
    values: Vec<f64>,
}

/// The sums of one pass: of the values, and of each column.
struct Pass {
    excess: f64,
    variance: f64,
    /// The mean length of a row, weighted by its part in the variance.
    length: f64,
    gradient: Vec<f64>,
    covariances: Vec<f64>,
}

impl Arranged {
    pub fn new(study: &Sets) -> Self {
        let mut arranged = Self {
            sets: Vec::new(),
            blocks: Vec::new(),
            places: vec![(ABSENT, 0.0); study.members.len()],
            set_at: Vec::new(),
            log_odds: Vec::new(),
            columns: vec![Vec::new(); study.terms],
            lengths: Vec::new(),
            weights: Vec::new(),
        };
        for (index, set) in study.sets.iter().enumerate() {
            let members = || set.subjects.iter().map(|&subject| &study.members[subject as usize]);
            let rows =
                || set.subjects.iter().map(|&subject| study.columns_of(subject).0.as_flattened());
            let (first, total) =
                (arranged.set_at.len(), members().map(|member| member.weight).sum::<f64>());
            for (term, column) in arranged.columns.iter_mut().enumerate() {
                let sum: f64 =
                    members().zip(rows()).map(|(member, row)| member.weight * row[term]).sum();
                column.extend(rows().map(|row| row[term] - sum / total));
            }
            for (place, (&subject, member)) in (first..).zip(set.subjects.iter().zip(members())) {
                arranged.places[subject as usize] = (place as u32, member.sign);
                arranged.set_at.push(index as u32);
                arranged.log_odds.push(member.log_odds);
                arranged.weights.push(set.repeats * member.weight);
                let squares = arranged.columns.iter().map(|column| column[place].powi(2));
                arranged.lengths.push(squares.sum::<f64>().sqrt());
            }
            let cases = members().filter(|member| member.is_case).count();
            arranged.sets.push(Set {
                places: first..arranged.set_at.len(),
                cases,
                repeats: set.repeats,
            });
            match arranged.blocks.last_mut() {
                Some(block) if first - arranged.sets[block.start].places.start < BLOCK => {
                    block.end += 1
                }
                _ => arranged.blocks.push(index..index + 1),
            }
        }
        arranged
    }

    pub fn without_gaps(&self, column: &Column) -> Complete<'_> {
        let mut present = vec![1.0; self.set_at.len()];
        let mut sizes: Vec<_> = self.sets.iter().map(|set| [set.cases, set.places.len()]).collect();
        for place in self.placed(&column.gaps) {
            let index = self.set_at[place] as usize;
            let set = &self.sets[index];
            present[place] = 0.0;
            sizes[index][0] -= usize::from(place < set.places.start + set.cases);
            sizes[index][1] -= 1;
        }
        for place in self.placed(&column.gaps) {
            let index = self.set_at[place] as usize;
            if sizes[index][0] == 0 || sizes[index][0] == sizes[index][1] {
                present[self.sets[index].places.clone()].fill(0.0);
                sizes[index] = [0, 0];
            }
        }
        let mut values = vec![0.0; present.len()];
        for (index, &subject) in column.members.iter().enumerate() {
            let (place, sign) = self.places[subject as usize];
            if place != ABSENT {
                values[place as usize] = sign * column.value(index);
            }
        }
        Complete { study: self, present, sizes, log_odds: self.log_odds.clone(), values }
    }

    fn placed(&self, subjects: &[u32]) -> impl Iterator<Item = usize> {
        let places = subjects.iter().map(|&subject| self.places[subject as usize].0);
        places.filter(|&place| place != ABSENT).map(|place| place as usize)
    }
}

impl Complete<'_> {
    /// Returns the number of sets that still have a case and a control, and the number of people in
    /// them.
    pub fn totals(&self) -> Totals {
        let kept = self.study.sets.iter().zip(&self.sizes).filter(|(_, size)| size[1] > 0);
        let mut totals = Totals::default();
        for (set, size) in kept {
            totals.sets += set.repeats;
            totals.matched_people += set.repeats * size[1] as f64;
        }
        totals
    }

    /// Returns the score and its variance, or None if the passes do not settle or leave too few
    /// digits.
    pub fn score(&mut self) -> Option<[f64; 2]> {
        vectorised(
            #[inline(always)]
            || {
                let lost = self.lost_information();
                let lost_share = lost.iter().map(|row| inner_of_any(row, row)).sum::<f64>().sqrt();
                if lost_share > MOST_LOST {
                    return None;
                }
                let (mut step, mut shares, mut first_variance) = (Vec::new(), Vec::new(), None);
                for _ in 0..MOST_PASSES {
                    let pass = self.pass(&step, &shares);
                    (step, shares) =
                        (solved(&lost, &pass.gradient), solved(&lost, &pass.covariances));
                    let explained = inner_of_any(&shares, &pass.covariances);
                    let excess = pass.excess - inner_of_any(&step, &pass.covariances);
                    let variance = pass.variance - explained;
                    let unadjusted: f64 = *first_variance.get_or_insert(pass.variance);
                    if !(variance > WELL_APART * unadjusted.max(1.0) && excess.is_finite()) {
                        return None;
                    }
                    // The error has two sources: the step would change the weights, and neither
                    // correction is exact.
                    let (moved, explained) =
                        (inner_of_any(&step, &step).sqrt(), explained / variance);
                    let statistic = (excess.abs() / variance.sqrt()).max(1.0);
                    let error = statistic * (pass.length * moved + explained / 2.0)
                        + moved * (moved + explained.sqrt());
                    let is_small = self.values.len() <= FEW_MEMBERS;
                    if error < if is_small { TOLERANCE_FOR_FEW } else { TOLERANCE } {
                        self.advance(0..self.values.len(), &step, &shares);
                        return Some([excess, variance]);
                    }
                }
                None
            },
        )
    }

    /// Returns roughly what the members who are left out added to the information, which was the
    /// identity.
    #[inline(always)]
    fn lost_information(&self) -> Vec<Vec<f64>> {
        let Arranged { columns, weights, .. } = self.study;
        let absent: Vec<_> =
            (0..self.present.len()).filter(|&at| self.present[at] == 0.0).collect();
        let of_absent = |column: &Vec<f64>| -> Vec<f64> {
            absent.iter().map(|&at| weights[at].sqrt() * column[at]).collect()
        };
        let parts: Vec<_> = columns.iter().map(of_absent).collect();
        parts
            .iter()
            .map(|left| parts.iter().map(|right| inner_of_any(left, right)).collect())
            .collect()
    }

    #[inline(always)]
    fn advance(&mut self, places: Range<usize>, step: &[f64], shares: &[f64]) {
        for ((column, step), share) in self.study.columns.iter().zip(step).zip(shares) {
            add_multiple(&mut self.log_odds[places.clone()], *step, &column[places.clone()]);
            add_multiple(&mut self.values[places.clone()], -share, &column[places.clone()]);
        }
    }

    /// Returns the sums after applying the step and the shares.
    #[inline(always)]
    fn pass(&mut self, step: &[f64], shares: &[f64]) -> Pass {
        let Arranged { sets, blocks, columns, lengths, .. } = self.study;
        let (mut gradient, mut covariances) = (vec![0.0; columns.len()], vec![0.0; columns.len()]);
        let (mut excess, mut variance, mut length, mut size) = (0.0, 0.0, 0.0, 0.0);
        let (mut with_sum, mut spare) = (Vec::new(), Default::default());
        for block in blocks {
            let places = sets[block.start].places.start..sets[block.end - 1].places.end;
            self.advance(places.clone(), step, shares);
            // These become each member's residual, and its outcome's covariance with the cases' sum
            // of the values.
            let mut residuals = exponentials(&self.log_odds[places.clone()]);
            residuals
                .iter_mut()
                .zip(&self.present[places.clone()])
                .for_each(|(odds, present)| *odds *= present);
            with_sum.clear();
            with_sum.resize(places.len(), 0.0);
            for (set, size) in sets[block.clone()].iter().zip(&self.sizes[block.clone()]) {
                let in_block = set.places.start - places.start..set.places.end - places.start;
                let (residuals, with_sum) =
                    (&mut residuals[in_block.clone()], &mut with_sum[in_block]);
                match size[0] {
                    0 => continue,
                    1 => one_case(set, &self.values[set.places.clone()], residuals, with_sum),
                    cases => self.several_cases(set, cases, (residuals, with_sum), &mut spare),
                }
                for (residual, present) in
                    residuals[..set.cases].iter_mut().zip(&self.present[set.places.start..])
                {
                    *residual += set.repeats * present;
                }
            }
            for (term, column) in columns.iter().enumerate() {
                gradient[term] += inner_of_any(&column[places.clone()], &residuals);
                covariances[term] += inner_of_any(&column[places.clone()], &with_sum);
            }
            let values = &self.values[places.clone()];
            excess += inner_of_any(values, &residuals);
            variance += inner_of_any(values, &with_sum);
            with_sum.iter_mut().zip(values).for_each(|(part, value)| *part = (*part * value).abs());
            length += inner_of_any(&with_sum, &lengths[places.clone()]);
            size += inner_of_any(&with_sum, &self.present[places]);
        }
        Pass { excess, variance, length: length / size, gradient, covariances }
    }

    /// Does the same as [`one_case`] for several cases, by a sum round the circle.
    #[inline(always)]
    fn several_cases(
        &self,
        set: &Set,
        cases: usize,
        (residuals, with_sum): (&mut [f64], &mut [f64]),
        [log_odds, chances, values, covariances]: &mut [Vec<f64>; 4],
    ) {
        let members = || set.places.clone().filter(|&place| self.present[place] > 0.0);
        log_odds.clear();
        values.clear();
        for place in members() {
            log_odds.push(self.log_odds[place]);
            values.push(self.values[place]);
        }
        balanced(log_odds, cases as f64, chances);
        let (circle, padded) =
            (circle(chances, cases as f64), values.len().next_multiple_of(MAX_LANES));
        [&mut *chances, values, covariances].into_iter().for_each(|part| part.resize(padded, 0.0));
        narrow_arch().dispatch(Conditioned { circle, values, chances, covariances });
        for ((place, chance), covariance) in members().zip(&*chances).zip(&*covariances) {
            residuals[place - set.places.start] = -set.repeats * chance;
            with_sum[place - set.places.start] = set.repeats * covariance;
        }
    }

    /// Returns the log likelihood along the residual of the exposure's regression, as a function of
    /// the distance in standard errors.
    pub fn line(&self, variance: f64) -> impl Fn(f64) -> Height + use<> {
        let moving = |(set, size): (&Set, &[usize; 2])| {
            let members = || set.places.clone().filter(|&place| self.present[place] > 0.0);
            let log_odds = members().map(|place| self.log_odds[place]).collect();
            let rates = members().map(|place| self.values[place] / variance.sqrt()).collect();
            (size[0] > 0).then(|| (Moving::new(log_odds, rates, size[0]), set.repeats))
        };
        let sets: Vec<_> = self.study.sets.iter().zip(&self.sizes).filter_map(moving).collect();
        let start = height(&sets, 0.0).rise;
        move |place| {
            let here = height(&sets, place);
            Height { rise: here.rise - start, ..here }
        }
    }
}

/// Turns the members' odds into minus their chances, and fills their covariances with the sum.
#[inline(always)]
fn one_case(set: &Set, values: &[f64], odds: &mut [f64], with_sum: &mut [f64]) {
    let (mut total, mut sum) = (0.0, 0.0);
    for (odds, value) in odds.iter().zip(values) {
        (total, sum) = (total + odds, sum + odds * value);
    }
    let scale = total.recip();
    for ((odds, with_sum), value) in odds.iter_mut().zip(with_sum).zip(values) {
        *odds *= -set.repeats * scale;
        *with_sum = *odds * (sum * scale - value);
    }
}

/// Returns `(I − lost)⁻¹ sums`, from the first terms of its series.
fn solved(lost: &[Vec<f64>], sums: &[f64]) -> Vec<f64> {
    (0..3).fold(sums.to_vec(), |so_far, _| {
        lost.iter().zip(sums).map(|(row, sum)| sum + inner_of_any(row, &so_far)).collect()
    })
}
