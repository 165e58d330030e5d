//! Advice on the summaries and the profile that a table has: to refresh, to enlarge or to drop them.

use super::site::{AdvisedTable, is_long_ago, size_argument, text_argument};
use super::suggestion::{SHARE_OF_REFINEMENT, SHARE_OF_SUMMARY, Suggestion, WORTH_OF_TIDYING, count};
use maintenance::status::{Obstacle, Status};
use pg::settings;
use store::catalog::definitions::Definition;
use store::kind::Kind;
use store::outline::Outline;
use store::problem::Problem;
use store::records::usage::Usage;
use store::request::{Request, Wish};
use store::target::Naming;

/// A summary is too coarse once so many of its estimates, and this share of them, have had too little evidence.
const LEAST_COARSE_USES: u64 = 5;
const COARSE_SHARE: f64 = 0.2;
/// A summary that takes less of its budget would not grow with it.
const FULL_SHARE: f64 = 0.5;
/// A budget is raised by this factor, and up to a size whose build takes about a gigabyte of memory.
const GROWTH: i64 = 4;
const GREATEST_BUDGET: i64 = 32 << 20;

fn col(definition: &Definition) -> Option<&str> {
    (definition.naming != Naming::List).then_some(&definition.target_name)
}

/// The time of the searches that a summary serves, or for a profile of all.
fn time_of_searches(site: &AdvisedTable, definition: &Definition) -> f64 {
    let own = site.outline_of(definition);
    let is_served = |searched: &Outline| own.as_ref().is_none_or(|own| searched.layers().any(|layer| layer == own));
    site.seen.iter().filter(|seen| is_served(&seen.search.searched)).map(|seen| seen.sighting.query.total).sum()
}

/// The argument that names the definition's target. An expression is one that its owner has chosen to run.
fn target_argument(site: &AdvisedTable, definition: &Definition) -> Option<String> {
    match definition.naming {
        Naming::Column => Some(site.column_argument(&definition.target_name)),
        Naming::Expression => Some(text_argument(&definition.target_name)),
        Naming::List => None,
    }
}

/// The arguments that keep a summary's options, where they are not the defaults of `build_like_stats`.
fn options(request: &Request) -> impl Iterator<Item = String> {
    let Request { method, error_bound, max_length, epsilon, .. } = request;
    let options = [
        (method != "auto").then(|| format!("method => {}", text_argument(method))),
        (*error_bound != 1.5).then(|| format!("error_bound => {error_bound}::float8")),
        (*max_length != 32).then(|| format!("max_length => {max_length}")),
        epsilon.map(|epsilon| format!("epsilon => {epsilon}")),
    ];
    options.into_iter().flatten()
}

fn enlarge(site: &AdvisedTable, definition: &Definition, usage: &Usage, status: &Status) -> Option<Suggestion> {
    let (coarse, budget) = (usage.coarse_uses(), definition.request.max_bytes);
    if definition.kind != Kind::Summary {
        return None;
    }
    let is_coarse = coarse >= LEAST_COARSE_USES && coarse as f64 >= COARSE_SHARE * usage.uses() as f64;
    if !is_coarse || budget >= GREATEST_BUDGET || (status.bytes as f64) < FULL_SHARE * budget as f64 {
        return None;
    }
    let larger = size_argument((GROWTH * budget).max(Request::default().max_bytes).min(GREATEST_BUDGET));
    let reason = format!(
        "The summary is too coarse for the patterns in use: {coarse} of its {} could not be relied on. \
         A larger budget lets it tell rarer patterns apart.",
        count(usage.uses(), "estimate", "estimates")
    );
    let is_safe = definition.naming == Naming::Column || site.trusted_owner().is_some();
    let target = if is_safe { target_argument(site, definition) } else { None };
    let statement = target.map(|target| {
        let arguments: Vec<_> = [target].into_iter().chain(options(&definition.request)).chain([larger]).collect();
        site.call("build_like_stats", &arguments)
    });
    Some(site.suggest(col(definition), reason, statement, SHARE_OF_REFINEMENT * time_of_searches(site, definition)))
}

fn drop_unused(site: &AdvisedTable, definition: &Definition, usage: &Usage) -> Option<Suggestion> {
    if definition.request.wish != Wish::Asked || usage.fallbacks() > 0 {
        return None;
    }
    let records = site.database.records?;
    let (kind, since) = (definition.kind.name(), usage.last_used().unwrap_or(usage.since()));
    let command = match target_argument(site, definition) {
        Some(target) => site.call("drop_like_stats", &[target]),
        None => site.call("drop_like_profile", &[]),
    };
    // With no search at all, it may be that nothing is being counted.
    let has_others = site.database.sightings.iter().any(|sighting| sighting.last > since);
    let unused = format!("No query on this server has used the {kind} for {}", duration(records.age_of(since)));
    // Such a summary would be suggested again at once.
    let has_index = || {
        site.pattern_keys()
            .any(|key| key.outline.layers().any(|layer| Some(layer) == site.outline_of(definition).as_ref()))
    };
    if !is_long_ago(&records, since) || !has_others || has_index() {
        return None;
    }
    let (reason, statement) = if site.database.has_standby {
        (format!("{unused}. If like_stats_activity on the standbys agrees, drop it with: {command}"), None)
    } else {
        (format!("{unused}. Dropping it saves its refreshes."), Some(command))
    };
    Some(site.suggest(col(definition), reason, statement, WORTH_OF_TIDYING))
}

fn duration(seconds: i64) -> String {
    let units = [(86_400, "day", "days"), (3600, "hour", "hours"), (60, "minute", "minutes")];
    let (size, one, many) = units.into_iter().find(|unit| seconds >= unit.0).unwrap_or((1, "second", "seconds"));
    count((seconds / size).max(0) as u64, one, many)
}

/// `None` unless a refresh would bring it back into use.
fn refresh(site: &AdvisedTable, definition: &Definition, usage: Option<&Usage>, status: &Status) -> Option<Suggestion> {
    // A table that changes and is not searched is left for the worker, which comes when it is.
    let can_wait = settings::AUTO_REFRESH.get() && usage.is_none_or(|usage| usage.fallbacks() == 0);
    let obstacle = status
        .obstacle
        .as_ref()
        .filter(|obstacle| !(can_wait && matches!(obstacle, Obstacle::Unusable(Problem::Stale))))?;
    let reason = format!("The {} is {}, so the planner does without it.", definition.kind.name(), obstacle.state());
    let worth = SHARE_OF_SUMMARY * time_of_searches(site, definition);
    obstacle
        .is_mendable()
        .then(|| site.suggest(col(definition), reason, Some(site.call("refresh_like_stats", &[])), worth))
}

pub fn advise(site: &AdvisedTable) -> Vec<Suggestion> {
    let is_built = |wish: &&Definition| wish.root == site.oid() && wish.request.wish != Wish::Declined;
    let (mut all, mut is_refreshed) = (Vec::new(), false);
    for definition in site.database.wishes.iter().filter(is_built) {
        let usage = site.database.records.and_then(|records| records.usage(site.oid(), definition.id));
        let (usage, status) = (usage.as_ref(), Status::of(definition, &site.table.class));

        let change = usage.and_then(|usage| {
            drop_unused(site, definition, usage).or_else(|| enlarge(site, definition, usage, &status))
        });
        if let Some(obstacle @ Obstacle::Invalid(_)) = &status.obstacle {
            let reason = format!("The {} is {obstacle}.", definition.kind.name());
            all.push(site.suggest(
                col(definition),
                reason,
                None,
                SHARE_OF_SUMMARY * time_of_searches(site, definition),
            ));
        }
        // One refresh serves all of the table's.
        if !is_refreshed && change.as_ref().is_none_or(|suggestion| suggestion.statement.is_none()) {
            let refresh = refresh(site, definition, usage, &status);
            is_refreshed = refresh.is_some();
            all.extend(refresh);
        }
        all.extend(change);
    }
    all
}
