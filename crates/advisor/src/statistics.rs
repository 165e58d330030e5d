//! Suggests the summaries and the profile that a table lacks.

use super::searched::{Product, Searched, UNWRITTEN};
use super::site::{AdvisedTable, is_dear, text_argument};
use super::suggestion::{SHARE_OF_REFINEMENT, SHARE_OF_SUMMARY, Suggestion, count, times};
use pg::collation::is_deterministic;
use std::cell::RefCell;
use std::collections::HashMap;
use store::kind::Kind;
use store::outline::Outline;

/// What one summary would be of, and what speaks for it.
struct Wanted {
    target: Searched,
    plannings: u64,
    cost: f64,
    index: Option<String>,
}

fn wanted(site: &AdvisedTable) -> Vec<Wanted> {
    let outlines = RefCell::new(HashMap::new());
    let is_summarized = |outline: &Outline| {
        site.has_throughout(|wish| {
            let mut outlines = outlines.borrow_mut();
            let own = outlines.entry(wish.id).or_insert_with(|| site.outline_of(wish));
            wish.kind == Kind::Summary && outline.layers().any(|layer| Some(layer) == own.as_ref())
        })
    };
    let mut all = Vec::<Wanted>::new();
    let mut add = |outline: &Outline, plannings, cost, index: Option<&String>| {
        if is_summarized(outline) {
            return;
        }
        let Some(target) = Searched::new(&site.table, outline.core()) else { return };
        let Some(known) = all.iter_mut().find(|known| known.target.outline == target.outline) else {
            let is_fit = target.is_text(&site.table) && (target.sql.is_none() || is_deterministic(target.collation));
            return all.extend(is_fit.then(|| Wanted { target, plannings, cost, index: index.cloned() }));
        };
        (known.plannings, known.cost) = (known.plannings + plannings, known.cost + cost);
    };
    for seen in site.seen.iter().filter(|seen| seen.search.wants_summary()) {
        add(&seen.search.searched, seen.sighting.plannings, seen.sighting.total_cost, None);
    }
    for key in site.pattern_keys() {
        add(&key.outline, 0, 0.0, Some(&key.of_index.name));
    }
    all
}

fn summary(site: &AdvisedTable, Wanted { target, plannings, cost, index }: Wanted) -> Suggestion {
    let name = target.name();
    let evidence = match index {
        Some(index) => format!("The index \"{index}\" shows that {name} is searched by patterns"),
        None => format!("A search of {name} was planned {}", times(plannings)),
    };
    let reason = format!("{evidence}. With a summary the planner would know how many rows match.");
    let arguments = match target.outline {
        Outline::Column(_) => [site.column_argument(&target.col)],
        _ => [text_argument(&target.col)],
    };
    // With no searches to go by, the larger table comes first.
    let pages: f64 = site.leaves.iter().map(|leaf| f64::from(leaf.class.pages)).sum();
    let worth = SHARE_OF_SUMMARY * cost + pages / (pages + 1.0);
    match target.sql {
        Some(_) => site.guarded(&target, Product::Summary, reason, site.call("build_like_stats", &arguments), worth),
        None => site.suggest(Some(&target.col), format!("{reason} {UNWRITTEN}"), None, worth),
    }
}

fn profile(site: &AdvisedTable) -> Option<Suggestion> {
    let is_lacking = !site.table.class.is_foreign() && !site.has_throughout(|wish| wish.kind == Kind::Profile);
    let joins = site.joins.as_ref().filter(|joins| is_lacking && is_dear(joins))?;
    let reason = format!(
        "The table was joined in {} with a pattern. With a profile the planner would know what the matches join to.",
        count(joins.plannings, "query", "queries")
    );
    let statement = site.call("build_like_profile", &[]);
    Some(site.suggest(None, reason, Some(statement), SHARE_OF_REFINEMENT * joins.total_cost))
}

pub fn advise(site: &AdvisedTable) -> Vec<Suggestion> {
    let mut all: Vec<_> = wanted(site).into_iter().map(|wanted| summary(site, wanted)).collect();
    // A summary brings a profile with it.
    if all.iter().all(|suggestion| suggestion.statement.is_none()) {
        all.extend(profile(site));
    }
    all
}
