//! Many exposures against one design: a bit a subject, and the tables that those bits make.

mod census;
mod genotypes;
mod kinds;
mod pack;
pub(crate) mod planes;

pub use census::{Census, Counted, Members};
pub use genotypes::pack_genotypes;
pub use pack::{Packed, Room, Values, pack_columns, pack_rows, pack_sparse};
pub use planes::{Planes, gather};
