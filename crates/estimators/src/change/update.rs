//! The rows that pass a condition now, from those that passed it when the summary was built.
//!
//! They are those that were kept and those that were inserted. Each part is taken to be like the old
//! rows only if its sample looks so. Otherwise the sample alone says how many pass, which widens the
//! estimate's span. Last, a newer ANALYZE may contradict the result.

use super::analyzed::Finding;
use super::sample::{Outcome, Test};
use super::{COUNTING_ERROR, Change, MOST_MISSED};
use crate::evidence::{Confidence, Span};
use crate::matching::Matcher;
use crate::{Alphabet, Effort, Estimate, Predicate, Source, Summary};

/// A number of rows, and where the evidence puts it.
#[derive(Clone, Copy)]
struct Part {
    rows: f64,
    likely: Span,
}

impl Part {
    fn share_of(before: &Estimate, share: f64) -> Self {
        Self { rows: before.rows * share, likely: before.likely.times(share) }
    }
}

/// Allows for the error in a count of rows that was scaled up from some blocks.
fn roughly(span: Span) -> Span {
    Span { least: span.least * (1.0 - COUNTING_ERROR), most: span.most * (1.0 + COUNTING_ERROR) }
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
        let mut test = Test { matcher: Matcher::new(predicate, alphabet), null_passes, allowance };
        let finding = self.survey.analyzed.as_ref().map(|analyzed| analyzed.test(&mut test));
        let is_listed = finding.as_ref().is_some_and(|finding| finding.share > 0.0);
        let now =
            if self.rows().changed_rows() > 0.0 { self.by_samples(&before, is_listed, &mut test) } else { before };
        finding.map_or(now, |finding| self.by_analyze(&before, now, &finding))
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
    fn is_unlike(&self, outcome: &Outcome, before: &Estimate) -> bool {
        !outcome.by_rows(Confidence::Likely).contains(before.rows / self.values.rows_then().max(1.0))
    }

    /// `is_listed` tells whether a value that passes is in a newer ANALYZE's lists.
    fn by_samples(&self, before: &Estimate, is_listed: bool, test: &mut Test) -> Estimate {
        let (outcome, deleted) = (self.survey.inserted.test(test), self.survey.deleted.test(test));
        let (inserted, kept) =
            (self.among_inserted(before, &outcome, is_listed), self.among_kept(before, &deleted, test));

        // Rows that were only rewritten change nothing. But if the new ones alone hold far more than all the
        // old ones did, they were not only rewritten.
        let surely_inserted = outcome.by_blocks(Confidence::Strong).least * self.survey.rows.inserted;
        let is_refuted = Span::only(surely_inserted).is_far_above(before.likely);
        let gained = if is_refuted { self.survey.rows.inserted } else { self.values.inserted };
        // Nor were they if far more that pass have gone than have come.
        let gone = deleted.by_blocks(Confidence::Likely).times(self.survey.rows.deleted);
        let come = outcome.by_rows(Confidence::Likely).times(self.survey.rows.inserted);
        let lost = if gone.is_far_above(come) { self.survey.rows.deleted } else { self.values.deleted };
        let rows = Span { least: before.rows - lost, most: before.rows + gained }.nearest(kept.rows + inserted.rows);
        let up_to = |rows: f64| Span { least: 0.0, most: rows };
        let possible = before.likely.minus(roughly(up_to(lost))).plus(roughly(up_to(gained)));
        let likely = kept.likely.plus(inserted.likely).within(possible);
        let likely = likely.minus(up_to(self.missed.deleted)).plus(up_to(self.missed.inserted));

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

    fn among_kept(&self, before: &Estimate, deleted: &Outcome, test: &mut Test) -> Part {
        let rows = self.survey.rows;
        let mut part = Part::share_of(before, rows.kept / rows.rows_then().max(1.0));
        let is_unlike = self.is_unlike(deleted, before);
        if is_unlike || !self.deletes_are_fair {
            part.likely = before.likely.minus(roughly(deleted.by_blocks(Confidence::Likely).times(rows.deleted)));
        }
        if is_unlike {
            // Of the old rows that were sampled and pass, how many are left? What we had supposed counts
            // for one row at most, and for less as they grow many.
            let kept = self.survey.kept.test(test);
            let left = kept.share().unwrap_or(0.0) * self.survey.kept.len() as f64;
            let sampled = left + deleted.share().unwrap_or(0.0) * self.survey.deleted.len() as f64;
            let supposed = sampled.max(1.0).recip();
            part.rows = (before.rows * left + part.rows * supposed) / (sampled + supposed);
        }
        part
    }

    fn among_inserted(&self, before: &Estimate, outcome: &Outcome, is_listed: bool) -> Part {
        let rows = self.survey.rows;
        let mut part = Part::share_of(before, rows.inserted / rows.rows_then().max(1.0));
        let is_unlike = self.is_unlike(outcome, before);
        if is_unlike || is_listed || !self.inserts_are_fair {
            part.likely = roughly(outcome.by_blocks(Confidence::Likely).times(rows.inserted));
        }
        if let Some(share) = outcome.share().filter(|_| is_unlike) {
            part.rows = share * rows.inserted;
        }
        part
    }

    fn by_analyze(&self, before: &Estimate, now: Estimate, finding: &Finding) -> Estimate {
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
