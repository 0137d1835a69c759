//! The vector kernels give the right figures on this machine's instruction set, in every lane.

use casecontrol_core::exact::{self, Question};
use casecontrol_core::{Alternative, Level, Studies, Workers};

/// Each study's strata, and then its estimate, 95% limits and log p-value, from sums to 40 digits.
const STUDIES: [(&[[f64; 4]], [f64; 4]); 4] = [
    (
        &[[4.0, 11.0, 50.0, 569.0]],
        [4.122465904873, 0.9235355819606, 14.5747210458, -2.759557150455],
    ),
    (
        &[[96.0, 104.0, 109.0, 666.0]],
        [5.626769515862, 3.936943355279, 8.06093504036, -49.9341086547],
    ),
    (
        &[[30.0, 70.0, 42.0, 58.0]],
        [0.593404468994, 0.316100431984, 1.104134373109, -2.255470945773],
    ),
    (
        &[[8.0, 1.0, 11.0, 3.0], [14.0, 9.0, 18.0, 20.0], [25.0, 3.0, 42.0, 12.0]],
        [1.955080030681, 0.8577365429052, 4.686115206852, -2.106773233335],
    ),
];

#[test]
fn batches_have_the_reference_values() {
    let level = Level::new(0.95, Alternative::TwoSided, 1.96).unwrap();
    let question = Question::new(level, false, 1.0).unwrap();
    for (strata, expected) in STUDIES {
        // This many copies fill whole vectors of any width, and leave a part of one.
        let copies = 37;
        let cell = |at: usize| strata.iter().map(|x| x[at]).collect::<Vec<_>>().repeat(copies);
        let [a, b, c, d] = [0, 1, 2, 3].map(cell);
        let studies = Studies::new((copies, strata.len()), [&a, &b, &c, &d], None).unwrap();
        for row in exact::odds_ratio(&studies, &question, &Workers::new(1)).unwrap() {
            let row = <[f64; 4]>::from(row);
            let is_close =
                |(actual, reference): (&f64, f64)| (actual / reference - 1.0).abs() < 1e-10;
            assert!(row.iter().zip(expected).all(is_close), "{row:?}, {expected:?}");
        }
    }
}
