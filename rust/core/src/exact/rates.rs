//! Exact inference on a rate ratio. Given a stratum's events, the exposed ones are binomial.
//!
//! A table holds the exposed and unexposed events, and then the two times.

use super::Question;
use super::lineup::{Kernel, fill_block};
use super::saddle::binomial_log_probability;
use super::study::Study;
use super::tables::{LARGEST_WINDOWED_VARIANCE, log_tails, turned_back, window};
use super::window::side_sum;
use crate::figures::{Inference, named};
use crate::simd::Real;
use crate::table::Table;
use crate::{Result, Studies, Workers};

/// With this many controls on each side, a shift does not change their number, so a table has the
/// weights of a binomial.
const ENDLESS: f64 = (1u64 << 62) as f64;

/// One stratum in each lane.
struct OneStratum<'a>(&'a Question);

impl Kernel<4> for OneStratum<'_> {
    #[inline(always)]
    fn size(&self, Table { a, b, .. }: Table) -> f64 {
        let variance = (a + 0.5) * (b + 0.5) / (a + b + 1.0);
        variance.replace(variance.over(LARGEST_WINDOWED_VARIANCE), 0.0)
            * f64::from(self.0.null == 1.0)
    }

    #[inline(always)]
    fn run<R: Real>(&self, table: Table<R>, scratch: &mut Vec<R>) -> [R; 4] {
        let Question { level, reach, observed_share, .. } = self.0;
        // Tables are turned so that the tail to sum at the null is the upper one in every lane.
        let turned = ((table.a + 0.5) * table.d).less((table.b + 0.5) * table.c);
        let Table { a, b, c, d } = table.mirrored_where(turned);
        let endless = a.constant(ENDLESS);
        let (window, odds) = window(Table { a, b, c: endless, d: endless }, *reach, scratch);
        let ratio = odds * d / c;
        let estimate = a * d / (b * c);
        let low = ratio * window.lower_limit(*observed_share, level);
        let high = ratio / window.mirrored().lower_limit(*observed_share, level);

        let log_point = binomial_log_probability([a, b], [c, d]);
        let beyond = side_sum(window.above, ratio.recip());
        let tails = log_tails(log_point, beyond, *observed_share, a.under(0.5));
        turned_back([estimate, low, high], level.alternative, tails, turned)
    }
}

/// Returns the conditional maximum likelihood estimate, its exact limits, and the log p-value.
pub fn rate_ratio(
    studies: &Studies,
    question: &Question,
    workers: &Workers,
) -> Result<Vec<Inference>> {
    let general = question.general_route(|distribution| question.answer(distribution));
    studies
        .map_blocks(workers, |first, block, watch| {
            let skipped = fill_block(studies, (first, block, watch), &OneStratum(question));
            for place in skipped.into_iter().take_while(|&place| !watch.stopped_by(place)) {
                block[place] =
                    general.of(&Study::of_rates(studies.informative(first + place), watch));
            }
        })
        .map(named)
}
