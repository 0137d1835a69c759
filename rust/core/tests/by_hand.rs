//! Each module's entry point, against hand arithmetic or a listing of every outcome.

use casecontrol_core::logistic::{self, Exposures, FitOptions, Request, Screen, Subjects, Wanted};
use casecontrol_core::matching::{self, Cohort, Events, FollowUp, Progress, Rule};
use casecontrol_core::screen::{Census, Members, Planes};
use casecontrol_core::trend::{self, Doses, Question};
use casecontrol_core::{Alternative, Level, Studies, Workers, zelen};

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
