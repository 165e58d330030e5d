//! The rows that pass a condition now, from those that passed it when the summary was built.
//!
//! They are those that were kept and those that were inserted. Each part is taken to be like the old
//! rows, unless its sample shows otherwise. Last, a newer ANALYZE may contradict the result.

use super::analyzed::ListedShare;
use super::correct::{Turnover, roughly};
use super::sample::{Tried, ValueTest};
use super::{Change, Drift, MOST_MISSED};
use crate::cost::switch::UNSEEN_SELECTIVITY;
use crate::evidence::{Confidence, Span, TOLERATED_LOSS};
use crate::matching::Matcher;
use crate::{Alphabet, Effort, Estimate, HARMLESS_ROWS, Predicate, Source, Summary};

impl Estimate {
    /// The same for a table in which so many `unseen` rows have gone and come. Any of those may pass.
    pub fn beside(self, unseen: Drift) -> Self {
        let likely = self.likely.minus(Span::up_to(unseen.deleted)).plus(Span::up_to(unseen.inserted));
        let (low, high) =
            (self.low.saturating_sub(unseen.deleted as u64), self.high.saturating_add(unseen.inserted as u64));
        Self { low, high, likely, ..self }.clamped()
    }

    /// The same for a table of which some rows were `written` since the build. They may lie together where no sample was
    /// taken, and the planner stakes all on a single row. So it stays near what stock expects of a word that it has not seen.
    pub fn after_writes(self, written: f64, table_rows: f64) -> Self {
        let least = (UNSEEN_SELECTIVITY * table_rows / TOLERATED_LOSS).min(written);
        if written <= HARMLESS_ROWS || self.rows >= least {
            return self;
        }
        let high = self.high.saturating_add(written as u64);
        Self { rows: least, high, likely: self.likely.including(least), ..self }.clamped()
    }
}

impl Change {
    /// `before` is the estimate as of `summary`, with the NULLs in it if `null_passes`.
    pub fn update(&self, before: Estimate, predicate: &Predicate, null_passes: bool, summary: &Summary) -> Estimate {
        let is_impossible = predicate.constant() == Some(false) && !null_passes;
        if is_impossible || (self.rows().changed_rows() == 0.0 && self.survey.analyzed.is_none()) {
            return before;
        }
        let plain = Alphabet::default();
        let alphabet = if predicate.needs_alphabet() { self.alphabet(summary) } else { &plain };
        let allowance = Effort::new(Effort::for_predicate(predicate).left() / 2);
        let mut test = ValueTest { matcher: Matcher::new(predicate, alphabet), null_passes, allowance };
        let now = if self.rows().changed_rows() > 0.0 { self.by_samples(&before, &mut test) } else { before };
        match &self.survey.analyzed {
            Some(analyzed) => self.by_analyze(&before, now, &analyzed.test(&mut test)),
            None => now,
        }
    }

    fn alphabet(&self, summary: &Summary) -> &Alphabet {
        self.alphabet.get_or_init(|| {
            let survey = &self.survey;
            let lists = survey.analyzed.iter().flat_map(|analyzed| [&analyzed.common, &analyzed.others]);
            let samples = [&survey.kept, &survey.deleted, &survey.inserted].into_iter().chain(lists);
            let chars = samples.flat_map(|sample| sample.texts()).flat_map(str::chars);
            summary.alphabet.as_ref().unwrap_or(&Alphabet::default()).for_chars(chars)
        })
    }

    /// Whether a sample has another share of passing rows than the old rows had.
    fn is_unlike(&self, outcome: &Tried, before: &Estimate) -> bool {
        !outcome.by_rows(Confidence::Likely).contains(before.rows / self.values.rows_then().max(1.0))
    }

    /// The rows that pass and can have been lost, and gained. Rows that were only rewritten are neither.
    fn lost_and_gained(&self, before: &Estimate, deleted: &Tried, inserted: &Tried) -> (f64, f64) {
        let rows = self.survey.rows;
        // They were not only rewritten if far more that pass have gone than have come.
        let gone = deleted.by_blocks(Confidence::Likely).times(rows.deleted);
        let come = inserted.by_rows(Confidence::Likely).times(rows.inserted);
        let lost = if gone.is_far_above(come) { rows.deleted } else { self.values.deleted };
        // Nor were they if the new ones alone hold far more than all the old ones did.
        let surely_come = Span::only(inserted.by_blocks(Confidence::Strong).least * rows.inserted);
        (lost, if surely_come.is_far_above(before.likely) { rows.inserted } else { self.values.inserted })
    }

    fn by_samples(&self, before: &Estimate, test: &mut ValueTest) -> Estimate {
        let (seen, share_then) = (self.survey.rows, before.rows / self.survey.rows.rows_then().max(1.0));
        let (inserted, deleted) = (self.survey.inserted.test(test), self.survey.deleted.test(test));
        let (mut kept_rows, mut of_deleted, mut inserted_share) = (share_then * seen.kept, None, share_then);
        if self.is_unlike(&deleted, before) {
            kept_rows = self.kept_by_sample(before, kept_rows, &deleted, test);
            of_deleted = Some(deleted.by_blocks(Confidence::Likely));
        }
        if self.is_unlike(&inserted, before) {
            inserted_share = inserted.share().unwrap_or(share_then);
        }
        let (lost, gained) = self.lost_and_gained(before, &deleted, &inserted);
        let rows = kept_rows + inserted_share * seen.inserted;
        let rows = Span { least: before.rows - lost, most: before.rows + gained }.nearest(rows);

        let turnover =
            Turnover { seen, missed: self.missed, of_deleted, of_inserted: inserted.by_blocks(Confidence::Likely) };
        let at_worst = Turnover {
            seen: Drift { deleted: lost, inserted: gained, ..seen },
            of_deleted: Some(Span::up_to(1.0)),
            of_inserted: Span::up_to(1.0),
            ..turnover
        };
        let likely = turnover.correct(before.likely).within(at_worst.correct(before.likely));
        let (most_deleted, most_inserted) = self.most_changed();
        let (low, high) = (before.low.saturating_sub(most_deleted), before.high.saturating_add(most_inserted));
        Estimate { rows, low, high, likely, ..*before }.clamped()
    }

    /// The most rows that can have been deleted, and inserted.
    fn most_changed(&self) -> (u64, u64) {
        let rows = self.rows();
        if self.survey.is_complete {
            return (rows.deleted.ceil() as u64, rows.inserted.ceil() as u64);
        }
        // Any new row may replace one in a block that was not read, and new rows may lie in such blocks too.
        let unread = if rows.deleted > 0.0 { MOST_MISSED * rows.rows_then() } else { 0.0 };
        let most = |seen: f64| (roughly(Span::only(seen)).most + unread).ceil() as u64;
        (most(rows.deleted.max(rows.inserted)), most(rows.inserted))
    }

    /// Of the old rows that were sampled and pass, how many are left? What we had `supposed` counts for one row at
    /// most, and for less as they grow many.
    fn kept_by_sample(&self, before: &Estimate, supposed: f64, deleted: &Tried, test: &mut ValueTest) -> f64 {
        let left = self.survey.kept.test(test).share().unwrap_or(0.0) * self.survey.kept.len() as f64;
        let sampled = left + deleted.share().unwrap_or(0.0) * self.survey.deleted.len() as f64;
        let weight = sampled.max(1.0).recip();
        (before.rows * left + supposed * weight) / (sampled + weight)
    }

    fn by_analyze(&self, before: &Estimate, now: Estimate, finding: &ListedShare) -> Estimate {
        let table_rows = self.values.rows_now();
        let strong = finding.strong.times(table_rows);
        // Statistics that agree with the summary may be older than the change that the samples show.
        let as_before = before.rows * table_rows / self.values.rows_then().max(1.0);
        let is_news = |span: Span| [now.rows, as_before].iter().all(|&rows| span.is_far_from(Span::only(rows)));
        let (rows, likely) = (finding.share * table_rows, finding.likely.times(table_rows));
        // Even one value in the lists is proof of a change, if we were sure that no row had any such.
        if !is_news(strong) && strong.least <= now.high as f64 {
            // Weaker evidence leaves the estimate as it is. But if rows have changed, it makes us less sure.
            let is_doubted = is_news(finding.beyond_chance.times(table_rows)) && self.rows().changed_rows() > 0.0;
            let widened = now.likely.including(likely.least).including(likely.most);
            return if is_doubted { Estimate { likely: widened, ..now }.clamped() } else { now };
        }
        let (low, high) = (now.low.min(strong.least as u64), now.high.max(strong.most.ceil() as u64));
        Estimate { rows, low, high, likely, source: Source::Analyze }.clamped()
    }
}
