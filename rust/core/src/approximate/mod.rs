//! Methods whose limits are based on a normal distribution.

pub mod attributable;
pub mod paired;
pub mod risks;
pub mod score;
