//! The numerics of casecontrol: whatever loops over outcomes or finds a root, for batches of
//! studies.

pub mod approximate;
mod error;
pub mod exact;
mod level;
pub mod logistic;
pub mod matching;
pub mod multiplicity;
pub mod network;
pub mod normal;
pub mod records;
mod roots;
pub mod screen;
mod simd;
pub mod simulation;
mod stream;
mod studies;
mod table;
pub mod text;
pub mod trend;
pub mod unconditional;
mod workers;
pub mod zelen;

pub use error::{Error, Result};
pub use level::{Alternative, Level};
pub use simd::instruction_set;
pub use studies::Studies;
pub use workers::{Watch, Workers};
