//! Many exposures against one design: a bit a subject, and the tables that those bits make.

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
