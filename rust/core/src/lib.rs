//! The numerics of casecontrol: whatever loops over outcomes or finds a root, for batches of
//! studies.
//!
//! ```
//! use casecontrol_core::exact::{Question, odds_ratio};
//! use casecontrol_core::{Alternative, Level, Studies, Workers};
//!
//! // One study of one table: the exposed and unexposed cases, and then the controls.
//! let studies = Studies::new((1, 1), [&[96.0], &[104.0], &[109.0], &[666.0]], None)?;
//! let question = Question::new(Level::new(0.95, Alternative::TwoSided, 1.96)?, false, 1.0)?;
//! let result = odds_ratio(&studies, &question, &Workers::new(1))?[0];
//! assert!((result.high - 8.060935).abs() < 1e-6);
//! # Ok::<(), casecontrol_core::Error>(())
//! ```

pub mod approximate;
mod error;
pub mod exact;
pub mod figures;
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
