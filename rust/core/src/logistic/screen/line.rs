//! An unmatched study's likelihood along one exposure.
//!
//! The log odds of subjects who are not members change little, so their part is a polynomial.
//! It comes from the covariates' series or, failing that, from one pass over them.

use std::cell::OnceCell;

use pulp::{Simd, WithSimd};

use super::carriers::Carriers;
use super::column::{Column, RUN};
use super::newton::Ridge;
use super::saddle::Height;
use super::series::{DEGREES, Expanded};
use super::unmatched::Unmatched;
use crate::logistic::columns::{add_multiple, combine_in_lanes, lanes};
use crate::logistic::matrix::{max_abs, moved};
use crate::simd::{Lanes, Real, narrow_arch};

/// The series converges within π. With eight terms, its relative error within this distance is
/// below 1e-8.
const SERIES_REACH: f64 = 0.2;
const TERMS: usize = DEGREES - 1;

/// Some subjects. Each has the log odds of its observed outcome, the rate at which those change,
/// and the number of people that it stands for.
struct Group {
    margins: Vec<f64>,
    rates: Vec<f64>,
    people: Vec<f64>,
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

/// Returns a polynomial's value and derivatives.
pub fn polynomial_at(coefficients: &[f64; DEGREES], place: f64) -> Height {
    let [mut rise, mut slope, mut half_second] = [0.0; 3];
    for coefficient in coefficients.iter().rev() {
        half_second = half_second * place + slope;
        (slope, rise) = (slope * place + rise, rise * place + coefficient);
    }
    Height { rise, slope, curvature: -2.0 * half_second }
}

/// Some subjects' log likelihood as a polynomial, and the distance within which that holds.
fn polynomial_of(group: &Group) -> ([f64; DEGREES], f64) {
    let (mut polynomial, mut factorial) = ([0.0; DEGREES], 1.0);
    for (degree, derivative) in (1..).zip(narrow_arch().dispatch(Derivatives(group))) {
        factorial *= degree as f64;
        polynomial[degree] = derivative / factorial;
    }
    (polynomial, SERIES_REACH / max_abs(&group.rates))
}

/// Everyone but the members and the gaps.
struct Others {
    group: Group,
    polynomial: [f64; DEGREES],
    reach: f64,
    /// Their log likelihood at 0, which is needed only beyond the reach of the polynomial.
    start: OnceCell<f64>,
}

impl Others {
    fn new(study: &Unmatched, column: &Column, from: &[f64], direction: &[f64]) -> Self {
        let mut rates = narrow_arch().dispatch(Combine(&study.columns, direction));
        let mut margins = narrow_arch().dispatch(Combine(&study.columns, from));
        let signs = study.case.iter().map(|case| 2.0 * case - 1.0);
        for (((margin, rate), log_odds), sign) in
            margins.iter_mut().zip(&mut rates).zip(&study.log_odds).zip(signs)
        {
            (*margin, *rate) = (sign * (*margin + log_odds), sign * *rate);
        }
        let mut group = Group { margins, rates, people: study.people.clone() };
        for &subject in column.members.iter().chain(&column.gaps) {
            (group.rates[subject as usize], group.people[subject as usize]) = (0.0, 0.0);
        }
        let (polynomial, reach) = polynomial_of(&group);
        Self { group, polynomial, reach, start: OnceCell::new() }
    }

    fn at(&self, place: f64) -> Height {
        if place.abs() < self.reach {
            return polynomial_at(&self.polynomial, place);
        }
        let height = self.group.at(place);
        Height { rise: height.rise - self.start.get_or_init(|| self.group.at(0.0).rise), ..height }
    }
}

/// Returns the log likelihood along the residual of the exposure's regression, as a function of the
/// distance in standard errors. The covariates' series is used where it is within the `tolerance`.
pub fn along<'a>(
    study: &'a Unmatched,
    column: &'a Column,
    (null, carriers): (&'a Ridge, &Carriers),
    tolerance: f64,
) -> impl Fn(f64) -> Height + use<'a> {
    let (from, direction) = (&null.point[..null.shares.len()], null.direction());
    let ([_, case, people], (first, values)) = (carriers.outcomes(), carriers.values());
    let signed = |values: &[f64]| -> Vec<_> {
        values.iter().zip(case).map(|(x, case)| x * (2.0 * case - 1.0)).collect()
    };
    let (margins, rates) =
        (signed(&carriers.predicted(from, true)), signed(&carriers.predicted(&direction, false)));
    let members = Group {
        margins: margins[first..].to_vec(),
        rates: moved(&rates, null.variance.sqrt().recip(), &signed(values))[first..].to_vec(),
        people: people[first..].to_vec(),
    };
    let members_start = members.at(0.0).rise;
    let farthest = moved(from, null.farthest(), &direction);
    let series = study.truncated(&farthest, &direction, tolerance).map(|series| {
        let (replaced, reach) = polynomial_of(&Group { margins, rates, people: people.to_vec() });
        let mut polynomial = series.along(from, &direction);
        add_multiple(&mut polynomial, -1.0, &replaced);
        (polynomial, series.range(from, &direction, tolerance, reach))
    });
    let others = OnceCell::new();
    move |place| {
        let height = match &series {
            Some((polynomial, range)) if range.contains(&place) => polynomial_at(polynomial, place),
            _ => others.get_or_init(|| Others::new(study, column, from, &direction)).at(place),
        };
        height.plus(members.at(place)).plus(Height { rise: -members_start, ..Height::default() })
    }
}
