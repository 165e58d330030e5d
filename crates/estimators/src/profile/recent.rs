//! Allows for the rows that have come and gone since a profile was built.
//!
//! The rows that were kept are judged by the profile. The new ones are taken to be like them, unless some test has
//! *moved*: it passes more rows now, or fewer, by its summary or by PostgreSQL's statistics, than the old rows explain. The
//! last hour of a timestamp is such a test. The old rows then say nothing of the new ones, for which the tests are
//! taken as independent.

use super::Profile;
use super::count::Scanned;
use super::estimate::{Finding, Ground};
use super::mask::Verdict;
use super::selection::{ColumnTest, Reach, Selection};
use crate::change::Drift;
use crate::{Effort, Span};

/// A share that differs by less than this factor may differ by chance, in ANALYZE's sample or in a summary's.
const NOISE: f64 = 1.1;
/// The new rows may pass this many times as often as we expect, and those that have gone likewise.
const SURPRISE: f64 = 3.0;

/// How a table has changed since its profile was built.
#[derive(Clone, Copy, Default)]
pub struct Recent {
    pub drift: Drift,
    /// Whether PostgreSQL's statistics are newer than the profile.
    pub is_analyzed: bool,
}

/// The shares that pass one test.
#[derive(Clone, Copy)]
struct Shares {
    then: f64,
    of_kept: f64,
    of_new: f64,
    /// The most that [`Self::of_new`] may be.
    most_of_new: f64,
    has_moved: bool,
}

impl Recent {
    /// `old` is where the share was at the build, and `now` what others say of it. They are believed that it has
    /// fallen only if they `see_deletes`.
    fn shares(&self, then: f64, old: Span, now: f64, see_deletes: bool) -> Shares {
        let Drift { kept, deleted, inserted } = self.drift;
        let rows_now = now * self.drift.rows_now();
        let has_fallen = see_deletes && now * NOISE < old.least;
        let has_moved = has_fallen || now > NOISE * old.most;
        let least_kept = rows_now.max(then * self.drift.rows_then() - deleted);
        let of_kept = if has_fallen { (least_kept / kept.max(1.0)).min(then) } else { then };
        let of_new = if has_moved { ((rows_now - of_kept * kept) / inserted.max(1.0)).clamp(0.0, 1.0) } else { then };
        Shares { then, of_kept, of_new, most_of_new: of_new, has_moved }
    }
}

impl Profile<'_> {
    fn column_shares(&self, test: &ColumnTest, reach: Reach, recent: &Recent) -> Shares {
        let column = &self.columns[test.column];
        let scanned = Scanned::new(column, &test.mask);
        // A key that no sampled row has, such as a new tenant's, may be that of any number of new rows.
        let is_unseen = test.mask.has_passing_keys()
            && test.mask.share_with(Verdict::All, column) == 0.0
            && scanned.among(0..self.sampled_rows, &mut Effort::default()).is_empty();
        let (then, most) = if is_unseen { (0.0, 0.0) } else { (reach.share, scanned.possible_share()) };
        let old = Span { least: test.mask.share_with(Verdict::All, column), most };
        let mut shares = recent.shares(then, old, test.stock_share, recent.is_analyzed);

        // Until the next ANALYZE, only we know that the rows which a table has gained lie above all the old ones.
        let gained_share = 1.0 - recent.drift.deleted / recent.drift.inserted.max(f64::MIN_POSITIVE);
        if column.is_growing && !recent.is_analyzed && gained_share > 0.0 {
            let of_others = (1.0 - gained_share) * then;
            shares.of_new = match test.mask.on_range(column.top_range()) {
                Verdict::All => shares.of_new.max(gained_share + of_others),
                Verdict::None if !shares.has_moved => of_others,
                Verdict::None | Verdict::Some => shares.of_new,
            };
            let may_all_pass = test.mask.on_range(column.top_range()) == Verdict::Some;
            shares.most_of_new = if may_all_pass { 1.0 } else { shares.most_of_new.max(shares.of_new) };
            shares.has_moved |= shares.of_new > NOISE * then || shares.of_new * NOISE < then;
        }
        shares
    }

    pub(super) fn brought_up_to_date(
        &self,
        finding: Finding,
        selection: &Selection,
        reaches: &[Reach],
        recent: &Recent,
    ) -> Finding {
        let drift = recent.drift;
        if drift.changed_rows() == 0.0 {
            return finding;
        }
        let patterns: Vec<_> = (selection.patterns.iter())
            .map(|pattern| recent.shares(pattern.share, Span::only(pattern.share), pattern.share_now, true))
            .collect();
        let columns: Vec<_> = selection
            .columns
            .iter()
            .zip(reaches)
            .map(|(test, &reach)| self.column_shares(test, reach, recent))
            .collect();
        let independent = |share: fn(&Shares) -> f64| {
            let [patterns, columns] = [&patterns, &columns].map(|all| all.iter().map(share).collect::<Vec<_>>());
            selection.formula.as_if_independent(&patterns, &columns)
        };

        let rows_then = drift.rows_then().max(1.0);
        let thinned = Some(independent(|shares| shares.of_kept) / independent(|shares| shares.then));
        let thinned = thinned.filter(|ratio| ratio.is_finite()).unwrap_or(1.0);
        let kept_share = thinned * drift.kept / rows_then;
        let new_share = match patterns.iter().chain(&columns).any(|shares| shares.has_moved) {
            true => independent(|shares| shares.of_new),
            false => finding.rows / rows_then,
        };
        let rows = finding.rows * kept_share + drift.inserted * new_share;
        let most_of_new = (SURPRISE * new_share.max(independent(|shares| shares.most_of_new))).min(1.0);
        let least_kept = finding.likely.least * thinned * (1.0 - SURPRISE * drift.deleted / rows_then);
        let likely = Span {
            least: least_kept.max(finding.likely.least - drift.deleted).max(0.0)
                + drift.inserted * new_share / SURPRISE,
            most: finding.likely.most + drift.inserted * most_of_new,
        };
        let ground = if finding.ground == Ground::Exact { Ground::Sample } else { finding.ground };
        Finding { rows, likely: likely.including(rows), ground }
    }
}
