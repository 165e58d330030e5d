//! Changes what the planner has made of a statement.
//!
//! [`charge`] adds the cost of matching, at the rates in [`price`], and [`added`] keeps that from
//! deciding anything but the choice of plan. [`unknown`] steers towards a plan that is tolerable for any pattern, where the
//! pattern is not known. [`generic`] decides whether a prepared statement should settle for that plan.

pub mod added;
pub mod charge;
pub mod generic;
pub mod price;
pub mod rows;
pub mod unknown;
