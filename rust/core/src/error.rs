//! Why a batch was refused or abandoned.

/// The reason that a call gave no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// An argument is not allowed. The message says what is.
    #[error("{0}")]
    Invalid(&'static str),
    /// One study of a batch exceeds a stated limit.
    #[error("{reason}")]
    TooLarge { row: usize, reason: String },
    /// The caller asked the [`crate::Workers`] to stop.
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;
