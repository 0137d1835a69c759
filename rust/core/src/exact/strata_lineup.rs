//! Arranging studies of a few strata in SIMD lanes, with similar sizes together.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::Question;
use super::factor::Factor;
use super::strata::{Sums, push_factors};
use super::study::Study;
use crate::simd::{Lanes, MAX_LANES, arch_for};
use crate::table::Table;
use crate::{Studies, Watch};

/// A study that waits for a lane.
struct Waiting {
    place: usize,
    factors: Range<usize>,
    observed: f64,
    span: f64,
    guess: f64,
    variance: f64,
    stride: usize,
}

/// Fills those `places` of `block`, in lanes where possible and otherwise by the `general` route.
pub fn fill_places(
    studies: &Studies,
    (first, block, watch): (usize, &mut [[f64; 4]], &Watch),
    question: &Question,
    places: Vec<usize>,
    general: impl Fn(&Study) -> [f64; 4],
) {
    let study_at = |place: usize| Study::new(studies.informative(first + place), watch);
    let (mut waiting, mut factors) = (Vec::new(), Vec::new());
    for place in places.into_iter().take_while(|&place| !watch.stopped_by(place)) {
        let (study, start) = (study_at(place), factors.len());
        let at_one = question.null == 1.0;
        let Some(stride) =
            at_one.then(|| push_factors(&study, question.reach, &mut factors)).flatten()
        else {
            block[place] = general(&study);
            continue;
        };
        let Study { observed, span, guess, rough_variance: variance, .. } = study;
        let factors = start..factors.len();
        waiting.push(Waiting { place, factors, observed, span, guess, variance, stride });
    }
    if waiting.is_empty() {
        return;
    }
    // The widest study in a group sets its cost.
    waiting.sort_unstable_by_key(|study| (study.stride, study.variance.to_bits()));
    arch_for(waiting.len()).dispatch(Lineup {
        question,
        waiting: &waiting,
        factors: &factors,
        block,
    });
    for &Waiting { place, .. } in &waiting {
        if block[place][1].is_nan() {
            block[place] = general(&study_at(place));
        }
    }
}

struct Lineup<'a> {
    question: &'a Question,
    waiting: &'a [Waiting],
    factors: &'a [Factor],
    block: &'a mut [[f64; 4]],
}

/// Returns `N` values from each study. The last study fills any spare lanes.
#[inline(always)]
fn gather<S: Simd, const N: usize>(
    simd: S,
    group: &[Waiting],
    values: impl Fn(&Waiting) -> [f64; N],
) -> [Lanes<S>; N] {
    let mut by_value = [[0.0; MAX_LANES]; N];
    for lane in 0..Lanes::<S>::COUNT {
        for (lanes, value) in by_value.iter_mut().zip(values(&group[lane.min(group.len() - 1)])) {
            lanes[lane] = value;
        }
    }
    let mut vectors = [Lanes::splat(simd, 0.0); N];
    for (vector, lanes) in vectors.iter_mut().zip(&by_value) {
        *vector = Lanes::load(simd, lanes);
    }
    vectors
}

impl WithSimd for Lineup<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { question, waiting, factors, block } = self;
        let (mut lined_up, mut parts) = (Vec::new(), Vec::new());
        let alike = waiting.chunk_by(|left, right| left.stride == right.stride);
        for group in alike.flat_map(|alike| alike.chunks(Lanes::<S>::COUNT)) {
            lined_up.clear();
            for index in 0..group.iter().map(|study| study.factors.len()).max().unwrap_or(0) {
                let [a, b, c, d, moves] = gather(simd, group, |study| {
                    let Factor { table, moves } =
                        factors[study.factors.clone()].get(index).unwrap_or(&Factor::NONE);
                    [table.a, table.b, table.c, table.d, *moves]
                });
                lined_up.push(Factor { table: Table { a, b, c, d }, moves });
            }
            let [observed, span, guess] =
                gather(simd, group, |study| [study.observed, study.span, study.guess]);
            let figures =
                Sums { factors: &lined_up, observed, span, guess, stride: group[0].stride }
                    .answer(question, &mut parts);
            for (lane, study) in group.iter().enumerate() {
                for (out, figure) in block[study.place].iter_mut().zip(&figures) {
                    *out = figure.values()[lane];
                }
            }
        }
    }
}
