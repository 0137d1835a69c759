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

#[derive(Clone)]
pub struct Sums {
    pub log_likelihood: f64,
    pub score: Vec<Quad>,
    pub information: Symmetric,
    /// For Poisson regression: Pearson's χ², and then the numerator and half the variance of Dean's
    /// (1992) test of overdispersion.
    pub spread: [f64; 3],
}

impl Sums {
    pub fn zero(columns: usize) -> Self {
        let score = vec![[0.0; 4]; columns.div_ceil(4)];
        Self { log_likelihood: 0.0, score, information: Symmetric::zero(columns), spread: [0.0; 3] }
    }

    pub fn add(&mut self, part: &Self) {
        self.log_likelihood += part.log_likelihood;
        add_scaled(&mut self.score, 1.0, &part.score);
        self.information.add(&part.information);
        self.add_spread(part.spread);
    }

    #[inline(always)]
    pub fn add_spread(&mut self, part: [f64; 3]) {
        self.spread = std::array::from_fn(|index| self.spread[index] + part[index]);
    }
}
