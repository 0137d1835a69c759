//! Dated records: who they are of, and which of them fall in a window before an index time.

mod numbering;
mod window;

pub use numbering::Numbering;
pub use window::{Groups, Members, Records, Summaries, Summary, summarise};

/// Stands for an id or a code that is missing or unknown.
pub const NOBODY: u32 = u32::MAX;
