//! One exposure's score and its maximum likelihood fit, in a [`OneCase`] study.

use std::cell::{Cell, OnceCell, Ref, RefCell};

use super::carriers::Extent;
use super::column::Column;
use super::line::polynomial_at;
use super::newton::{Local, Newton, Reach, Ridge};
use super::one_case::OneCase;
use super::saddle::Height;
use super::score::has_enough_digits;
use super::series::{Expanded, Truncated};
use super::touched::Touched;
use super::{FIT_TOLERANCE, SCORE_TOLERANCE};
use crate::logistic::layout::Totals;
use crate::logistic::matrix::{max_abs, moved};
use crate::simd::vectorised;

/// The change in the log odds at which the steps end, with a series and without one.
const LAST_STEP: f64 = 2e-7;
const LAST_STEP_OVER_ALL: f64 = 1e-9;

#[derive(Default)]
pub struct Scratch {
    touched: RefCell<Touched>,
    means: Vec<f64>,
}

/// The sets that are at hand for one exposure.
struct AtHand<'a> {
    study: &'a OneCase,
    column: &'a Column,
    touched: &'a RefCell<Touched>,
    /// Whether `touched` has every set, once it has been filled for this exposure.
    has_every_set: Cell<Option<bool>>,
}

pub struct InSets<'a> {
    sets: AtHand<'a>,
    /// The covariates' fit to the rows that have a value, and the exposure's score there.
    pub null: Ridge,
}

impl AtHand<'_> {
    fn touched(&self, every_set: bool) -> Ref<'_, Touched> {
        if self.has_every_set.replace(Some(every_set)) != Some(every_set) {
            self.touched.borrow_mut().take(self.study, self.column, every_set);
        }
        self.touched.borrow()
    }

    /// Returns some sets that include all those with a member or a gap.
    fn any(&self) -> Ref<'_, Touched> {
        self.touched(self.has_every_set.get().unwrap_or(false))
    }

    fn newton(
        &self,
        series: Option<Truncated>,
        extent: Extent,
    ) -> Newton<impl FnMut(&[f64]) -> Option<Local>> {
        let touched = self.touched(series.is_none());
        let exposure = if extent == Extent::Whole { max_abs(&touched.values) } else { 0.0 };
        let at = move |point: &[f64]| Some(touched.at(series, point, extent));
        Newton { at, reach: Reach { exposure, covariates: self.study.longest } }
    }

    /// Returns the score without the gaps, whose own sets are enough to refit the covariates.
    fn without_gaps(&self) -> Option<Ridge> {
        let (study, zeros) = (self.study, vec![0.0; self.study.size + 1]);
        let by_series = study.series().and_then(|series| {
            let first = self
                .newton(Some(series.to_third()), Extent::Gaps)
                .held(zeros.clone(), f64::INFINITY)?
                .point;
            let typical = vec![(study.sets.len() as f64).sqrt().recip() / 2.0; study.size];
            study.solved(&first, &typical, SCORE_TOLERANCE, |series| {
                let refitted = self.newton(Some(series), Extent::Gaps).held(first.clone(), 1e-3)?;
                self.newton(Some(series), Extent::Rough).held(refitted.point, f64::INFINITY)
            })
        });
        match by_series {
            Some((null, true)) => Some(null),
            near => {
                let start = near.map_or(zeros, |(near, _)| near.point);
                let last_step =
                    if study.series().is_some() { LAST_STEP } else { LAST_STEP_OVER_ALL };
                self.newton(None, Extent::Whole).held(start, last_step)
            }
        }
    }
}

impl<'a> InSets<'a> {
    /// Returns the exposure at the fit of the covariates. It is None if they have no fit without
    /// the gaps, or leave the exposure too little variance.
    pub fn new(study: &'a OneCase, column: &'a Column, scratch: &'a mut Scratch) -> Option<Self> {
        let sets =
            AtHand { study, column, touched: &scratch.touched, has_every_set: Cell::new(None) };
        let (null, squares) = if column.gaps.is_empty() {
            scratch.means.resize(study.sets.len() + 1, 0.0);
            let (local, squares) = vectorised(
                #[inline(always)]
                || study.at_the_fit(column, &mut scratch.means),
            );
            (Ridge::new(vec![0.0; study.size + 1], &local)?, squares)
        } else {
            sets.without_gaps().map(|null| (null.clone(), null.squares))?
        };
        let this = Self { sets, null };
        (this.is_constant() || has_enough_digits(this.null.variance, squares)).then_some(this)
    }

    /// Returns whether the exposure is the same throughout every set.
    pub fn is_constant(&self) -> bool {
        self.null.variance < 1e-6 && self.sets.any().values.iter().all(|&value| value == 0.0)
    }

    pub fn totals_without_gaps(&self, totals: Totals) -> Totals {
        if self.sets.column.gaps.is_empty() {
            totals
        } else {
            self.sets.any().totals_without(totals)
        }
    }

    /// Returns the exposure's coefficient and its variance, or None if the steps do not settle.
    pub fn fitted(&self) -> Option<[f64; 2]> {
        let Self { sets, null } = self;
        for side in [1.0, -1.0] {
            if sets.any().values.iter().all(|value| side * value <= 0.0) {
                return Some([side * f64::INFINITY, f64::NAN]);
            }
        }
        let longest = max_abs(&sets.any().values).recip();
        let start = null.moved((null.excess / null.variance).clamp(-longest, longest));
        let solve = |series: Truncated| {
            sets.newton(Some(series), Extent::Whole).maximum(start.clone(), LAST_STEP)
        };
        let maximum = match sets.study.solved(&start, &null.direction(), FIT_TOLERANCE, solve) {
            Some((maximum, true)) => maximum,
            Some((near, false)) => {
                sets.newton(None, Extent::Whole).maximum(near.point, LAST_STEP)?
            }
            None => sets.newton(None, Extent::Whole).maximum(start, LAST_STEP_OVER_ALL)?,
        };
        Some([maximum.coefficient(), maximum.variance.recip()])
    }

    /// Returns the log likelihood along the residual of the exposure's regression, as a function of
    /// the distance in standard errors.
    pub fn line(&self, tolerance: f64) -> impl Fn(f64) -> Height {
        let Self { sets, null } = self;
        let (from, direction) =
            (&null.point, [null.direction(), vec![null.variance.sqrt().recip()]].concat());
        let farthest = moved(from, null.farthest(), &direction);
        let near = sets.study.truncated(&farthest, &direction, tolerance).map(|series| {
            let holds = series.range(from, &direction, tolerance, f64::INFINITY);
            (
                holds,
                series.along(from, &direction),
                sets.touched(false).moving(from, &direction, true),
            )
        });
        let everywhere = OnceCell::new();
        move |place| match &near {
            Some((holds, polynomial, touched)) if holds.contains(&place) => {
                polynomial_at(polynomial, place).plus(touched.at(place))
            }
            _ => everywhere
                .get_or_init(|| sets.touched(true).moving(from, &direction, false))
                .at(place),
        }
    }
}
