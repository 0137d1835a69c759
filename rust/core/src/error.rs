//! Why a batch was refused or abandoned.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(&'static str),
    /// One study of a batch exceeds a stated limit.
    #[error("{reason}")]
    TooLarge { row: usize, reason: String },
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;
