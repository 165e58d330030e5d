//! Suggests the summaries and the profile that a table lacks, where a plan could turn on them.

use super::evidence::{Evidence, LEAST_TIME};
use super::fit::flaw;
use super::searched::{Product, Searched, UNWRITTEN};
use super::site::{AdvisedTable, Seen, text_argument};
use super::suggestion::{SHARE_OF_REFINEMENT, SHARE_OF_SUMMARY, Suggestion};
use pg::collation::is_deterministic;
use std::cell::RefCell;
use std::collections::HashMap;
use store::kind::Kind;
use store::outline::Outline;
use store::records::sightings::Sighting;

/// What one summary would be of, and what speaks for it: searches, or else the name of an index.
struct Wanted<'a> {
    target: Searched,
    sightings: Vec<&'a Sighting>,
    index: Option<&'a str>,
}

/// Whether the planner has a choice that depends on the rows which match, or will have with the suggested `indexes`.
fn may_turn_plan(site: &AdvisedTable, seen: &Seen, indexes: &[Suggestion]) -> bool {
    let has_index = site.leaves.iter().flat_map(|leaf| &leaf.keys).any(|key| flaw(key, seen).is_none());
    let gets_index = indexes.iter().any(|row| row.statement.is_some() && row.col.as_ref() == Some(&seen.searched.col));
    // A plan that seems quick may be so only by a wrong estimate.
    let is_dear = seen.sighting.query.greatest >= LEAST_TIME || has_index;
    seen.search.wants_summary() && is_dear && (seen.sighting.has_choice || has_index || gets_index)
}

fn wanted<'a>(site: &'a AdvisedTable, indexes: &[Suggestion]) -> Vec<Wanted<'a>> {
    let outlines = RefCell::new(HashMap::new());
    let is_summarized = |outline: &Outline| {
        site.has_throughout(|wish| {
            let mut outlines = outlines.borrow_mut();
            let own = outlines.entry(wish.id).or_insert_with(|| site.outline_of(wish));
            wish.kind == Kind::Summary && outline.layers().any(|layer| Some(layer) == own.as_ref())
        })
    };
    let searches = site.seen.iter().filter(|seen| may_turn_plan(site, seen, indexes));
    let searches = searches.map(|seen| (&seen.search.searched, Some(&seen.sighting), None));
    let keys = site.pattern_keys().map(|key| (&key.outline, None, Some(key.of_index.name.as_str())));
    let mut all = Vec::<Wanted>::new();
    for (outline, sighting, index) in searches.chain(keys).filter(|found| !is_summarized(found.0)) {
        if let Some(known) = all.iter_mut().find(|known| known.target.outline == *outline.core()) {
            known.sightings.extend(sighting);
            known.index = known.index.or(index);
        } else if let Some(target) = Searched::new(&site.table, outline.core())
            && target.is_text(&site.table)
            && (target.sql.is_none() || is_deterministic(target.collation))
        {
            all.push(Wanted { target, sightings: Vec::from_iter(sighting), index });
        }
    }
    all
}

fn summary(site: &AdvisedTable, Wanted { target, sightings, index }: Wanted) -> Option<Suggestion> {
    let (name, evidence) = (target.name(), Evidence::of(sightings));
    let reason = if evidence.is_repeated() {
        format!("With a summary the planner would know how many rows a search of {name} finds. {}", evidence.at_stake())
    } else {
        format!(
            "The index \"{}\" shows that {name} is searched by patterns. With a summary the planner would know when to use it.",
            index?
        )
    };
    let arguments = match target.outline {
        Outline::Column(_) => [site.column_argument(&target.col)],
        _ => [text_argument(&target.col)],
    };
    // With no searches to go by, the larger table comes first.
    let worth = SHARE_OF_SUMMARY * evidence.query_time + site.size.bytes / (site.size.bytes + 1.0);
    Some(match target.sql {
        Some(_) => site.guarded(&target, Product::Summary, reason, site.call("build_like_stats", &arguments), worth),
        None => site.suggest(Some(&target.col), format!("{reason} {UNWRITTEN}"), None, worth),
    })
}

fn profile(site: &AdvisedTable) -> Option<Suggestion> {
    let is_lacking = !site.table.class.is_foreign() && !site.has_throughout(|wish| wish.kind == Kind::Profile);
    let joins = site.joins.as_ref().filter(|joins| is_lacking && joins.query.greatest >= LEAST_TIME)?;
    let evidence = Some(Evidence::of([joins])).filter(Evidence::is_repeated)?;
    let reason = format!(
        "With a profile the planner would know what the matches of a search join to in this table. {}",
        evidence.at_stake()
    );
    let statement = site.call("build_like_profile", &[]);
    Some(site.suggest(None, reason, Some(statement), SHARE_OF_REFINEMENT * evidence.query_time))
}

/// `indexes` is the advice on those.
pub fn advise(site: &AdvisedTable, indexes: &[Suggestion]) -> Vec<Suggestion> {
    let mut all: Vec<_> = wanted(site, indexes).into_iter().filter_map(|wanted| summary(site, wanted)).collect();
    // A summary brings a profile with it.
    if all.iter().all(|suggestion| suggestion.statement.is_none()) {
        all.extend(profile(site));
    }
    all
}
