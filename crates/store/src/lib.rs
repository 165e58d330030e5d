//! Where statistics are kept, whether they are still fresh, and who may see them. It is the same for either [`kind`].
//!
//! A *definition* asks for one kind of statistics on a [`target`] of a table, with a [`request`]. For each
//! *leaf* under that table the [`catalog`] has a row of [`bytes`]. The [`cache`] has them [`opened`] once for each
//! connection, [`freshness`] compares them with the table, and [`access`] decides who may use them.
//! The [`records`] count their uses, and the searches that are planned, each with an [`outline`] of what it searches.

pub mod access;
pub mod bytes;
pub mod cache;
pub mod catalog;
pub mod freshness;
pub mod kind;
pub mod opened;
pub mod outline;
pub mod problem;
pub mod records;
pub mod request;
pub mod spelling;
pub mod target;
