//! The findings on how a table has changed since one summary or profile was built, and how long they hold.

use super::gauge::Depth;
use super::survey::AsBuilt;
use estimators::HARMLESS_ROWS;
use estimators::change::{Change, Drift};
use pg::activity::Writes;
use pg::clock;
use pg::statistics::StatisticsVersion;
use serde::{Deserialize, Serialize};
use std::ops::Deref;
use std::rc::Rc;

/// How long a measure is trusted; and how long if the server has counted no write since, which it may have lost.
const USUAL_LIFE: i64 = 10 * clock::SECOND;
const LIFE_AT_REST: i64 = 300 * clock::SECOND;
/// A change to this share of the table makes a measure out of date at once.
const MOST_UNSEEN: f64 = 0.01;
/// The planner takes a table that has never been vacuumed to have at least so many.
const GUESSED_PAGES: u32 = 10;

/// What shows a change to a table without reading it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Stamp {
    pub at: i64,
    /// Its size as the planner has it, if the planner asks.
    pub pages: Option<u32>,
    pub file: Option<u32>,
    pub writes: Writes,
    /// Those of the target's first column.
    pub statistics: Option<StatisticsVersion>,
}

/// For a profile, some of whose rows have been updated within their blocks.
#[derive(Serialize, Deserialize)]
pub struct Updates {
    /// The columns that those updates were seen to change.
    pub columns: Vec<i16>,
    /// The change without them, which is all that there is to the other columns.
    pub rest: Change,
}

#[derive(Serialize, Deserialize)]
pub struct Measure {
    pub stamp: Stamp,
    pub depth: Depth,
    /// The table's size at the build.
    pub built_pages: u32,
    pub change: Change,
    pub updates: Option<Updates>,
    /// If it saw this connection's uncommitted rows: how many rollbacks there had been.
    pub rollbacks: Option<u64>,
}

impl Measure {
    /// About the rows that have gone and come since.
    fn unseen(&self, now: &Stamp) -> Drift {
        let (then, rows) = (&self.stamp, self.change.rows().rows_now());
        let growth = now
            .pages
            .zip(then.pages)
            .map_or(0.0, |(now, then)| f64::from(now.saturating_sub(then)) / f64::from(then.max(1)));
        let inserted = ((now.writes.inserted - then.writes.inserted) as f64).max(growth * rows);
        Drift { kept: 0.0, inserted, deleted: ((now.writes.deleted - then.writes.deleted) as f64).max(0.0) }
    }

    pub fn holds(&self, now: &Stamp, depth: Depth) -> bool {
        let then = &self.stamp;
        // The first new pages tell the most, so it also ends when they have doubled.
        let is_near = |now: u32, then: u32| {
            then.abs_diff(now) <= then.abs_diff(self.built_pages).min((f64::from(then) * MOST_UNSEEN) as u32)
        };
        let is_at_rest = now.writes.are_of_all && (now.writes, now.pages) == (then.writes, then.pages);
        self.depth >= depth
            && (now.file, now.statistics) == (then.file, then.statistics)
            && (0..if is_at_rest { LIFE_AT_REST } else { USUAL_LIFE }).contains(&(now.at - then.at))
            && now.pages.is_none_or(|now| then.pages.is_some_and(|then| is_near(now, then)))
            && self.unseen(now).changed_rows() <= HARMLESS_ROWS.max(MOST_UNSEEN * self.change.rows().rows_now())
            && self.rollbacks.is_none_or(|then| then == pg::invalidation::rollbacks())
    }
}

/// A measure as one use of the statistics sees it. It stands for its [`Change`].
#[derive(Clone)]
pub struct Measured {
    measure: Rc<Measure>,
    leaves_out_updates: bool,
    /// What has happened since, of which only the size is known.
    pub unseen: Drift,
    /// The rows that have been inserted or updated since the build, by any sign of them.
    pub written: f64,
}

impl Measured {
    pub(super) fn new(measure: Rc<Measure>, now: &Stamp, built: &AsBuilt) -> Self {
        let (unseen, blocks) = (measure.unseen(now), built.baseline.blocks);
        let by_counts = now.writes.inserted_by_all().zip(built.writes).map_or(0, |(now, then)| now - then) as f64;
        // Rows that are not committed yet show in nothing else.
        let by_size = f64::from(now.pages.unwrap_or(0).saturating_sub(blocks.max(GUESSED_PAGES))) * built.rows
            / f64::from(blocks.max(1));
        let written = (measure.change.rows().inserted + unseen.inserted).max(by_counts).max(by_size);
        Self { unseen, written, measure, leaves_out_updates: false }
    }

    /// The same without any [`Updates`], unless their columns `matter`.
    pub fn without_updates(self, matter: impl FnOnce(&[i16]) -> bool) -> Self {
        let leaves_out_updates = self.measure.updates.as_ref().is_some_and(|updates| !matter(&updates.columns));
        Self { leaves_out_updates, ..self }
    }

    pub fn leaves_out_updates(&self) -> bool {
        self.leaves_out_updates
    }
}

impl Deref for Measured {
    type Target = Change;

    fn deref(&self) -> &Change {
        match &self.measure.updates {
            Some(updates) if self.leaves_out_updates => &updates.rest,
            _ => &self.measure.change,
        }
    }
}
