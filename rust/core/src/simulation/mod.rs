//! Drawing synthetic studies, and summarising how a method performed on them.

mod coupled;
mod draws;
mod performance;
mod sampler;

pub use coupled::{deviates, quantiles};
pub use draws::{Population, Replicates, sets, strata};
pub use performance::{SUMS, Target, accumulate};
