//! Reading delimited files, and turning their labels into codes.

pub mod labels;
pub mod rows;
pub mod wide;
