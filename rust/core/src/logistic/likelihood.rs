//! The log likelihood and its derivatives, summed over blocks of sets.

use pulp::{Simd, WithSimd};

use super::design::Design;
use super::layout::Block;
use super::matrix::{Products, quads};
use super::panels::Panels;
use super::poisson::add_tallies;
use super::recursion::{Recursion, Set};
use super::sums::{Extra, Sums};
use crate::simd::narrow_arch;
use crate::{Result, Watch, Workers};

/// Blocks are taken this many at a time, so that a wide model does not hold a matrix for every
/// block at once.
const BLOCKS_AT_ONCE: usize = 128;

impl Sums {
    /// Returns the sums over every set at these coefficients.
    pub fn at(
        design: &Design,
        coefficients: &[f64],
        extra: Extra,
        workers: &Workers,
    ) -> Result<Self> {
        let mut total = Self::zero(design.size());
        for blocks in design.layout.blocks.chunks(BLOCKS_AT_ONCE) {
            let mut parts = vec![Self::zero(design.size()); blocks.len()];
            workers.fill(&mut parts, 1, |index, part, watch| {
                let (sums, block) = (&mut part[0], &blocks[index]);
                narrow_arch().dispatch(Pass { sums, design, block, coefficients, extra, watch });
            })?;
            parts.iter().for_each(|part| total.add(part));
        }
        Ok(total)
    }
}

struct Pass<'a> {
    sums: &'a mut Sums,
    design: &'a Design<'a>,
    block: &'a Block,
    coefficients: &'a [f64],
    extra: Extra<'a>,
    watch: &'a Watch<'a>,
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { sums, design, block, coefficients, extra, watch } = self;
        match block {
            Block::Tallies(range) => {
                let tallies = &design.layout.tallies[range.clone()];
                add_tallies(simd, sums, (design, tallies), coefficients, extra);
            }
            Block::Panels(range) => {
                let mut panels = Panels::default();
                for panel in &design.layout.panels[range.clone()] {
                    panels.add(simd, sums, (design, panel), coefficients, extra);
                }
            }
            Block::LargeSets(range) => {
                let (coefficients, mut rows, mut predictors) =
                    (quads(coefficients), Vec::new(), Vec::new());
                let width = coefficients.len();
                let (mut recursion, mut products) = (Recursion::default(), Products::new(width));
                for large in &design.layout.large_sets[range.clone()] {
                    design.copy_by_row(large.rows.clone(), &mut rows);
                    let set =
                        Set { rows: &rows, width, cases: large.fewer, repeats: large.repeats };
                    set.predict(&coefficients, &mut predictors);
                    recursion.add((sums, &mut products), set, &predictors, extra, watch);
                }
                products.flush(&mut sums.information);
            }
        }
    }
}
