//! Changes what the planner has made of a statement.
//!
//! [`charge`] adds the cost of matching, at the rates in [`price`], and [`jit`] keeps that from
//! turning on JIT. [`unknown`] steers towards a plan that is tolerable for any pattern, where the
//! pattern is not known. [`generic`] decides whether a prepared statement should settle for that plan.

pub mod charge;
pub mod generic;
pub mod jit;
pub mod price;
pub mod unknown;
