//! Decides how long a plan that may stop early is tried, before one whose time is bounded is run in its place.
//!
//! Say that the bounded plan takes 1. Where stock would run that plan, each moment spent on a walk that fails is lost,
//! so the budget must be well under 1. Where stock would walk, the loss comes from giving up just before the walk would
//! have ended, so the budget must be over 1. The two shares below keep either loss under twice stock's time, even if
//! the bounded plan's time is misjudged by half.

use std::ops::Range;

/// The budget as a multiple of the bounded plan's time: if stock would walk, and if it would not.
const SHARE_IF_STOCK_WALKS: f64 = 1.5;
const SHARE_IF_NOT: f64 = 0.25;

/// Stock tries a pattern on about 100 values. Between these shares of the rows, chance decides whether any matches.
const DOUBTFUL_SELECTIVITIES: Range<f64> = 0.002..0.02;
/// What it gives a pattern that none matches.
const UNSEEN_SELECTIVITY: f64 = 0.0001;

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

/// The work that a walk may do: the `least` if it finds nothing, and the `most` if it finds nearly all that is wanted.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Budget {
    pub least: f64,
    pub most: f64,
}

impl Budget {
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of a switch whose walk needs `needed`, and finds its rows evenly or else all at its end.
    fn time_of_switch(budget: Budget, needed: f64, is_even: bool, bounded: f64) -> f64 {
        let moments = (1..=1000).map(|step| needed * f64::from(step) / 1000.0);
        let mut stops = moments.filter(|&spent| spent > budget.after(if is_even { spent / needed } else { 0.0 }));
        stops.next().map_or(needed, |spent| spent + bounded)
    }

    #[test]
    fn a_switch_takes_under_twice_stocks_time_however_long_the_walk() {
        let walk = Time { startup: 0.0, run: 50.0 };
        for step in 1..400 {
            let (needed, is_even) = (f64::from(step / 2 + 1) / 8.0, step % 2 == 0);
            for true_bounded in [0.5, 1.0, 1.45] {
                let time = |stock_walks| {
                    time_of_switch(Budget::new(walk, Some(0.001), 1.0, stock_walks), needed, is_even, true_bounded)
                };
                assert!(time(true) < 2.0 * needed, "{needed} beside {true_bounded}");
                assert!(time(false) < 2.0 * true_bounded, "{needed} beside {true_bounded}");
            }
        }
    }

    #[test]
    fn a_walk_that_is_less_likely_to_end_in_time_gets_less() {
        let least = |startup, wanted| Budget::new(Time { startup, run: 100.0 }, wanted, 1.0, true).least;
        assert_eq!(least(0.0, Some(0.01)), least(0.0, None));
        assert_eq!(least(0.0, Some(0.08)), least(0.0, None) / 8.0);
        assert_eq!([least(2.0, Some(0.01)), least(0.0, Some(f64::INFINITY))], [0.0; 2]);
    }
}
