//! Properties that exact results must have for any counts. `PROPTEST_CASES` makes the run longer.

use casecontrol_core::exact::{self, Ordering, Question};
use casecontrol_core::figures::Inference;
use casecontrol_core::{Alternative, Level, Studies, Workers};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn count() -> impl Strategy<Value = f64> {
    prop_oneof![0.0..4.0, 0.0..60.0, (0.0..10.5).prop_map(|power| 10_f64.powf(power))]
        .prop_map(f64::floor)
}

fn close(left: f64, right: f64) -> bool {
    left == right || (left / right - 1.0).abs() < 1e-10
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(13), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn limits_nest_and_mirror(
        tables in prop::collection::vec([count(), count(), count(), count()], 1..4),
        (confidence, z) in prop::sample::select(vec![(0.5, 0.674), (0.95, 1.96), (1.0 - 1e-12, 7.13)]),
    ) {
        let [a, b, c, d] = [0, 1, 2, 3].map(|cell| tables.iter().map(|table| table[cell]).collect::<Vec<_>>());
        let studies = Studies::new((1, tables.len()), [&a, &b, &c, &d], None)?;
        let swapped = Studies::new((1, tables.len()), [&b, &a, &d, &c], None)?;
        let level = Level::new(confidence, Alternative::TwoSided, z)?;
        let workers = Workers::new(1);
        let question = Question::new(level, false, 1.0)?;
        let mid_p_question = Question::new(level, true, 1.0)?;

        let Inference { estimate, low, high, log_p_value: log_p } = exact::odds_ratio(&studies, &question, &workers)?[0];
        prop_assert!(log_p <= 0.0 && log_p.is_finite());
        prop_assert!(estimate.is_nan() || (low <= estimate && estimate <= high));
        let Inference { low: mirror_low, high: mirror_high, .. } = exact::odds_ratio(&swapped, &question, &workers)?[0];
        prop_assert!(close(low, mirror_high.recip()) && close(high, mirror_low.recip()));
        let mid_p = exact::odds_ratio(&studies, &mid_p_question, &workers)?[0];
        let blaker = exact::shortest(&studies, &question, Ordering::Tail, &workers)?[0];
        for Inference { low: inner_low, high: inner_high, .. } in [mid_p, blaker] {
            prop_assert!(low <= inner_low || close(low, inner_low));
            prop_assert!(inner_high <= high || close(high, inner_high));
        }
        // For a single table, these two functions take entirely different routes.
        let fisher = exact::fisher(&studies, Alternative::TwoSided, &workers)?[0].log_p_value;
        let sterne = exact::shortest(&studies, &question, Ordering::Probability, &workers)?[0].log_p_value;
        prop_assert!(estimate.is_nan() || (fisher - sterne).abs() < 1e-10 * (1.0 + fisher.abs()), "{fisher} {sterne}");
    }
}
