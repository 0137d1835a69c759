//! Adjustments for many tests that use each test's exact null distribution.
//!
//! Westfall and Young's step-down method shuffles the case labels, and so allows for tests that
//! overlap. The discrete form of Benjamini and Hochberg's method takes the tests to be independent.

mod counting;
mod discrete;
mod permuted;
mod shuffles;
mod step_down;

pub use discrete::{NullOdds, listings};
pub use permuted::Test;
pub use shuffles::{Draw, Shuffles};
pub use step_down::{Exceeded, StepDown};
