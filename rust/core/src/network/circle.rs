//! Counting the ways to each sum of a flag, where the paths are too many to list.
//!
//! People are treated as independent, at about their fitted probabilities, which changes no ratio
//! given the sums. The cases in each set are counted as the power of a polynomial. If there is one
//! set, two flags cut it into four blocks, whose numbers of cases have one free parameter. Every
//! other sum is picked out by a mean round a circle, which has enough points that no other sum is
//! mistaken for it.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::{Group, Set};
use crate::Watch;
use crate::simd::{ComplexLanes, vectorised};

/// This many complex multiplications take a few seconds.
const MOST_WORK: f64 = 8e9;
/// With more people, the far probabilities underflow.
const MOST_PEOPLE: usize = 1000;
/// The rounding error of a sum's probability, relative to what it is without the circles.
const ROUNDING: f64 = 2e-16;
/// The observed sum's probability must be this many times its rounding error.
const ACCURATE: f64 = 1e10;
/// Another sum is taken to be possible if its probability is this many times its rounding error.
const ABOVE_NOISE: f64 = 10.0;
/// The ridge penalty and the number of passes of the rough fit. Any probabilities would give the
/// same counts, so the fit need only keep the observed sums likely.
const PENALTY: f64 = 0.02;
const PASSES: usize = 100;
/// This many points of the circles are computed side by side.
const LANES: usize = 8;

/// A complex number for each of several points of the circles.
type Values = ComplexLanes<LANES>;

/// A polynomial's lowest power, and its coefficients from that power on.
type Polynomial = (usize, Vec<Values>);

#[inline(always)]
fn product(left: &Polynomial, right: &Polynomial) -> Polynomial {
    let mut sums = vec![Values::ZERO; left.1.len() + right.1.len() - 1];
    for (place, out) in sums.iter_mut().enumerate() {
        let first = (place + 1).saturating_sub(right.1.len());
        let mut sum = Values::ZERO;
        for (x, y) in left.1[first..].iter().zip(right.1[..=place - first].iter().rev()) {
            sum.add_product(x, y);
        }
        *out = sum;
    }
    (left.0 + right.0, sums)
}

/// A set, or the part of a set that has the same values of the flags that cut it.
#[derive(Default)]
struct Block {
    /// The groups without the term and those with it, each with its probability of being a case.
    halves: [Vec<(Group, f64)>; 2],
    /// The block has this many cases, plus `sign` times the free number.
    cases: i64,
    sign: i64,
}

impl Block {
    fn people(&self) -> [i64; 2] {
        self.halves.each_ref().map(|half| half.iter().map(|(g, _)| g.people as i64).sum())
    }

    /// Returns the possible numbers of cases who have the term, at a value of the free number.
    fn with_term(&self, free: i64) -> Range<i64> {
        let cases = self.cases + self.sign * free;
        let [without, with] = self.people();
        (cases - without).max(0)..cases.min(with) + 1
    }
}

/// The circle that picks out the observed sum of one column.
struct Circle {
    column: usize,
    points: usize,
    observed: i64,
}

pub struct Circles {
    blocks: Vec<Block>,
    circles: Vec<Circle>,
    /// The possible values of the free number. It is 0 unless two flags cut the set.
    free: Range<i64>,
    /// The term's log odds ratio in the fitted probabilities.
    tilt: f64,
}

/// Returns each group's probability and the last column's coefficient, from a rough and slightly
/// shrunken fit.
fn fitted(sets: &[Set]) -> (Vec<f64>, f64) {
    let groups: Vec<_> = sets.iter().flat_map(|set| &set.groups).collect();
    let mut log_odds = vec![0.0; groups.len()];
    let chance = |log: f64| 1.0 / (1.0 + (-log).exp());
    let mut coefficients = vec![0.0; sets.len() + groups[0].values.len()];
    for _ in 0..PASSES {
        let mut end = 0;
        for (place, coefficient) in coefficients.iter_mut().enumerate() {
            let rows = sets.get(place).map_or(0..groups.len(), |set| end..end + set.groups.len());
            let column = place.checked_sub(sets.len());
            let value = |row: usize| column.map_or(1.0, |column| groups[row].values[column] as f64);
            let mut score = -PENALTY * *coefficient;
            let mut information = PENALTY;
            let mut largest = 1.0_f64;
            for row in rows.clone() {
                let p = chance(log_odds[row]);
                let people = groups[row].people as f64;
                score += value(row) * (groups[row].cases as f64 - people * p);
                information += value(row).powi(2) * people * p * (1.0 - p);
                largest = largest.max(value(row));
            }
            let step = (score / information).clamp(-1.0 / largest, 1.0 / largest);
            rows.clone().for_each(|row| log_odds[row] += step * value(row));
            *coefficient += step;
            end = rows.end;
        }
    }
    (log_odds.into_iter().map(chance).collect(), coefficients[coefficients.len() - 1])
}

impl Circles {
    /// Returns the circles, or `None` if the term is not a flag or the work is too much.
    /// `term_column` is the last column.
    pub fn new(sets: &[Set], term_column: usize) -> Option<Self> {
        let all_groups = || sets.iter().flat_map(|set| &set.groups);
        let is_flag = |column: &usize| all_groups().all(|group| group.values[*column] <= 1);
        let people: usize = all_groups().map(|group| group.people).sum();
        if !is_flag(&term_column) || people > MOST_PEOPLE {
            return None;
        }
        let circle = |column: usize| {
            let sum = |count: fn(&Group) -> usize| -> i64 {
                all_groups().map(|group| group.values[column] * count(group) as i64).sum()
            };
            let observed = sum(|group| group.cases);
            let all = sum(|group| group.people);
            Circle { column, points: observed.max(all - observed) as usize + 1, observed }
        };
        let mut circles: Vec<_> = (0..term_column).map(circle).collect();
        circles.sort_by_key(|circle| (is_flag(&circle.column), circle.points));
        let flags = circles.iter().filter(|circle| is_flag(&circle.column)).count();
        let cuts = circles.split_off(term_column - if sets.len() == 1 { flags.min(2) } else { 0 });

        let (chances, tilt) = fitted(sets);
        let mut blocks: Vec<_> = (0..sets.len() << cuts.len()).map(|_| Block::default()).collect();
        let places =
            sets.iter().enumerate().flat_map(|(at, set)| set.groups.iter().map(move |_| at));
        for ((group, chance), set) in all_groups().zip(chances).zip(places) {
            let place = cuts.iter().fold(set, |at, cut| 2 * at + group.values[cut.column] as usize);
            blocks[place].cases += group.cases as i64;
            blocks[place].halves[group.values[term_column] as usize].push((group.clone(), chance));
        }
        if cuts.len() == 2 {
            blocks.iter_mut().zip([1, -1, -1, 1]).for_each(|(block, sign)| block.sign = sign);
        }
        let reach = |direction: i64| {
            let room = |block: &Block| match block.sign * direction {
                1 => block.people().iter().sum::<i64>() - block.cases,
                -1 => block.cases,
                _ => 0,
            };
            blocks.iter().map(room).min().unwrap_or(0)
        };
        let plan = Self { free: -reach(-1)..reach(1) + 1, blocks, circles, tilt };
        (plan.work() <= MOST_WORK).then_some(plan)
    }

    /// Returns the number of ways to choose one point on each circle.
    fn points(&self) -> f64 {
        self.circles.iter().map(|circle| circle.points as f64).product()
    }

    /// Returns roughly how many complex multiplications [`Self::ways_by_sum`] takes.
    fn work(&self) -> f64 {
        let halves = self.blocks.iter().flat_map(Block::people);
        let mut per_point: f64 = halves.map(|people| 0.6 * (people as f64).powi(2) + 50.0).sum();
        for free in self.free.clone().take(100_000) {
            let mut length = 1.0;
            for block in &self.blocks {
                let outcomes = block.with_term(free).size_hint().0 as f64;
                per_point = per_point + outcomes * (length + 1.0) + 20.0;
                length = length + outcomes - 1.0;
            }
        }
        per_point * (0.5 * self.points() + 2.0 * LANES as f64)
    }

    /// Returns the polynomial in the term's sum at those points, which are numbered through all the
    /// circles.
    #[inline(always)]
    fn at(&self, points: [usize; LANES], turns: &[Vec<Complex64>]) -> Vec<Values> {
        let places: Vec<[usize; LANES]> = (self.circles.iter())
            .scan(points, |quotients, &Circle { points: size, .. }| {
                Some(std::mem::replace(quotients, quotients.map(|x| x / size)).map(|x| x % size))
            })
            .collect();
        let turn = |value: &dyn Fn(usize, i64) -> i64| {
            let mut rotation = Values::ONE;
            for ((&Circle { column, points: size, observed }, places), turns) in
                self.circles.iter().zip(&places).zip(turns)
            {
                let steps = value(column, observed).rem_euclid(size as i64) as usize;
                if steps > 0 {
                    let factor = Values::of(|lane| {
                        turns[match steps {
                            1 => places[lane],
                            _ => steps * places[lane] % size,
                        }]
                    });
                    let before = std::mem::replace(&mut rotation, Values::ZERO);
                    rotation.add_product(&before, &factor);
                }
            }
            rotation
        };
        let mut by_cases = Vec::new();
        for half in self.blocks.iter().flat_map(|block| &block.halves) {
            let mut sums = vec![Values::ONE];
            for (group, chance) in half {
                let case = turn(&|column, _| group.values[column]).scaled(*chance);
                for _ in 0..group.people {
                    let mut fewer = Values::ZERO;
                    sums.push(fewer);
                    for sum in &mut sums {
                        let before = std::mem::replace(sum, sum.scaled(1.0 - chance));
                        sum.add_product(&fewer, &case);
                        fewer = before;
                    }
                }
            }
            by_cases.push(sums);
        }
        let with_term: i64 = self.blocks.iter().map(|block| block.people()[1]).sum();
        let mut sums = vec![Values::ZERO; with_term as usize + 1];
        let back = turn(&|_, sum| -sum);
        for free in self.free.clone() {
            let mut polynomial = (0, vec![Values::ONE]);
            for (block, halves) in self.blocks.iter().zip(by_cases.chunks(2)).rev() {
                let cases = block.cases + block.sign * free;
                let range = block.with_term(free);
                let mut coefficients = vec![Values::ZERO; (range.end - range.start) as usize];
                for (value, with) in coefficients.iter_mut().zip(range.clone()) {
                    value.add_product(
                        &halves[0][(cases - with) as usize],
                        &halves[1][with as usize],
                    );
                }
                polynomial = product(&polynomial, &(range.start as usize, coefficients));
            }
            sums[polynomial.0..]
                .iter_mut()
                .zip(&polynomial.1)
                .for_each(|(sum, x)| sum.add_product(x, &back));
        }
        sums
    }

    /// Returns each possible sum minus the `observed`, with the log of its ways relative to the
    /// observed sum's. The second list has every probability raised by its rounding error, to show
    /// whether that matters.
    pub fn ways_by_sum(&self, observed: i64, watch: &Watch) -> Option<[Vec<(f64, f64)>; 2]> {
        let turns_of = |&Circle { points: size, .. }: &Circle| {
            (0..size).map(|j| Complex64::from_polar(1.0, TAU * j as f64 / size as f64)).collect()
        };
        let turns: Vec<Vec<_>> = self.circles.iter().map(turns_of).collect();
        // Opposite points are conjugate, so half of the last circle is enough.
        let all = self.points() as usize;
        let last = self.circles.last().map_or(1, |circle| circle.points);
        let copies = |point: usize| match 2 * (point / (all / last)) {
            twice if twice == 0 || twice == last => 1.0,
            twice if twice < last => 2.0,
            _ => 0.0,
        };
        let unconditioned: Vec<_> = self.at([0; LANES], &turns).iter().map(|x| x.re[0]).collect();
        let mut sums = vec![0.0; unconditioned.len()];
        for first in (0..all / last * (last / 2 + 1)).step_by(LANES) {
            if watch.stopped() {
                return None;
            }
            let points = std::array::from_fn(|lane| first + lane);
            let values = vectorised(
                #[inline(always)]
                || self.at(points, &turns),
            );
            let weights = points.map(|point| copies(point) / all as f64);
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum += value.re.iter().zip(weights).map(|(x, weight)| x * weight).sum::<f64>();
            }
        }
        let seen = observed as usize;
        let errors: Vec<_> = unconditioned.iter().map(|x| ROUNDING * x + 1e-300).collect();
        let is_accurate = sums[seen] > ACCURATE * errors[seen];
        if !is_accurate {
            return None;
        }
        let is_real = |sum: &usize| sums[*sum] > ABOVE_NOISE * errors[*sum];
        let [below, above] =
            [0..seen, seen + 1..sums.len()].map(|mut side| side.any(|sum| is_real(&sum)));
        let is_possible = |sum: &usize| match sum.cmp(&seen) {
            std::cmp::Ordering::Less => below,
            std::cmp::Ordering::Equal => true,
            std::cmp::Ordering::Greater => above,
        };
        let outcome = |sum: usize, error: f64| {
            let distance = sum as f64 - seen as f64;
            (distance, ((sums[sum].max(0.0) + error) / sums[seen]).ln() - self.tilt * distance)
        };
        let raised = |sum: usize| outcome(sum, if sum == seen { 0.0 } else { errors[sum] });
        Some([
            (0..sums.len()).filter(is_real).map(|sum| outcome(sum, 0.0)).collect(),
            (0..sums.len()).filter(is_possible).map(raised).collect(),
        ])
    }
}
