//! Defines, builds, refreshes and drops statistics, and reports on them.
//!
//! [`define`] creates a definition and builds it, or drops it. [`refresh`] goes through a definition's leaves, and
//! [`leaf`] decides for each between nothing, a delta and a rebuild, whose bytes the [`builders`] make. [`status`]
//! reports, [`due`] says when a refresh is called for, and [`hints`] what a user should know. [`profiles`] come and go
//! with summaries. For a table that Citus distributes, each of them has its [`shards`] do the work.

pub mod builders;
pub mod define;
pub mod due;
pub mod hints;
pub mod leaf;
pub mod profiles;
pub mod refresh;
pub mod shards;
pub mod status;
mod unfinished;
