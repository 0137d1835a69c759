//! The numerics of casecontrol: whatever loops over outcomes or finds a root, for batches of studies.

mod error;
pub mod exact;
mod level;
mod roots;
mod simd;
mod studies;
mod table;
mod workers;

pub use error::{Error, Result};
pub use level::{Alternative, Level};
pub use simd::instruction_set;
pub use studies::Studies;
pub use workers::{Watch, Workers};
