//! The conditional log likelihood and its derivatives, summed over sets.

use super::design::{Design, Set};
use super::matrix::{Products, Quad, add_scaled, dot, plus_scaled, quads, with_known_width};
use super::recursion::Recursion;
use super::sums::{Extra, Sums};
use crate::simd::narrow_arch;
use crate::{Result, Watch, Workers};

/// `x' M x`.
#[inline(always)]
pub fn quadratic(matrix: &[Vec<Quad>], x: &[Quad]) -> f64 {
    matrix.iter().zip(x.as_flattened()).map(|(row, entry)| entry * dot(row, x)).sum()
}

impl Sums {
    pub fn at(
        design: &Design,
        coefficients: &[f64],
        extra: Extra,
        workers: &Workers,
    ) -> Result<Self> {
        let (coefficients, mut total) = (quads(coefficients), Self::zero(design.columns));
        // In rounds, so that a wide model does not hold a matrix for every block at once.
        for blocks in design.blocks.chunks(256) {
            let mut parts = vec![Self::zero(design.columns); blocks.len()];
            workers.fill(&mut parts, 1, |block, part, watch| {
                let sets = design.sets(blocks[block].clone());
                narrow_arch().dispatch(
                    #[inline(always)]
                    || part[0].add_sets(sets, &coefficients, extra, watch),
                );
            })?;
            parts.into_iter().for_each(|part| total.add(part));
        }
        Ok(total)
    }

    #[inline(always)]
    fn add_sets<'a>(
        &mut self,
        sets: impl Iterator<Item = Set<'a>>,
        coefficients: &[Quad],
        extra: Extra,
        watch: &Watch,
    ) {
        let (mut predictors, mut recursion) = (Vec::new(), Recursion::default());
        let mut scratch = [self.score.clone(), self.score.clone()];
        let mut products = Products::new(coefficients.len());
        for set in sets {
            if set.cases > 1 {
                set.predict(coefficients, &mut predictors);
                recursion.add((self, &mut products), set, &predictors, extra, watch);
                continue;
            }
            with_known_width(
                set.width,
                #[inline(always)]
                |width| {
                    let set = Set { width, ..set };
                    set.predict(coefficients, &mut predictors);
                    self.add_one_case(
                        set,
                        &mut predictors,
                        &mut scratch,
                        &mut products,
                        extra,
                        watch,
                    );
                },
            );
        }
        products.flush(&mut self.information);
    }

    /// The direct form: each subject is the case with a chance in proportion to its odds.
    #[inline(always)]
    fn add_one_case(
        &mut self,
        set: Set,
        weights: &mut [f64],
        [mean, centred]: &mut [Vec<Quad>; 2],
        products: &mut Products,
        extra: Extra,
        watch: &Watch,
    ) {
        let (mean, centred) = (&mut mean[..set.width], &mut centred[..set.width]);
        let (of_case, highest) = (weights[0], weights.iter().copied().fold(f64::MIN, f64::max));
        weights.iter_mut().for_each(|weight| *weight = (*weight - highest).exp());
        let controls: f64 = weights[1..].iter().sum();
        let share = (weights[0] + controls).recip();
        self.log_likelihood += of_case - highest + share.ln();

        mean.fill([0.0; 4]);
        for (row, weight) in set.subjects().zip(&*weights) {
            add_scaled(mean, weight * share, row);
        }
        for (index, (row, weight)) in set.subjects().zip(&*weights).enumerate() {
            if watch.stopped_by(index) {
                return;
            }
            for ((centred, row), mean) in centred.iter_mut().zip(row).zip(&*mean) {
                *centred = plus_scaled(*row, -1.0, *mean);
            }
            match extra {
                Extra::Skew(matrix) => add_scaled(
                    &mut self.score,
                    weight * share * quadratic(matrix, centred),
                    centred,
                ),
                _ => products.add(&mut self.information, weight * share, centred, centred),
            }
        }
        if let Extra::Skew(_) = extra {
            return;
        }
        // The case's own row is the origin of its set.
        add_scaled(&mut self.score, -1.0, mean);
        if let Extra::Misfits = extra {
            weights[0] = controls;
            self.misfits.extend(weights.iter().map(|weight| weight * share));
        }
    }
}
