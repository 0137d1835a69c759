//! Adjustments for many tests that use each test's exact null distribution.
//!
//! Westfall and Young's step-down method shuffles the case labels, and so allows for tests that
//! overlap. The discrete form of Benjamini and Hochberg's method takes the tests to be independent.
//!
//! Each person has one row of bits, with a bit for each shuffle, and the carriers' rows are added
//! with carry-save adders. A shuffle keeps the margins, so the p-value is looked up by the number
//! of exposed cases. `step_down.rs` takes the rows in any order, so the exposures are still read
//! one block at a time.

mod counting;
mod discrete;
mod permuted;
mod shuffles;
mod step_down;

pub use discrete::{NullOdds, listings};
pub use permuted::Test;
pub use shuffles::{Draw, Shuffles};
pub use step_down::{Exceeded, StepDown};
