//! Decides how long a plan that may stop early is tried, before one whose time is bounded is run in its place.
//!
//! Say that the bounded plan takes 1. Where stock would run that plan, each moment spent on a walk that fails is lost,
//! so the budget must be well under 1. Where stock would walk, the loss comes from giving up just before the walk would
//! have ended, so the budget must be over 1. The two shares below keep either loss under twice stock's time, even if
//! the bounded plan's time is misjudged by half.

use super::Time;
use std::ops::Range;

/// The budget as a multiple of the bounded plan's time: if stock would walk, and if it would not.
const SHARE_IF_STOCK_WALKS: f64 = 1.5;
const SHARE_IF_NOT: f64 = 0.25;

/// Stock tries a pattern on about 100 values. Between these shares of the rows, chance decides whether any matches.
const DOUBTFUL_SELECTIVITIES: Range<f64> = 0.002..0.02;
/// What it gives a pattern that none matches. `patternsel` gives no pattern less.
pub(crate) const UNSEEN_SELECTIVITY: f64 = 0.0001;

/// About what stock makes of a pattern with this selectivity. To `ask` it takes longer than many searches do.
pub fn stock_selectivity(selectivity: f64, ask: impl FnOnce() -> f64) -> f64 {
    if selectivity < DOUBTFUL_SELECTIVITIES.start {
        UNSEEN_SELECTIVITY
    } else if selectivity < DOUBTFUL_SELECTIVITIES.end {
        ask()
    } else {
        selectivity
    }
}

/// The work that a walk may do: the `least` if it finds nothing, and the `most` if it finds nearly all that is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct WalkBudget {
    pub least: f64,
    pub most: f64,
}

impl WalkBudget {
    /// `wanted` is the number of rows that are wanted over that of all the walk's rows, if both are known. The
    /// `bounded` plan takes so long for those.
    pub fn new(walk: Time, wanted: Option<f64>, bounded: f64, stock_walks: bool) -> Self {
        let most = bounded * if stock_walks { SHARE_IF_STOCK_WALKS } else { SHARE_IF_NOT };
        // It is about the chance that the walk ends before the bounded plan would.
        let chance = wanted.map_or(1.0, |wanted| (bounded - walk.startup) / (wanted * walk.run).max(f64::MIN_POSITIVE));
        Self { least: most * chance.clamp(0.0, 1.0), most }
    }

    pub fn fixed(work: f64) -> Self {
        Self { least: work, most: work }
    }

    /// For a pattern with `factor` times the matches that were supposed. Few matches may still have many partners in a
    /// join, so a walk that is finding rows keeps what it had.
    pub fn scaled(self, factor: f64) -> Self {
        Self { least: self.least * factor, most: self.most * factor.max(1.0) }
    }

    /// What it may do in all, once it has found this share of the rows that are wanted.
    pub fn after(self, share: f64) -> f64 {
        self.least + share.min(1.0) * (self.most - self.least)
    }
}
