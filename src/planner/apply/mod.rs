//! Changes what the planner has made of a statement.
//!
//! [`rows`] corrects a table's rows where the planner did not ask us. [`charge`] adds the cost of matching,
//! and [`added`] keeps that from deciding anything but the choice of plan.

pub mod added;
pub mod charge;
pub mod rows;
