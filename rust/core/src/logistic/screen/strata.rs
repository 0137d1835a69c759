//! Strata that are terms of a model, kept as one number for each subject.
//!
//! A pass over their columns of 0 and 1 would cost the square of their number.

use crate::logistic::matrix::Symmetric;

/// Each subject's stratum. The first stratum is the reference, and has no term.
pub struct Strata {
    pub of_subjects: Vec<u32>,
    pub terms: usize,
}

/// For each stratum: the sum of the residuals, and of the weights times each other column.
pub struct Sums {
    width: usize,
    cells: Vec<f64>,
}

impl Strata {
    /// Returns no terms unless the columns are 0 and 1, with at most one 1 for each subject in use.
    pub fn new(columns: &[&[f64]], people: &[f64]) -> Self {
        let mut of_subjects = vec![0; people.len()];
        for (term, column) in (1..).zip(columns) {
            for (subject, &value) in column.iter().enumerate() {
                if value != 0.0 && people[subject] > 0.0 {
                    if value != 1.0 || of_subjects[subject] != 0 {
                        return Self::new(&[], people);
                    }
                    of_subjects[subject] = term;
                }
            }
        }
        Self { of_subjects, terms: columns.len() }
    }

    /// Returns the proportion of cases in each stratum.
    pub fn risks(&self, case: &[f64], people: &[f64], totals: [f64; 2]) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.terms + 1];
        if self.terms == 0 {
            sums[0] = totals;
        } else {
            let pairs = case.iter().zip(people);
            for ((case, people), &stratum) in pairs.zip(&self.of_subjects) {
                sums[stratum as usize][usize::from(*case == 0.0)] += people;
            }
        }
        sums.iter().map(|[cases, controls]| cases / (cases + controls)).collect()
    }

    /// Adds its stratum's term to the value of each subject from `start` on.
    #[inline(always)]
    pub fn add_terms(&self, values: &mut [f64], start: usize, terms: &[f64]) {
        if !terms.is_empty() {
            for (value, &stratum) in values.iter_mut().zip(&self.of_subjects[start..]) {
                *value += terms.get((stratum as usize).wrapping_sub(1)).copied().unwrap_or(0.0);
            }
        }
    }
}

impl Sums {
    pub fn new(strata: &Strata, columns: usize) -> Self {
        Self { width: columns + 2, cells: vec![0.0; (strata.terms + 1) * (columns + 2)] }
    }

    #[inline(always)]
    pub fn add(&mut self, strata: &[u32], [residuals, weights]: [&[f64]; 2], columns: &[&[f64]]) {
        for (at, (&stratum, &weight)) in strata.iter().zip(weights).enumerate() {
            let cells = &mut self.cells[stratum as usize * self.width..][..self.width];
            cells[0] += residuals[at];
            cells[1] += weight;
            cells[2..].iter_mut().zip(columns).for_each(|(cell, x)| *cell += weight * x[at]);
        }
    }

    /// Fills in the strata's terms, which follow those of the other columns.
    pub fn complete(&self, score: &mut [f64], information: &mut Symmetric) {
        for (term, cells) in (self.width - 2..).zip(self.cells.chunks(self.width).skip(1)) {
            score[term] = cells[0];
            information.add_at(term, term, cells[1]);
            for (column, &cross) in cells[2..].iter().enumerate() {
                information.add_at(term, column, cross);
            }
        }
    }
}
