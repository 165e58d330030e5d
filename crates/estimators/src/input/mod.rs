//! A column's values, gathered so that a summary can be built of them in bounded memory.
//!
//! A [`corpus`] is a series of [`chunk`]s, each of distinct values in order. Those that do not fit in
//! memory wait in the temporary files of the [`workspace`]. [`suffixes`] walks the sorted suffixes of one chunk,
//! which SSCard starts from.

pub mod chunk;
pub mod corpus;
pub mod suffixes;
pub mod workspace;
