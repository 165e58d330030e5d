//! The one driver for every kind of statistics.
//!
//! [`define`] creates a definition and builds it, or drops it. [`refresh`] goes through a definition's
//! leaves, and [`leaf`] decides for each between nothing, a delta and a rebuild. [`status`] reports. All that
//! differs between kinds is behind [`crate::store::kind::Kind`], but that [`profiles`] come and go with summaries.

pub mod define;
mod leaf;
pub mod profiles;
pub mod refresh;
pub mod status;
