//! An unmatched study's likelihood along one exposure.
//!
//! The log odds of subjects who are not members change little, so their part is a series, whose
//! terms come from one pass.

use std::cell::OnceCell;

use pulp::{Simd, WithSimd};

use super::column::{Column, RUN};
use super::saddle::Height;
use super::unmatched::{Scored, Unmatched};
use crate::logistic::columns::{combine_in_lanes, lanes};
use crate::logistic::layout::LANES;
use crate::logistic::matrix::max_abs;
use crate::simd::{Lanes, Real, narrow_arch};

/// The series converges within π. With eight terms, its relative error within this distance is
/// below 1e-8.
const SERIES_REACH: f64 = 0.2;
const TERMS: usize = 8;

/// Some subjects. Each has the log odds of its observed outcome, the rate at which those change,
/// and the number of people that it stands for.
#[derive(Default)]
struct Group {
    margins: Vec<f64>,
    rates: Vec<f64>,
    people: Vec<f64>,
}

pub struct Along {
    members: Group,
    others: Group,
    /// The first `TERMS` derivatives of the others' log likelihood.
    derivatives: [f64; TERMS],
    /// The largest magnitude of the others' rates.
    fastest: f64,
    /// The members' log likelihood at 0.
    members_start: f64,
    /// The others' log likelihood at 0, which is needed only beyond the reach of the series.
    others_start: OnceCell<f64>,
}

/// Calculates `Σ factors[j] * columns[j]` for every subject.
struct Combine<'a>(&'a [Vec<f64>], &'a [f64]);

impl WithSimd for Combine<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let mut sums = vec![0.0; self.0[0].len()];
        if self.1.iter().any(|&factor| factor != 0.0) {
            for (run, sums) in sums.chunks_mut(RUN).enumerate() {
                let columns: Vec<_> = self.0.iter().map(|column| &column[run * RUN..]).collect();
                combine_in_lanes(simd, sums, self.1, &columns);
            }
        }
        sums
    }
}

struct At<'a>(&'a Group, f64);

impl WithSimd for At<'_> {
    type Output = Height;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Height {
        let (Self(group, place), zero) = (self, Lanes::splat(simd, 0.0));
        let (mut rise, mut slope, mut curvature) = (zero, zero, zero);
        let pairs = lanes(simd, &group.margins).zip(lanes(simd, &group.rates));
        for ((margin, rate), people) in pairs.zip(lanes(simd, &group.people)) {
            let margin = rate * place + margin;
            let odds = (-margin.abs()).exp();
            let likelier = (odds + 1.0).recip();
            let miss = Lanes::select(margin.under(0.0), likelier, odds * likelier);
            rise = people.times_plus(margin.min(zero) + likelier.ln(), rise);
            slope = (people * rate).times_plus(miss, slope);
            curvature = (people * rate * rate).times_plus(odds * likelier * likelier, curvature);
        }
        Height { rise: rise.total(), slope: slope.total(), curvature: curvature.total() }
    }
}

struct Derivatives<'a>(&'a Group);

impl WithSimd for Derivatives<'_> {
    type Output = [f64; TERMS];

    /// Returns the derivatives. After the first, each is minus a cumulant of a Bernoulli trial.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [f64; TERMS] {
        let (group, mut sums) = (self.0, [Lanes::splat(simd, 0.0); TERMS]);
        let pairs = lanes(simd, &group.margins).zip(lanes(simd, &group.rates));
        for ((margin, rate), people) in pairs.zip(lanes(simd, &group.people)) {
            let miss = (margin.exp() + 1.0).recip();
            let (w, skew) = (miss - miss * miss, miss * 2.0 - 1.0);
            let cumulants = [
                skew,
                w * -6.0 + 1.0,
                skew * (w * -12.0 + 1.0),
                (w * 120.0 - 30.0) * w + 1.0,
                skew * ((w * 360.0 - 60.0) * w + 1.0),
                ((w * -5040.0 + 1680.0) * w - 126.0) * w + 1.0,
            ];
            sums[0] = (people * rate).times_plus(miss, sums[0]);
            let mut power = people * rate * rate * w;
            sums[1] = sums[1] - power;
            for (sum, cumulant) in sums[2..].iter_mut().zip(cumulants) {
                power = power * rate;
                *sum = *sum - power * cumulant;
            }
        }
        let mut totals = [0.0; TERMS];
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total = sum.total();
        }
        totals
    }
}

impl Group {
    fn at(&self, place: f64) -> Height {
        narrow_arch().dispatch(At(self, place))
    }
}

impl Along {
    /// Returns the line of one exposure. Distances along it are in standard errors.
    pub fn new(study: &Unmatched, column: &Column, scored: &Scored) -> Self {
        let scale = scored.variance.sqrt().recip();
        let shares: Vec<_> = scored.shares.iter().map(|share| -share * scale).collect();
        let mut rates = narrow_arch().dispatch(Combine(&study.columns, &shares));
        let mut margins = narrow_arch().dispatch(Combine(&study.columns, &scored.base.shift));
        let signs = study.case.iter().map(|case| 2.0 * case - 1.0);
        for (((margin, rate), log_odds), sign) in
            margins.iter_mut().zip(&mut rates).zip(&study.log_odds).zip(signs)
        {
            (*margin, *rate) = (sign * (*margin + log_odds), sign * *rate);
        }
        let (mut others, mut members) =
            (Group { margins, rates, people: study.people.clone() }, Group::default());
        for (index, subject) in column.members.iter().map(|&member| member as usize).enumerate() {
            let exposure_rate = (2.0 * study.case[subject] - 1.0) * scale * column.value(index);
            members.margins.push(others.margins[subject]);
            members.rates.push(std::mem::take(&mut others.rates[subject]) + exposure_rate);
            members.people.push(std::mem::take(&mut others.people[subject]));
        }
        for &subject in &column.gaps {
            (others.rates[subject as usize], others.people[subject as usize]) = (0.0, 0.0);
        }
        for values in [&mut members.margins, &mut members.rates, &mut members.people] {
            values.resize(values.len().next_multiple_of(2 * LANES), 0.0);
        }
        let derivatives = narrow_arch().dispatch(Derivatives(&others));
        let fastest = max_abs(&others.rates);
        let members_start = members.at(0.0).rise;
        Self { members, others, derivatives, fastest, members_start, others_start: OnceCell::new() }
    }

    pub fn at(&self, place: f64) -> Height {
        let mut others = Height::default();
        if place.abs() * self.fastest < SERIES_REACH {
            // This sums the derivatives from the given one on, each times its power over its
            // factorial.
            let series = |from: usize| {
                let terms = self.derivatives[from..].iter().enumerate().rev();
                terms.fold(0.0, |sum, (power, term)| term + sum * place / (power + 1) as f64)
            };
            let terms = self.derivatives.iter().enumerate().rev();
            others.rise =
                terms.fold(0.0, |sum, (power, term)| (term + sum) * place / (power + 1) as f64);
            (others.slope, others.curvature) = (series(0), -series(1));
        } else {
            others = self.others.at(place);
            others.rise -= self.others_start.get_or_init(|| self.others.at(0.0).rise);
        }
        let members = self.members.at(place);
        Height {
            rise: members.rise - self.members_start + others.rise,
            slope: members.slope + others.slope,
            curvature: members.curvature + others.curvature,
        }
    }
}
