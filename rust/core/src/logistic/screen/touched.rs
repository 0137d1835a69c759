//! The sets of a [`OneCase`] study that one exposure concerns, side by side in vectors.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::carriers::Extent;
use super::column::{Column, RUN};
use super::newton::Local;
use super::one_case::OneCase;
use super::saddle::Height;
use super::series::Truncated;
use crate::logistic::columns::{add_multiple, add_products, combine, combine_in_lanes, inner};
use crate::logistic::layout::{LANES, Totals};
use crate::simd::{Lanes, Real, narrow_arch, vectorised};

const UNTOUCHED: u8 = 0;
const WITH_A_MEMBER: u8 = 1;
const WITH_A_GAP: u8 = 2;

/// A group has one set in each lane, and a row for each member. The first row has the cases.
/// The groups of sets with a gap come first.
#[derive(Default)]
pub struct Touched {
    groups: Vec<Range<usize>>,
    with_gaps: usize,
    /// Each lane's repeats, which are 0 if it has no set.
    repeats: Vec<f64>,
    /// The covariates, and then the log of each member's chance.
    columns: Vec<Vec<f64>>,
    /// Each member's exposure, minus that of its set's case.
    pub values: Vec<f64>,
    /// These are 1 for a member who is in the model, and for one who is in the series.
    present: Vec<f64>,
    replaced: Vec<f64>,
    /// For each set of the study: how it is touched, and where it starts here.
    marks: Vec<u8>,
    starts: Vec<u32>,
    places: Vec<u32>,
}

impl Touched {
    /// Takes the sets that have a gap or a member, which are enough to correct a series. With
    /// `every_set` it takes them all, so that no series is needed.
    pub fn take(&mut self, study: &OneCase, column: &Column, every_set: bool) {
        vectorised(
            #[inline(always)]
            || {
                self.arrange(study, column, every_set);
                study.rows.gather(&self.places, &mut self.columns);
                self.fill(study, column);
            },
        );
    }

    #[inline(always)]
    fn arrange(&mut self, study: &OneCase, column: &Column, every_set: bool) {
        // A subject who is in no set marks the place after the last set's.
        self.marks.clear();
        self.marks.resize(study.sets.len() + 1, if every_set { WITH_A_MEMBER } else { UNTOUCHED });
        for (subjects, mark) in [(&column.members, WITH_A_MEMBER), (&column.gaps, WITH_A_GAP)] {
            subjects
                .iter()
                .for_each(|&x| self.marks[study.subjects[x as usize][0] as usize] = mark);
        }
        self.starts.resize(study.sets.len(), 0);
        self.groups.clear();
        self.repeats.clear();
        self.places.clear();
        let mut sets = vec![0; study.sets.len() + 1];
        for wanted in [WITH_A_GAP, WITH_A_MEMBER] {
            let mut count = 0;
            for (set, &mark) in self.marks[..study.sets.len()].iter().enumerate() {
                sets[count] = set as u32;
                count += usize::from(mark == wanted);
            }
            self.with_gaps = self.groups.len();
            for group in sets[..count].chunks(LANES) {
                let (start, lanes) = (self.places.len(), self.repeats.len());
                let rows = group.iter().map(|&set| study.sets[set as usize].places.len()).max();
                self.places.resize(start + LANES * rows.unwrap_or(0), study.rows.nobody());
                self.repeats.resize(lanes + LANES, 0.0);
                for (lane, &index) in group.iter().enumerate() {
                    let set = &study.sets[index as usize];
                    (self.starts[index as usize], self.repeats[lanes + lane]) =
                        ((start + lane) as u32, set.repeats);
                    for (row, place) in self.places[start..]
                        .as_chunks_mut::<LANES>()
                        .0
                        .iter_mut()
                        .zip(set.places.clone())
                    {
                        row[lane] = place as u32;
                    }
                }
                self.groups.push(start..self.places.len());
            }
        }
    }

    #[inline(always)]
    fn fill(&mut self, study: &OneCase, column: &Column) {
        let Self { values, present, replaced, places, starts, groups, .. } = self;
        let nobody = study.rows.nobody();
        replaced.resize(places.len(), 0.0);
        replaced
            .iter_mut()
            .zip(&*places)
            .for_each(|(flag, &place)| *flag = f64::from(place != nobody));
        present.clone_from(replaced);
        values.clear();
        values.resize(places.len(), 0.0);
        let own_place = |subject: u32| {
            let [at, place] = study.subjects[subject as usize].map(|x| x as usize);
            study
                .sets
                .get(at)
                .map(|set| (starts[at] as usize + LANES * (place - set.places.start), set.sign))
        };
        for (index, &subject) in column.members.iter().enumerate() {
            own_place(subject)
                .into_iter()
                .for_each(|(at, sign)| values[at] = sign * column.value(index));
        }
        column.gaps.iter().filter_map(|&gap| own_place(gap)).for_each(|(at, _)| present[at] = 0.0);
        for group in groups {
            let (values, present) = (
                values[group.clone()].as_chunks_mut::<LANES>().0,
                present[group.clone()].as_chunks_mut::<LANES>().0,
            );
            let (of_case, has_case) = (values[0], present[0]);
            for (values, present) in values.iter_mut().zip(present) {
                for lane in 0..LANES {
                    present[lane] *= has_case[lane];
                    values[lane] = (values[lane] - of_case[lane]) * present[lane];
                }
            }
        }
    }

    /// Returns the totals without the gaps, and without the sets that then lack a case or a
    /// control.
    pub fn totals_without(&self, mut totals: Totals) -> Totals {
        for (group, repeats) in self.groups[..self.with_gaps].iter().zip(self.repeats.chunks(LANES))
        {
            for (lane, repeats) in repeats.iter().enumerate() {
                let count =
                    |flags: &[f64]| flags[group.clone()][lane..].iter().step_by(LANES).sum::<f64>();
                let present = Some(count(&self.present)).filter(|&present| present >= 2.0);
                totals.sets -= repeats * f64::from(present.is_none());
                totals.matched_people -= repeats * (count(&self.replaced) - present.unwrap_or(0.0));
            }
        }
        totals
    }

    /// Returns the derivatives of the likelihood at `point`.
    pub fn at(&self, series: Option<Truncated>, point: &[f64], extent: Extent) -> Local {
        narrow_arch().dispatch(Evaluation { sets: self, series, point, extent })
    }

    /// Returns the sets as they move from a point, in a direction whose last part is the
    /// exposure's.
    pub fn moving(&self, from: &[f64], direction: &[f64], corrects: bool) -> Moving {
        let (size, length) = (from.len() - 1, self.values.len());
        let columns: Vec<_> =
            self.columns[..=size].iter().map(|column| &column[..length]).collect();
        let [mut log_odds, mut rates] = [(); 2].map(|()| vec![0.0; length]);
        vectorised(
            #[inline(always)]
            || {
                combine(&mut log_odds, &[&from[..size], &[1.0]].concat(), &columns);
                combine(&mut rates, &direction[..size], &columns);
            },
        );
        let mut with_exposure = rates.clone();
        add_multiple(&mut with_exposure, direction[size], &self.values);
        let mut parts = vec![(with_exposure, self.present.clone(), 1.0)];
        parts.extend(corrects.then(|| (rates, self.replaced.clone(), -1.0)));
        let (groups, repeats) = (self.groups.clone(), self.repeats.clone());
        let mut moving = Moving { groups, repeats, log_odds, parts, start: 0.0 };
        moving.start = moving.at(0.0).rise;
        moving
    }
}

struct Evaluation<'a> {
    sets: &'a Touched,
    series: Option<Truncated<'a>>,
    point: &'a [f64],
    extent: Extent,
}

impl WithSimd for Evaluation<'_> {
    type Output = Local;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Local {
        let Self { sets, series, point, extent } = self;
        let (size, zero) = (point.len() - 1, Lanes::splat(simd, 0.0));
        let (factors, in_series) = ([&point[..size], &[1.0]].concat(), f64::from(series.is_some()));
        let (mut local, mut excess, mut squares) = (Local::zero(size), zero, zero);
        let [mut residuals, mut with, mut without, mut crosses, mut signs, mut spare] =
            [(); 6].map(|()| Vec::new());
        let (mut columns, mut means) = (Vec::new(), vec![Vec::new(); size]);
        let last = if extent == Extent::Gaps { sets.with_gaps } else { sets.groups.len() };
        let mut first = 0;
        while first < last {
            // A run has whole groups, and either all of them have gaps or none has.
            let (start, has_gaps) = (sets.groups[first].start, first < sets.with_gaps);
            let rest = &sets.groups[first..if has_gaps { sets.with_gaps } else { last }];
            let groups = &rest[..rest.partition_point(|group| group.start < start + RUN)];
            let length = groups[groups.len() - 1].end - start;
            let has_products = size > 0 && (has_gaps || extent != Extent::Rough);
            columns.clear();
            columns
                .extend(sets.columns[..=size].iter().map(|column| &column[start..start + length]));
            [&mut residuals, &mut with, &mut without, &mut crosses]
                .into_iter()
                .for_each(|run| run.resize(length, 0.0));
            means
                .iter_mut()
                .chain([&mut signs])
                .for_each(|run| run.resize(2 * LANES * groups.len(), 0.0));
            combine_in_lanes(simd, &mut without, &factors, &columns);
            for (index, group) in groups.iter().enumerate() {
                for lane in (0..LANES).step_by(Lanes::<S>::COUNT) {
                    let rows = (group.start - start + lane..group.end - start).step_by(LANES);
                    let own = |values: &[f64], at: usize| Lanes::load(simd, &values[start + at..]);
                    let repeats =
                        Lanes::load(simd, &sets.repeats[(first + index) * LANES + lane..]);
                    let [mut total, mut old_total, mut sum] = [zero; 3];
                    for at in rows.clone() {
                        let (log_odds, value) =
                            (Lanes::load(simd, &without[at..]), own(&sets.values, at));
                        let odds = log_odds.exp();
                        let exposed = if point[size] == 0.0 {
                            odds
                        } else {
                            (value * point[size] + log_odds).exp()
                        };
                        let (odds, old_odds) =
                            (exposed * own(&sets.present, at), odds * own(&sets.replaced, at));
                        (total, old_total, sum) =
                            (total + odds, old_total + old_odds, odds.times_plus(value, sum));
                        odds.store(&mut with[at..]);
                        old_odds.store(&mut without[at..]);
                    }
                    let has_case = own(&sets.present, group.start - start + lane);
                    let scale = Lanes::select(has_case.over(0.0), total.recip(), zero);
                    let old_scale =
                        Lanes::select(repeats.over(0.0), old_total.recip() * in_series, zero);
                    let (mean, mut observed) = (sum * scale, has_case - in_series);
                    excess = excess - repeats * mean;
                    for at in rows.clone() {
                        let chance = Lanes::load(simd, &with[at..]) * scale;
                        let old_chance = Lanes::load(simd, &without[at..]) * old_scale;
                        let part = repeats * chance * (own(&sets.values, at) - mean);
                        squares = part.times_plus(own(&sets.values, at), squares);
                        part.store(&mut crosses[at..]);
                        (repeats * (observed + old_chance - chance)).store(&mut residuals[at..]);
                        chance.store(&mut with[at..]);
                        old_chance.store(&mut without[at..]);
                        observed = zero;
                    }
                    if !has_products {
                        continue;
                    }
                    let slot = 2 * LANES * index + lane;
                    for (means, column) in means.iter_mut().zip(&columns) {
                        let [mut mean, mut old_mean] = [zero; 2];
                        for at in rows.clone() {
                            let x = Lanes::load(simd, &column[at..]);
                            mean = x.times_plus(Lanes::load(simd, &with[at..]), mean);
                            old_mean = x.times_plus(Lanes::load(simd, &without[at..]), old_mean);
                        }
                        mean.store(&mut means[slot..]);
                        old_mean.store(&mut means[slot + LANES..]);
                    }
                    (-repeats).store(&mut signs[slot..]);
                    repeats.store(&mut signs[slot + LANES..]);
                    for at in rows {
                        (repeats
                            * (Lanes::load(simd, &with[at..]) - Lanes::load(simd, &without[at..])))
                        .store(&mut with[at..]);
                    }
                }
            }
            for (index, column) in columns[..size].iter().enumerate() {
                local.gradient[index] += inner(simd, column, &residuals);
                local.information.add_at(size, index, inner(simd, column, &crosses));
            }
            if has_products {
                add_products(simd, &mut local.information, &columns[..size], &with, &mut spare);
                let means: Vec<_> = means.iter().map(Vec::as_slice).collect();
                add_products(simd, &mut local.information, &means, &signs, &mut spare);
            }
            first += groups.len();
        }
        local.gradient[size] = excess.total();
        local.information.add_at(size, size, squares.total());
        if let Some(series) = series {
            series.add_at(point, &mut local);
        }
        local
    }
}

/// Sets with one case each, as they move along a line.
pub struct Moving {
    groups: Vec<Range<usize>>,
    repeats: Vec<f64>,
    log_odds: Vec<f64>,
    /// The members' rates, who is present, and the sign: for the model, and then for any series.
    parts: Vec<(Vec<f64>, Vec<f64>, f64)>,
    start: f64,
}

impl Moving {
    pub fn at(&self, place: f64) -> Height {
        narrow_arch().dispatch(At(self, place))
    }
}

struct At<'a>(&'a Moving, f64);

impl WithSimd for At<'_> {
    type Output = Height;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Height {
        let (Self(sets, place), zero) = (self, Lanes::splat(simd, 0.0));
        let ([mut rise, mut slope, mut curvature], load) =
            ([zero; 3], |values: &[f64], at: usize| Lanes::load(simd, &values[at..]));
        for (rates, present, sign) in &sets.parts {
            for (index, group) in sets.groups.iter().enumerate() {
                for lane in (0..LANES).step_by(Lanes::<S>::COUNT) {
                    // Everything is measured from the case, whose odds are then 1.
                    let case = group.start + lane;
                    let [mut total, mut first, mut second] = [zero + 1.0, zero, zero];
                    for at in (case + LANES..group.end).step_by(LANES) {
                        let rate = load(rates, at) - load(rates, case);
                        let log_odds =
                            rate * place + load(&sets.log_odds, at) - load(&sets.log_odds, case);
                        // Any height at which the odds must be capped is low enough.
                        let odds = log_odds.min(zero + 600.0).exp() * load(present, at);
                        (total, first) = (total + odds, odds.times_plus(rate, first));
                        second = (odds * rate).times_plus(rate, second);
                    }
                    let (repeats, mean) =
                        (load(&sets.repeats, index * LANES + lane) * *sign, first / total);
                    (rise, slope) = (rise - repeats * total.ln(), slope - repeats * mean);
                    curvature = repeats.times_plus(second / total - mean * mean, curvature);
                }
            }
        }
        Height {
            rise: rise.total() - sets.start,
            slope: slope.total(),
            curvature: curvature.total(),
        }
    }
}
