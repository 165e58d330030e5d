//! The server's text, as the estimators need it.

pub mod collation;
pub mod encoding;
