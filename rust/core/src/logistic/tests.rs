//! The derivatives are compared with a sum over every choice of the cases, and the other sums with
//! arithmetic by hand.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::design::Design;
use super::layout::Layout;
use super::matrix::quads;
use super::sums::{Extra, Sums};
use super::{Rates, Request, Subjects, fit_rates};
use crate::Workers;

const COLUMNS: usize = 5;

#[test]
fn derivatives_equal_brute_force_enumeration() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(6);
    // Each set occurs twice.
    let close =
        |actual: f64, once: f64| assert!((actual - 2.0 * once).abs() < 1e-10, "{actual} {once}");
    for (size, cases) in (2..=9_usize).flat_map(|size| (1..size).map(move |cases| (size, cases))) {
        let mut draw =
            |count| (0..count).map(|_| random.random_range(-1.5..1.5)).collect::<Vec<f64>>();
        let (columns, beta): (Vec<_>, _) =
            ((0..COLUMNS).map(|_| draw(size)).collect(), draw(COLUMNS));
        let case: Vec<_> = (0..size).map(|subject| subject < cases).collect();
        let slices: Vec<_> = columns.iter().map(Vec::as_slice).collect();
        let (set, repeats) = (&vec![0; size], Some(&vec![2.0; size][..]));
        let subjects = Subjects { case: &case, set, matched: true, count: None, repeats };
        let layout = Layout::new(subjects, 1, &Workers::new(1)).unwrap();
        let design = Design::new(&layout, &slices, &Workers::new(1)).unwrap();

        // Each choice's sum of the scaled columns; the first choice is the observed one.
        let total = |choice: u32, j: usize| {
            (0..size)
                .filter(|i| choice >> i & 1 == 1)
                .map(|i| columns[j][i] * design.axis_scale(j))
                .sum::<f64>()
        };
        let choices = (0..1_u32 << size).filter(|choice| choice.count_ones() as usize == cases);
        let sums: Vec<[f64; COLUMNS]> =
            choices.map(|choice| std::array::from_fn(|j| total(choice, j))).collect();
        let weights: Vec<_> = sums
            .iter()
            .map(|s| s.iter().zip(&beta).map(|(s, b)| s * b).sum::<f64>().exp())
            .collect();
        let expect = |f: &dyn Fn(&[f64; COLUMNS]) -> f64| {
            sums.iter().zip(&weights).map(|(s, w)| w * f(s)).sum::<f64>()
                / weights.iter().sum::<f64>()
        };
        let mean: Vec<_> = (0..COLUMNS).map(|j| expect(&|s| s[j])).collect();

        let entry = |j: usize, k: usize| 1.0 / (1 + j + k) as f64;
        let metric: Vec<_> = (0..COLUMNS)
            .map(|j| quads(&std::array::from_fn::<_, COLUMNS, _>(|k| entry(j, k))))
            .collect();
        let ordinary = Sums::at(&design, &beta, Extra::Nothing, &Workers::new(1)).unwrap();
        let skew = Sums::at(&design, &beta, Extra::Skew(&metric), &Workers::new(1)).unwrap().score;
        let products = Sums::at(&design, &beta, Extra::ScoreProducts, &Workers::new(1)).unwrap();
        close(ordinary.log_likelihood, (weights[0] / weights.iter().sum::<f64>()).ln());
        for j in 0..COLUMNS {
            close(ordinary.score.as_flattened()[j], sums[0][j] - mean[j]);
            let mut contracted = 0.0;
            for k in 0..COLUMNS {
                close(
                    ordinary.information.at(j, k),
                    expect(&|s| (s[j] - mean[j]) * (s[k] - mean[k])),
                );
                close(
                    products.information.at(j, k),
                    (sums[0][j] - mean[j]) * (sums[0][k] - mean[k]),
                );
                for l in 0..COLUMNS {
                    contracted += entry(k, l)
                        * expect(&|s| (s[j] - mean[j]) * (s[k] - mean[k]) * (s[l] - mean[l]));
                }
            }
            close(skew.as_flattened()[j], contracted);
        }
    }
}

#[test]
fn the_totals_count_each_person_once() {
    // The sets have one case, one control, two of each, and no case.
    let case = [true, false, false, true, true, false, true, true, false, false, false];
    let set = [0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 3];
    let totals = |matched| {
        let subjects = Subjects { case: &case, set: &set, matched, count: None, repeats: None };
        let totals = Layout::new(subjects, 1, &Workers::new(1)).unwrap().totals();
        [totals.sets, totals.matched_people, totals.unmatched_cases, totals.unmatched_controls]
    };
    assert_eq!(totals(true), [3.0, 10.0, 0.0, 0.0]);
    assert_eq!(totals(false), [11.0, 0.0, 5.0, 6.0]);
}

#[test]
fn the_sums_for_dispersion_equal_those_by_hand() {
    // The expected events are 2, 2, 4 and 4, which are the shares 1/6, 1/6, 1/3 and 1/3.
    let (stratum, events, time) = (&[0; 4], &[1.0, 3.0, 2.0, 6.0], &[1.0; 4]);
    let rates = Rates { stratum, events, time, count: None, repeats: None, clustered: false };
    let exposed = [0.0, 0.0, 1.0, 1.0];
    let fit = fit_rates(rates, &[&exposed], Request::default(), &Workers::new(1)).unwrap();
    assert!((fit.dispersion.chi_square - 3.0).abs() < 1e-9);
    assert!((fit.dispersion.excess - (10.0 - 4.0 * 5.0 / 6.0 - 8.0 * 2.0 / 3.0)).abs() < 1e-9);
    assert!((fit.dispersion.expected_squares - 40.0).abs() < 1e-9);
}
