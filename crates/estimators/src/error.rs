//! Why a build or a read can fail.

use std::{collections::TryReserveError, fmt, io};

/// Why no summary was built.
#[derive(Debug)]
pub enum BuildError {
    Cancelled,
    OutOfMemory,
    /// A value of this many bytes is longer than [`crate::MAX_VALUE_BYTES`].
    ValueTooLong(usize),
    ValueHasNul,
    TooManyRows,
    /// The budget is under [`crate::LEAST_BUDGET`].
    BudgetTooSmall,
    TempFileLimit,
    /// Two strings had one hash under every seed that was tried.
    HashCollision,
    Io(io::Error),
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cancelled => write!(f, "the build was cancelled"),
            Self::OutOfMemory => write!(f, "out of memory"),
            Self::ValueTooLong(bytes) => write!(f, "a value of {bytes} bytes is too long"),
            Self::ValueHasNul => write!(f, "a value holds the byte 0x00, which is not valid in text"),
            Self::TooManyRows => write!(f, "the table has more than {} rows", u32::MAX),
            Self::BudgetTooSmall => write!(f, "the budget is too small"),
            Self::TempFileLimit => write!(f, "temporary file size exceeds temp_file_limit"),
            Self::HashCollision => write!(f, "two strings have the same hash"),
            Self::Io(error) => write!(f, "could not use a temporary file: {error}"),
        }
    }
}

impl std::error::Error for BuildError {}

impl From<io::Error> for BuildError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<TryReserveError> for BuildError {
    fn from(_: TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

pub(crate) type Built<T> = Result<T, BuildError>;

/// Why stored bytes cannot be used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Damage {
    NotASummary,
    UnknownFormat(u32),
    Checksum,
    Malformed,
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotASummary => write!(f, "the bytes are not a summary or a profile"),
            Self::UnknownFormat(version) => write!(f, "format {version} is unknown to this release"),
            Self::Checksum => write!(f, "the checksum does not match"),
            Self::Malformed => write!(f, "the contents are malformed"),
        }
    }
}

impl std::error::Error for Damage {}
