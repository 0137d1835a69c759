//! Many exposures against one design: a bit a subject, and the tables that those bits make.

mod census;
mod genotypes;
mod kinds;
mod members;
mod pack;
pub(crate) mod planes;

pub use census::Census;
pub use genotypes::{Bed, Coding};
pub use members::{Counted, Members};
pub use pack::{Packed, Room, Values, pack_columns, pack_rows, pack_sparse};
pub use planes::{Planes, gather};
