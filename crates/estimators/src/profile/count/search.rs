//! Tries the patterns on one text on sampled rows.
//!
//! There are two ways. One reads each row's value out of the index and matches it. The other *lists* all the
//! values of the patterns' cover once, and then only looks rows up. We read until that has cost half of what
//! listing would.

use super::cover::{Cover, CoverFinder, holds, merged};
use crate::condition::Test;
use crate::effort::{Effort, step_cost};
use crate::matching::Matcher;
use crate::profile::KeyMap;
use crate::profile::link::Link;
use crate::sscard::exact::Exact;
use crate::{Alphabet, Summary};
use std::ops::Range;
use std::sync::LazyLock;

/// One of a link's indexes.
pub struct IndexPart<'a> {
    pub index: &'a Exact<'a>,
    pub first_value: u32,
    /// Those of the cover, if there is one.
    pub suffixes: Vec<Range<u32>>,
}

pub struct ValueSearch<'a> {
    pub link: &'a Link<'a>,
    pub parts: Vec<IndexPart<'a>>,
    /// Whether every row that passes has one of the parts' suffixes, and whether every such row passes.
    pub has_cover: bool,
    pub is_precise: bool,
    /// The values of the cover, once they have been listed.
    pub listed: Option<Vec<Range<u32>>>,
    matcher: Matcher<'a>,
    needs_alphabet: bool,
    null_passes: bool,
    /// The values that have been read, and whether each passed.
    known: KeyMap<bool>,
    effort_of_reading: u64,
}

impl<'a> ValueSearch<'a> {
    /// `None` if the test takes an alphabet, and the summary has none.
    pub fn new(link: &'a Link<'a>, summary: &'a Summary<'a>, test: &'a Test, effort: &mut Effort) -> Option<Self> {
        static UNKNOWN: LazyLock<Alphabet> = LazyLock::new(Alphabet::default);
        let (predicate, alphabet) = (&test.predicate, link.alphabet(summary));
        let matcher = Matcher::new(predicate, alphabet.or((!predicate.needs_alphabet()).then(|| &*UNKNOWN))?);
        let (indexes, null_passes) = (link.indexes(summary), test.on_null == Some(true));
        let covers: Option<Vec<Cover>> = (matcher.is_exact() && !null_passes)
            .then(|| {
                indexes.iter().map(|&(index, _)| CoverFinder { index, alphabet, effort }.cover(predicate)).collect()
            })
            .flatten();
        let has_cover = covers.is_some();
        let is_precise = covers.as_ref().is_some_and(|covers| covers.iter().all(|cover| cover.is_precise));
        let mut suffixes = covers.into_iter().flatten().map(|cover| cover.suffixes);
        let part =
            |(index, first_value)| IndexPart { index, first_value, suffixes: suffixes.next().unwrap_or_default() };
        let parts = indexes.into_iter().map(part).collect();
        let known = KeyMap::default();
        Some(Self {
            link,
            parts,
            has_cover,
            is_precise,
            listed: None,
            matcher,
            needs_alphabet: predicate.needs_alphabet(),
            null_passes,
            known,
            effort_of_reading: 0,
        })
    }

    /// About the effort of reading one value.
    pub fn reading_cost(&self) -> u64 {
        self.parts.first().map_or(0, |part| part.index.reading_cost().into())
    }

    /// About the effort that it would still take to list the cover.
    pub fn listing_cost(&self) -> u64 {
        let of_part = |part: &IndexPart| {
            let inside = part.suffixes.iter().map(|range| part.index.split_at_boundaries(range).1.len() as u64);
            inside.sum::<u64>().saturating_mul(u64::from(part.index.reading_cost() / 2))
        };
        match (self.has_cover, &self.listed) {
            (false, _) => u64::MAX,
            (true, None) => self.parts.iter().map(of_part).fold(0, u64::saturating_add),
            (true, Some(_)) => 0,
        }
    }

    /// Lists the cover. The effort must be about [`Self::listing_cost`] or more; `None` if it runs out all the same.
    pub fn list(&mut self, effort: &mut Effort) -> Option<&[Range<u32>]> {
        if self.listed.is_none() {
            let mut values = Vec::new();
            for IndexPart { index, first_value, suffixes } in &self.parts {
                let (mut found, inside): (Vec<_>, Vec<_>) =
                    suffixes.iter().map(|range| index.split_at_boundaries(range)).unzip();
                let inside: Vec<_> = inside.into_iter().flatten().collect();
                effort.spend((inside.len() as u32).saturating_mul(step_cost::ROW / 2));
                let located = index.locate(&inside, |_| false, effort)?;
                found.extend(located.into_iter().flatten().map(|value| value..value + 1));
                let numbered = |value: u32| first_value.saturating_add(value);
                values.extend(found.into_iter().map(|range| numbered(range.start)..numbered(range.end)));
            }
            self.listed = Some(merged(values));
        }
        self.listed.as_deref()
    }

    /// The verdict on a value, if there is one without reading it.
    fn verdict(&self, value: Option<u32>, is_covered: bool) -> Option<bool> {
        let Some(value) = value else { return Some(self.null_passes) };
        let listed = if is_covered { None } else { self.listed.as_ref() };
        match listed.map(|listed| holds(listed, value)) {
            Some(false) => Some(false),
            listed if self.is_precise && (is_covered || listed.is_some()) => Some(true),
            _ => self.known.get(&value).copied(),
        }
    }

    /// Whether each row passes; `None` if the effort runs out. `are_covered` tells that all are from the cover.
    pub fn test(&mut self, rows: &[u32], are_covered: bool, effort: &mut Effort) -> Option<Vec<bool>> {
        effort.spend(rows.len() as u32 * step_cost::SAMPLED_ROW);
        let values: Vec<_> = rows.iter().map(|&row| self.link.value_of(row)).collect();
        let undecided = |search: &Self| -> Vec<u32> {
            values.iter().filter(|&&value| search.verdict(value, are_covered).is_none()).flatten().copied().collect()
        };
        let mut to_read = undecided(self);
        self.effort_of_reading += to_read.len() as u64 * self.reading_cost();
        let affordable = (2 * self.effort_of_reading).min((effort.left() / 2).into());
        if !are_covered && self.listed.is_none() && self.listing_cost() <= affordable {
            self.list(effort)?;
            to_read = undecided(self);
        }
        to_read.sort_unstable();
        to_read.dedup();
        self.read(&to_read, effort)?;
        Some(values.into_iter().map(|value| self.verdict(value, are_covered) == Some(true)).collect())
    }

    fn read(&mut self, values: &[u32], effort: &mut Effort) -> Option<()> {
        for &IndexPart { index, first_value, .. } in &self.parts {
            let own = values.iter().filter_map(|value| value.checked_sub(first_value));
            let own: Vec<_> = own.filter(|&value| value < index.value_count()).collect();
            let mut matching = (own.len() as u32).saturating_mul(step_cost::ROW);
            index.read_values(&own, effort, |place, bytes| {
                let text = str::from_utf8(bytes).unwrap_or_default();
                self.known.insert(first_value + own[place], self.matcher.matches(text));
                let folding = if self.needs_alphabet { Matcher::work_of_folding(text) } else { 0 };
                matching = matching.saturating_add(self.matcher.work()).saturating_add(folding);
            })?;
            effort.spend(matching);
        }
        Some(())
    }
}
