//! The one driver for every kind of statistics.
//!
//! [`define`] creates a definition and builds it, or drops it. [`refresh`] goes through a definition's
//! leaves, and [`leaf`] decides for each between nothing, a delta and a rebuild. [`status`] reports,
//! [`due`] says when a refresh is called for, and [`hints`] what a user should know. All that differs between kinds is
//! behind [`crate::store::kind::Kind`], but that [`profiles`] come and go with summaries. For a table that Citus
//! distributes, each of them has its [`shards`] do the work.

pub mod define;
pub mod due;
pub mod hints;
pub mod leaf;
pub mod profiles;
pub mod refresh;
pub mod shards;
pub mod status;
mod unfinished;
