//! Allows for the rows that have come and gone since a profile was built.
//!
//! The selection is tried on a sample of the new rows. That is too small to count rare ones, so it only corrects
//! what we would otherwise believe: that the new rows are like the old, unless some test has *moved*. One has if
//! it passes another share of the sample, or of the table by its summary or PostgreSQL's statistics, than it did
//! of the old rows. The last hour of a timestamp is such a test. The old rows then say nothing of the new ones, for
//! which the tests are taken as independent. Nor can we then tell which of the old rows have gone.

use super::Profile;
use super::build::{ColumnOrder, ColumnPlan, ranges::Ranged};
use super::column::{Column, UNORDERED};
use super::count::Scanned;
use super::estimate::{Finding, Ground};
use super::mask::{Mask, Verdict};
use super::selection::{ColumnTest, Reach, Selection};
use crate::change::correct::{SURPRISE, Turnover};
use crate::change::{Change, Drift, RowSample};
use crate::evidence::Confidence::{Likely, Strong};
use crate::{Effort, Span};

/// A share that differs by less than this factor may differ by chance, in ANALYZE's sample or in a summary's.
const NOISE: f64 = 1.1;

/// How a table has changed since its profile was built.
#[derive(Clone, Copy)]
pub struct Recent<'a> {
    pub drift: Drift,
    /// Those of the inserted rows that the sample does not stand for.
    pub unseen_rows: f64,
    pub sample: &'a RowSample,
    /// Whether PostgreSQL's statistics are newer than the profile.
    pub is_analyzed: bool,
}

impl<'a> Recent<'a> {
    /// A measure is kept for some seconds, and the rows of those seconds may be just the ones that are asked for.
    /// So the caller tells how many have been inserted `later`.
    pub fn new(change: &'a Change, later: f64) -> Self {
        let rows = change.rows();
        Self {
            drift: Drift { inserted: rows.inserted + later, ..rows },
            unseen_rows: change.missed().inserted + later,
            sample: change.new_rows(),
            is_analyzed: change.is_analyzed(),
        }
    }
}

impl RowSample {
    /// One of its columns with ranges of its own, which tell apart values that no old row had. `host` knows it as
    /// column 0, and is called only the first time.
    pub fn ranged(&self, number: i16, is_key: bool, host: &mut impl ColumnOrder) -> Option<Column<'_>> {
        let cells = self.cells(number)?;
        let plan = ColumnPlan {
            number,
            signature: 0,
            is_key,
            is_joined: false,
            is_unique: false,
            needs_order: true,
            is_required: true,
            most_listed: usize::MAX,
        };
        let make = || {
            let order: Vec<_> = (0..self.len() as u32).collect();
            Ranged::new((0, &plan), cells, &order, usize::MAX, host)?.write(order.len(), true)
        };
        Column::read(self.digest(number, || make().unwrap_or_default())?, self.len() as u32).ok()
    }
}

impl Mask {
    /// For a column of new rows, the chance that each passes; `None` where its value was not read.
    pub fn on_new_rows(&self, column: &Column) -> Vec<Option<f64>> {
        let chance = |row| match self.on_row(column, row) {
            Verdict::Some => (column.range_of(row) != UNORDERED).then_some(0.5),
            verdict => Some(f64::from(u8::from(verdict == Verdict::All))),
        };
        (0..column.ranges.len() as u32).map(chance).collect()
    }
}

/// What is known of one test from elsewhere than the sample.
struct Prior {
    /// The share that passed at the build, and where that may have been.
    then: f64,
    old: Span,
    /// What others say of the share now, and whether they know of deletes.
    now: f64,
    sees_deletes: bool,
}

/// The shares that pass one test.
struct Shares {
    then: f64,
    of_kept: f64,
    of_new: f64,
    has_moved: bool,
    /// The chance of each sampled row, and whether all of those were really tried.
    chances: Vec<f64>,
    is_tried: bool,
}

impl Recent<'_> {
    fn shares(&self, Prior { then, old, now, sees_deletes }: Prior, on_new_rows: &[Option<f64>]) -> Shares {
        let Drift { kept, deleted, inserted } = self.drift;
        let has_moved_in_table = (sees_deletes && now * NOISE < old.least) || now > NOISE * old.most;
        let rows_now = if has_moved_in_table { now } else { then } * self.drift.rows_now();
        let rows_then = then * self.drift.rows_then();
        let possible_kept = Span { least: (rows_then - deleted).max(0.0), most: rows_then.min(kept) };
        let mut of_new = then;
        if has_moved_in_table {
            of_new =
                ((rows_now - possible_kept.nearest(rows_now.min(then * kept))) / inserted.max(1.0)).clamp(0.0, 1.0);
        }
        let mut has_moved = has_moved_in_table;

        let chance = |row: usize| on_new_rows.get(row).copied().flatten();
        let chances: Vec<_> = (0..self.sample.len()).map(|row| chance(row).unwrap_or(of_new)).collect();
        let tried = self.sample.tried(&chances);
        let mut agrees = tried.by_rows(Strong);
        if has_moved {
            // The rows that a sample of blocks has passed over may be just those that pass.
            agrees.most = tried.by_blocks(Likely).most;
        }
        if !agrees.contains(of_new) {
            (of_new, has_moved) = (tried.share().unwrap_or(0.0), true);
        }
        // An update makes a row go and come. So the new rows that pass, beyond what the table has gained, were old ones.
        let of_kept =
            if has_moved { possible_kept.nearest(rows_now - of_new * inserted) / kept.max(1.0) } else { then };
        let is_tried = (0..self.sample.len()).all(|row| chance(row).is_some());
        Shares { then, of_kept, of_new, has_moved, chances, is_tried }
    }
}

impl Profile<'_> {
    fn column_prior(&self, test: &ColumnTest, reach: Reach, recent: &Recent) -> Prior {
        let column = &self.columns[test.column];
        let (scanned, least) = (Scanned::new(column, &test.mask), test.mask.share_with(Verdict::All, column));
        // A key that no sampled row has, such as a new tenant's, may be that of any number of new rows.
        let is_unseen = test.mask.has_passing_keys()
            && least == 0.0
            && scanned.among(0..self.sampled_rows, &mut Effort::default()).is_empty();
        let (then, most) = if is_unseen { (0.0, 0.0) } else { (reach.share, scanned.possible_share()) };
        Prior { then, old: Span { least, most }, now: test.stock_share, sees_deletes: recent.is_analyzed }
    }

    /// `believed_share` is as for [`Self::estimate`].
    pub(super) fn brought_up_to_date(
        &self,
        finding: Finding,
        (selection, reaches): (&Selection, &[Reach]),
        recent: &Recent,
        believed_share: Option<f64>,
    ) -> Finding {
        let drift = recent.drift;
        if drift.changed_rows() == 0.0 {
            return finding;
        }
        let patterns = selection.patterns.iter().map(|test| {
            let prior =
                Prior { then: test.share, old: Span::only(test.share), now: test.share_now, sees_deletes: true };
            recent.shares(prior, &test.on_new_rows)
        });
        let columns = (selection.columns.iter().zip(reaches))
            .map(|(test, &reach)| recent.shares(self.column_prior(test, reach, recent), &test.on_new_rows));
        let (patterns, columns): (Vec<_>, Vec<_>) = (patterns.collect(), columns.collect());
        let all = || patterns.iter().chain(&columns);
        let independent = |share: &dyn Fn(&Shares) -> f64| {
            selection.formula.as_if_independent(&|place| share(&patterns[place]), &|place| share(&columns[place]))
        };
        let chances = |of: &dyn Fn(&Shares, usize) -> f64| -> Vec<f64> {
            (0..recent.sample.len()).map(|row| independent(&|shares| of(shares, row))).collect()
        };

        let (rows_then, mut has_moved) = (drift.rows_then().max(1.0), all().any(|shares| shares.has_moved));
        let mut new_share = if has_moved { independent(&|shares| shares.of_new) } else { finding.rows / rows_then };
        let tried = recent.sample.tried(&chances(&|shares, row| shares.chances[row]));
        let (sampled_share, are_all_tried) = (tried.share().unwrap_or(0.0), all().all(|shares| shares.is_tried));
        let (mut agrees, mut of_inserted) = (tried.by_rows(Likely), tried.by_blocks(Likely));
        if has_moved {
            agrees.most = of_inserted.most;
        }
        if !agrees.contains(new_share) && (sampled_share > new_share || are_all_tried) {
            has_moved |= !tried.by_rows(Strong).contains(new_share);
            new_share = sampled_share;
        }
        if !are_all_tried {
            let at_best = chances(&|shares, row| {
                if shares.is_tried { shares.chances[row] } else { (SURPRISE * shares.chances[row]).min(1.0) }
            });
            let most = recent.sample.tried(&at_best).by_blocks(Likely).most;
            of_inserted = Span { least: of_inserted.least / SURPRISE, most };
        }

        let thinned = Some(independent(&|shares| shares.of_kept) / independent(&|shares| shares.then));
        let kept_share = (thinned.filter(|ratio| ratio.is_finite()).unwrap_or(1.0) * drift.kept / rows_then).min(1.0);
        // Tests that go together have lost the same rows, and so no more than any one of them has.
        let gone = |shares: &Shares| shares.then - shares.of_kept * drift.kept / rows_then;
        let gone_share = selection.formula.at_most(&|place| gone(&patterns[place]), &|place| gone(&columns[place]));
        let kept_rows = (finding.rows * kept_share).max(finding.rows - gone_share.max(0.0) * rows_then);
        let turnover = Turnover {
            seen: Drift { inserted: drift.inserted - recent.unseen_rows, ..drift },
            missed: Drift { inserted: recent.unseen_rows, ..Drift::default() },
            of_deleted: has_moved.then_some(Span::up_to(1.0)),
            of_inserted,
        };
        let likely = turnover.correct(finding.likely);
        let rows = match believed_share {
            // Those statistics have seen how the columns go together now, and we have not.
            Some(share) if has_moved && recent.is_analyzed => likely.nearest(share * drift.rows_now()),
            _ => kept_rows + drift.inserted * new_share,
        };
        let ground = if finding.ground == Ground::Exact { Ground::Sample } else { finding.ground };
        let new_rows = has_moved.then(|| rows.min(drift.inserted * new_share));
        Finding { rows, likely: likely.including(rows), ground, new_rows, ..finding }
    }
}
