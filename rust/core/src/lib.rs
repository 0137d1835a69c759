//! The numerics of casecontrol: whatever loops over outcomes or finds a root, for batches of studies.

pub mod attributable;
mod error;
pub mod exact;
mod level;
pub mod logistic;
pub mod matching;
pub mod network;
pub mod normal;
pub mod paired;
pub mod risks;
mod roots;
pub mod rows;
pub mod score;
pub mod screen;
mod simd;
pub mod simulation;
mod studies;
mod table;
pub mod texts;
pub mod trend;
pub mod unconditional;
pub mod wide;
mod workers;
pub mod zelen;

pub use error::{Error, Result};
pub use level::{Alternative, Level};
pub use simd::instruction_set;
pub use studies::Studies;
pub use workers::{Watch, Workers};
