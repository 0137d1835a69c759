//! The modules' entry points, against hand arithmetic or a listing of every outcome.

use casecontrol_core::approximate::{attributable, risks, score};
use casecontrol_core::logistic::{self, Exposures, FitOptions, Request, Screen, Subjects, Wanted};
use casecontrol_core::matching::{self, Cohort, Events, FollowUp, Progress, Rule};
use casecontrol_core::network::{self, Group};
use casecontrol_core::screen::{Census, Members, Planes};
use casecontrol_core::simulation::{self, Population, Replicates, Target};
use casecontrol_core::text::wide;
use casecontrol_core::trend::{self, Doses, Question};
use casecontrol_core::unconditional::{Test, unconditional};
use casecontrol_core::{Alternative, Error, Level, Studies, Workers, exact, zelen};

#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual - expected).abs() <= tolerance * expected.abs(), "{actual} is not {expected}");
}

fn choose(n: f64, k: f64) -> f64 {
    (0..k as usize).map(|i| (n - i as f64) / (i as f64 + 1.0)).product()
}

/// Returns each way to share the cases between three levels, as its sum of scores and its weight.
fn outcomes(scores: [i64; 3], sizes: [f64; 3], cases: f64) -> Vec<(f64, f64)> {
    let firsts = (0..=sizes[0] as usize).flat_map(|a| (0..=sizes[1] as usize).map(move |b| (a, b)));
    firsts
        .map(|(a, b)| [a as f64, b as f64, cases - (a + b) as f64])
        .filter(|counts| (0.0..=sizes[2]).contains(&counts[2]))
        .map(|counts| {
            let sum = (0..3).map(|level| counts[level] * scores[level] as f64).sum();
            (sum, (0..3).map(|level| choose(sizes[level], counts[level])).product())
        })
        .collect()
}

#[test]
fn a_trend_solves_the_equations_of_its_listed_distribution() {
    let (cases, controls) = ([2.0, 5.0, 6.0], [8.0, 4.0, 3.0]);
    // Even and uneven scores take different routes.
    for scores in [[0, 1, 2], [0, 2, 7]] {
        let doses = Doses {
            len: 1,
            strata: 1,
            scores: &scores,
            cases: &cases,
            controls: &controls,
            repeats: None,
        };
        let level = Level::new(0.95, Alternative::TwoSided, 1.96).unwrap();
        let question = Question { level, mid_p: false, null: 0.0, median: false };
        let slope = trend::trend(&doses, &question, &Workers::new(1)).unwrap()[0];

        let observed = 5.0 * scores[1] as f64 + 6.0 * scores[2] as f64;
        let listed = outcomes(scores, [10.0, 9.0, 9.0], 13.0);
        let mean = |log_ratio: f64, of: &dyn Fn(f64) -> f64| {
            let tilted =
                listed.iter().map(|(sum, weight)| (*sum, weight * (log_ratio * sum).exp()));
            let total: f64 = tilted.clone().map(|(_, weight)| weight).sum();
            tilted.map(|(sum, weight)| of(sum) * weight).sum::<f64>() / total
        };
        let upper_tail = |sum| f64::from(sum >= observed);
        assert_close(mean(slope.log_estimate, &|sum| sum), observed, 1e-10);
        assert_close(mean(slope.log_low, &upper_tail), 0.025, 1e-9);
        assert_close(mean(slope.log_high, &|sum| f64::from(sum <= observed)), 0.025, 1e-9);
        assert_close(slope.log_p_value.exp(), 2.0 * mean(0.0, &upper_tail), 1e-10);
    }
}

#[test]
fn the_most_negative_score_is_refused() {
    // It has no absolute value in an `i64`.
    let scores = [i64::MIN, 0];
    let level = Level::new(0.95, Alternative::TwoSided, 1.96).unwrap();
    let question = Question { level, mid_p: false, null: 0.0, median: false };
    let (cases, controls, workers) = (&[1.0; 2], &[1.0; 2], Workers::new(1));
    let doses = Doses { len: 1, strata: 1, scores: &scores, cases, controls, repeats: None };
    assert!(matches!(trend::trend(&doses, &question, &workers), Err(Error::Invalid(_))));

    let groups = scores.map(|score| Group { set: 0, values: vec![score], cases: 1, people: 2 });
    let slopes = network::exact_logistic(&groups, &[1.0], &[0], &question, &workers);
    assert!(matches!(slopes, Err(Error::Invalid(_))));
}

#[test]
fn zelens_test_sums_the_outcomes_that_are_no_likelier() {
    // Both strata have margins of 2, so 0, 1 and 2 exposed cases have the weights 1, 4 and 1. A
    // total of 2 comes as (2, 0), (1, 1) or (0, 2), with the weights 1, 16 and 1.
    let (more, fewer) = ([2.0, 0.0], [0.0, 2.0]);
    let opposed = Studies::new((1, 2), [&more, &fewer, &fewer, &more], None).unwrap();
    let test = zelen::zelen(&opposed, &Workers::new(1)).unwrap()[0];
    assert_close(test.log_p_value.exp(), 2.0 / 18.0, 1e-12);
    assert_eq!((test.log_lower_bound, test.informative_strata), (test.log_p_value, 2.0));
}

#[test]
fn zelens_test_has_no_p_value_if_only_one_outcome_is_possible() {
    let (all, none) = ([2.0, 2.0], [0.0, 0.0]);
    let extreme = Studies::new((1, 2), [&all, &none, &none, &all], None).unwrap();
    assert!(zelen::zelen(&extreme, &Workers::new(1)).unwrap()[0].log_p_value.is_nan());
}

/// Returns a table in which 6 of 10 cases and 2 of 10 controls are exposed. Under no effect, the
/// exposed cases have the mean 4 and the variance [`NULL_VARIANCE`].
fn one_table() -> Studies<'static> {
    Studies::new((1, 1), [&[6.0], &[4.0], &[2.0], &[8.0]], None).unwrap()
}

const NULL_VARIANCE: f64 = 10.0 * 10.0 * 8.0 * 12.0 / (20.0 * 20.0 * 19.0);

#[test]
fn scores_and_residuals_measure_the_excess_of_exposed_cases() {
    let score = score::at_null(&one_table(), &Workers::new(1)).unwrap()[0];
    assert_close(score.excess, 2.0, 1e-14);
    assert_close(score.variance, NULL_VARIANCE, 1e-14);
    assert_eq!(score.smallest_count, 2.0);

    // The fitted cells are 4, 6, 4 and 6, whose reciprocals sum to 1 / 1.2.
    let residuals = score::residuals(&one_table(), &[1.0], &Workers::new(1)).unwrap()[0];
    assert_close(residuals.excess, 2.0, 1e-14);
    assert_close(residuals.variance, 1.2, 1e-14);
    assert_close(residuals.chi_square, 4.0 / 1.2, 1e-14);
    assert_eq!(residuals.informative_strata, 1.0);
}

#[test]
fn the_score_statistic_is_z_at_cornfields_limits() {
    let interval = score::Cornfield { z: 1.96, continuity: false, unbiased: false };
    let limits = interval.limits(&one_table(), &Workers::new(1)).unwrap()[0];
    for (odds_ratio, ratio, z) in [
        (limits.low, limits.proportion_ratio_low, 1.96),
        (limits.high, limits.proportion_ratio_high, -1.96),
    ] {
        // The groups are equal, so the 8 exposed people are divided in this ratio.
        let a = 8.0 * ratio / (1.0 + ratio);
        let [b, c, d] = [10.0 - a, 8.0 - a, 2.0 + a];
        assert_close(odds_ratio, a * d / (b * c), 1e-10);
        assert_close((6.0 - a) * (1.0 / a + 1.0 / b + 1.0 / c + 1.0 / d).sqrt(), z, 1e-10);
    }
}

#[test]
fn a_continuity_correction_weakens_the_risk_statistic_of_each_side() {
    // One person moves the excess of 2 by at most 12 / 20, and the correction is half of that.
    let limits = risks::limits(&one_table(), true, true, 1.96, &Workers::new(1)).unwrap()[0];
    assert_close(limits.z_greater, 1.7 / NULL_VARIANCE.sqrt(), 1e-12);
    assert_close(limits.z_less, 2.3 / NULL_VARIANCE.sqrt(), 1e-12);
}

#[test]
fn the_attributable_risk_of_one_table_is_levins() {
    let risk = attributable::adjusted(&one_table(), None, &Workers::new(1)).unwrap()[0];
    assert_close(risk.estimate, 1.0 - 0.4 / 0.8, 1e-14);
    assert_close(risk.variance, 0.25 * (6.0 / 40.0 + 2.0 / 80.0), 1e-14);
    assert_close(risk.null_variance, NULL_VARIANCE, 1e-14);
    assert_eq!((risk.zero_replaced, risk.too_sparse, risk.occupied_strata), (0.0, 0.0, 1.0));
}

#[test]
fn an_unconditional_p_value_is_the_largest_over_the_common_proportion() {
    // Only the observed table is as extreme. Its probability, p²(1 - p)², is largest at p = ½.
    let table = Studies::new((1, 1), [&[2.0], &[0.0], &[0.0], &[2.0]], None).unwrap();
    for test in [Test::Barnard, Test::Boschloo] {
        let tested = unconditional(&table, test, Alternative::Greater, &Workers::new(1)).unwrap();
        assert_close(tested[0].log_p_value.exp(), 1.0 / 16.0, 1e-9);
    }
}

#[test]
fn a_matched_draw_has_the_same_number_of_controls_for_every_case() {
    let groups = [50, 150].map(|subjects| Population { subjects, exposure: 0.3 });
    let replicates = Replicates { seed: 1, first: 0, count: 1 };
    let mut all_cases = 0.0;
    for cells in simulation::strata(groups, 4, true, replicates, &Workers::new(1)).unwrap() {
        let cases = cells.exposed_cases + cells.unexposed_cases;
        assert_eq!(cells.exposed_controls + cells.unexposed_controls, 3.0 * cases);
        all_cases += cases;
    }
    assert_eq!(all_cases, 50.0);
}

#[test]
fn the_sums_of_a_simulation_leave_out_what_is_infinite() {
    let (estimates, lows, highs) = ([3.0, f64::INFINITY], [-1.0, 2.0], [4.0, f64::INFINITY]);
    let target = Target { truth: 1.0, null: 0.0, log_alpha: 0.05_f64.ln() };
    let sums = simulation::accumulate([&estimates, &lows, &highs], None, target);
    assert_eq!((sums.finite, sums.errors, sums.errors4), (1.0, 2.0, 16.0));
    assert_eq!((sums.intervals, sums.covered), (2.0, 1.0));
    assert_eq!((sums.bounded, sums.lengths, sums.lengths2), (1.0, 5.0, 25.0));
    assert_eq!((sums.tested, sums.rejected), (2.0, 1.0));
}

/// Returns the number of eligible controls and the chosen ones, in order, for each case.
fn matched(cohort: &Cohort, ratio: usize, nearest: bool) -> Vec<(u32, Vec<u32>)> {
    let rule = Rule { ratio, nearest, seed: 1, max_controls: 100 };
    let mut sets =
        matching::choose(cohort, &rule, &Progress::default(), &Workers::new(1)).unwrap().unwrap();
    sets.sort_by_key(|set| set.case);
    sets.iter_mut().for_each(|set| set.controls.sort_unstable());
    sets.into_iter().map(|set| (set.eligible, set.controls)).collect()
}

#[test]
fn the_nearest_control_is_in_the_same_stratum_and_within_the_limit() {
    let ages = [50.0, 53.0, 51.0, 50.0, 60.0];
    let cohort = Cohort {
        strata: &[0, 0, 0, 1, 0],
        is_case: &[true, false, false, false, false],
        keys: &[1, 2, 3, 4, 5],
        limits: vec![(&ages, 5.0)],
        follow_up: None,
    };
    assert_eq!(matched(&cohort, 1, true)[0].1, [2]);
    assert_eq!(matched(&cohort, 4, false)[0].1, [1, 2]);
}

#[test]
fn a_risk_set_has_later_cases_but_nobody_who_left_or_has_not_entered() {
    let events = Events {
        rows: &[0, 1],
        outcomes: &[0, 0],
        times: &[3.0, 6.0],
        is_case: &[true, true],
        keys: &[1, 2],
    };
    let (entries, exits) = (&[0.0, 0.0, 0.0, 4.0, 0.0], &[3.0, 6.0, 2.0, 9.0, 9.0]);
    let cohort = Cohort {
        strata: &[0; 5],
        is_case: &[true, true, false, false, false],
        keys: &[1, 2, 3, 4, 5],
        limits: Vec::new(),
        follow_up: Some(FollowUp { entries, exits, events }),
    };
    assert_eq!(matched(&cohort, 4, false), [(2, vec![1, 4]), (2, vec![3, 4])]);
}

#[test]
fn a_census_counts_each_cell_and_leaves_out_the_gaps() {
    // The people span three words. Every third is exposed, and every seventh has no value.
    let case: Vec<_> = (0..150).map(|person| person % 2 == 0).collect();
    let (is_gap, is_exposed) =
        (|person: usize| person.is_multiple_of(7), |person: usize| person.is_multiple_of(3));
    let (mut ones, mut gaps, mut cells) = ([0_u64; 3], [0_u64; 3], [0.0; 4]);
    for person in 0..150 {
        let bit = 1 << (person % 64);
        if is_gap(person) {
            gaps[person / 64] |= bit;
            continue;
        }
        ones[person / 64] |= if is_exposed(person) { bit } else { 0 };
        cells[2 * usize::from(!case[person]) + usize::from(!is_exposed(person))] += 1.0;
    }
    // Counts take another route than single people do.
    for (count, each) in [(None, 1.0), (Some(&[2.0; 150][..]), 2.0)] {
        let members =
            Members { case: &case, unit: &[0; 150], count, repeats: &[1.0], starts: &[0, 1] };
        let planes = Planes::new(150, &ones, &gaps, &[true]).unwrap();
        let counted = Census::new(members, false).unwrap().count(planes, &Workers::new(1)).unwrap();
        assert_eq!(counted[0].rows[0][..4], cells.map(|cell| cell * each));
        assert_eq!(counted[0].gaps, 22);
    }
}

#[test]
fn a_screen_without_covariates_gives_woolfs_ratio_and_pearsons_statistic() {
    let (case, count) = ([true, true, false, false], [30.0, 10.0, 20.0, 40.0]);
    let subjects =
        Subjects { case: &case, set: &[0; 4], matched: false, count: Some(&count), repeats: None };
    let exposures = Exposures::Numbers(&[1.0, 0.0, 1.0, 0.0]);
    let screen = Screen { subjects, covariates: &[&[1.0; 4]], leading: 1, exposures };
    let wanted =
        Wanted { fit: Some(FitOptions::default()), score: Some(f64::INFINITY), limits: None };
    let row = screen.run(wanted, None, &Workers::new(1)).unwrap()[0];
    assert_close(row.fit.unwrap().coefficient.exp(), 6.0, 1e-9);
    assert_close(row.fit.unwrap().variance, count.iter().map(|x| x.recip()).sum(), 1e-9);
    assert_close(
        row.score.unwrap().statistic.powi(2),
        100.0 * 1e6 / (40.0 * 60.0 * 50.0 * 50.0),
        1e-9,
    );
}

#[test]
fn a_screen_agrees_with_each_fit_alone() {
    let people = 3000;
    let spread = |step: f64| -> Vec<f64> {
        (0..people).map(|i| (f64::from(i).powi(2) * step.sqrt()).fract()).collect()
    };
    let (age, ones) = (spread(2.0), vec![1.0; people as usize]);
    let dose: Vec<_> =
        spread(3.0).iter().map(|&x| f64::from(x < 0.05) + f64::from(x < 0.01)).collect();
    let case: Vec<_> = (0..people).map(|i| i % 3 == 0).collect();
    for matched in [false, true] {
        let set: Vec<_> = (0..people).map(|i| if matched { i64::from(i / 3) } else { 0 }).collect();
        let subjects = Subjects { case: &case, set: &set, matched, count: None, repeats: None };
        let all: [&[f64]; 3] = [&ones, &age, &dose];
        let (columns, workers) = (&all[usize::from(matched)..], Workers::new(1));
        let alone = logistic::fit(subjects, columns, Request::default(), &workers).unwrap();
        let last = columns.len() - 1;
        let screen = Screen {
            subjects,
            covariates: &columns[..last],
            leading: usize::from(!matched),
            exposures: Exposures::Numbers(&dose),
        };
        let wanted = Wanted { fit: Some(FitOptions::default()), ..Wanted::default() };
        let screened = screen.run(wanted, None, &workers).unwrap()[0].fit.unwrap();
        let error = alone.covariance[last][last].sqrt();
        assert!((screened.coefficient - alone.terms[last].coefficient).abs() < 1e-6 * error);
        assert_close(screened.variance.sqrt(), error, 1e-5);
    }
}

#[test]
fn arguments_that_could_give_no_number_are_refused() {
    let workers = Workers::new(1);
    assert!(matches!(score::residuals(&one_table(), &[], &workers), Err(Error::Invalid(_))));
    assert!(matches!(exact::blaker(&one_table(), -1.0, &workers), Err(Error::Invalid(_))));
    assert!(wide::split(b"1,2\n", b',', &[]).is_none());
}
