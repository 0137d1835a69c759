//! The people of one stratum who have one score.

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level {
    pub score: i64,
    pub cases: u64,
    pub controls: u64,
}
