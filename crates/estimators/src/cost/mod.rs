//! What work takes, as pure functions of counts.
//!
//! A price is in *operators*: the time that PostgreSQL charges one `cpu_operator_cost` for. Every price here is a timing by
//! `make bench PARTS="costs scan-costs"` on ASCII text, rounded. `docs/benchmarks.md` gives the method and the table.
//!
//! | module | prices |
//! |---|---|
//! | [`matching`] | testing one row against a pattern |
//! | [`heap`] | the pages that a scan visits |
//! | [`trigram`] | a search of a trigram index |
//! | [`switch`] | how long a plan switch tries its walk |
//! | [`filter`] | when a derived filter pays, and how long it may be |
//! | [`planning`] | how much planning a query is worth |
//! | [`advice`] | what a missing index would save, and its size |

pub mod advice;
pub mod filter;
pub mod heap;
pub mod matching;
pub mod planning;
pub mod switch;
pub mod trigram;

/// The time of one operator.
pub const OPERATOR_NANOSECONDS: f64 = 15.0;

/// The time that a plan takes, in any unit.
#[derive(Clone, Copy, Debug)]
pub struct Time {
    pub startup: f64,
    /// From its first row to its last.
    pub run: f64,
}

impl Time {
    pub fn total(self) -> f64 {
        self.startup + self.run
    }

    /// That of a share of its rows, if they come evenly.
    pub fn of_share(self, share: f64) -> f64 {
        self.startup + share.min(1.0) * self.run
    }
}
