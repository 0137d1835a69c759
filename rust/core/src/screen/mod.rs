//! Many exposures in one design, stored as one bit per subject, and the tables that those bits
//! give.
//!
//! A plane is one bit for every subject. A gap is a missing value.
//!
//! `census.rs` counts the exposed cases and controls in each stratum. It uses bit masks for a few
//! strata, and visits each exposed person when there are many. If there are many small sets,
//! `kinds.rs` counts how many there are of each kind, and makes no table for each set. A .bed file
//! is counted one variant at a time, while its bits are in the cache.

mod bitmap;
mod census;
mod frames;
mod genotypes;
mod kinds;
mod members;
mod pack;
pub(crate) mod planes;

pub use bitmap::Bitmap;
pub use census::Census;
pub use frames::{Cells, FrameColumn, pack_frame};
pub use genotypes::{Bed, Coding};
pub use members::{Counted, Members};
pub use pack::{Packed, Room, Values, pack_columns, pack_rows, pack_sparse};
pub use planes::{Planes, gather};
