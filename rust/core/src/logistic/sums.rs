//! The sums that one pass over the sets calculates.

use super::matrix::{Quad, Symmetric, add_scaled};

/// What to calculate in place of the usual score or information.
#[derive(Clone, Copy)]
pub enum Extra<'a> {
    Nothing,
    /// In place of the information, the sum of the outer products of each set's score.
    ScoreProducts,
    /// In place of the score, the third cumulant of the cases' sum, contracted with the matrix that
    /// has these rows.
    Skew(&'a [Vec<Quad>]),
}

/// The sums that show whether the events of a Poisson regression vary more than they should.
#[derive(Clone, Copy, Default)]
pub struct Dispersion {
    /// Pearson's χ².
    pub chi_square: f64,
    /// The numerator of Dean's (1992) test of overdispersion.
    pub excess: f64,
    /// The sum of the squares of the expected counts, which is half the variance of `excess`.
    pub expected_squares: f64,
}

impl Dispersion {
    #[inline(always)]
    pub(super) fn add(&mut self, part: Self) {
        self.chi_square += part.chi_square;
        self.excess += part.excess;
        self.expected_squares += part.expected_squares;
    }
}

/// The log likelihood and its first two derivatives, unless an [`Extra`] replaces one of them.
#[derive(Clone)]
pub struct Sums {
    pub log_likelihood: f64,
    pub score: Vec<Quad>,
    pub information: Symmetric,
    pub dispersion: Dispersion,
}

impl Sums {
    pub fn zero(columns: usize) -> Self {
        let score = vec![[0.0; 4]; columns.div_ceil(4)];
        Self {
            log_likelihood: 0.0,
            score,
            information: Symmetric::zero(columns),
            dispersion: Dispersion::default(),
        }
    }

    pub fn add(&mut self, part: &Self) {
        self.log_likelihood += part.log_likelihood;
        add_scaled(&mut self.score, 1.0, &part.score);
        self.information.add(&part.information);
        self.dispersion.add(part.dispersion);
    }
}
