//! Drawing synthetic studies, and summing up how a method did on them.

mod coupled;
mod draws;
mod performance;
mod sampler;

pub use coupled::{deviates, quantiles};
pub use draws::{Population, Replicates, sets, strata};
pub use performance::{SUMS, Target, accumulate};
