//! The lines for the joins of a level.

use super::line::{Line, Origin};
use crate::reason::Reason;
use crate::statement::Statement;
use pg::planner::{Id, Path, PlannerInfo, RelOptInfo};
use pg::settings::Mode;
use std::collections::HashSet;

/// Why a join has no estimate of ours, or else what that rests on.
fn origin(join: RelOptInfo) -> Origin {
    let Some(statement) = Statement::of(join.level) else {
        return Origin::Stock(Reason::of_mode(join.level.mode()).unwrap_or(Reason::NoSummary));
    };
    let joins = match statement.joins(join.level).unwrap_or(Err(Reason::HiddenJoin)) {
        Ok(joins) => joins,
        Err(reason) => return Origin::Stock(reason),
    };
    let estimates = joins.borrow();
    let tables = estimates.tables_of(join);
    if !estimates.by_tables.contains_key(&tables) {
        return Origin::Stock(Reason::HiddenJoin);
    }
    if !estimates.is_wanted(join) {
        return Origin::Stock(Reason::DoubtfulStart);
    }
    let graph = &estimates.joins.graph;
    let is_plain =
        estimates.makeup(tables).is_some_and(|makeup| makeup.factor == 1.0 && !graph.has_circle(makeup.core));
    let reason = if is_plain { Reason::NoJoinKeys } else { Reason::OtherJoin };
    estimates.counted(join).map_or(Origin::Stock(reason), |counted| Origin::Join(counted.basis))
}

/// The joins in a level's best path, each after those below it.
fn chosen_joins(level: PlannerInfo) -> Vec<RelOptInfo> {
    let (all, mut joins) = (level.joins().map(RelOptInfo::id).collect::<HashSet<_>>(), Vec::<RelOptInfo>::new());
    for path in level.best_path().into_iter().flat_map(Path::descendants).rev() {
        // Such steps as a sort belong to the same relation as the join below them.
        if all.contains(&path.rel_id()) && joins.iter().all(|join| join.id() != path.rel_id()) {
            joins.push(path.rel());
        }
    }
    joins
}

/// Those of the joins that have one of the `traced` tables. Without our estimates there is one for each join that was
/// considered, since another plan may be chosen with them.
pub fn lines(level: PlannerInfo, traced: &HashSet<Id>) -> Vec<Line> {
    let searched: Vec<_> = level.rels().filter(|rel| rel.rte_id().is_some_and(|rte| traced.contains(&rte))).collect();
    let joins = if level.mode() != Mode::Off { chosen_joins(level) } else { level.joins().collect() };
    let line = |join: RelOptInfo| {
        let rte = searched.iter().find(|rel| join.includes(rel.top_parent().relid()))?.rte_id();
        let names: Vec<_> = join.relids().filter_map(|relid| level.rel(relid)?.alias()).collect();
        let (condition, source, rows) = (names.join(" JOIN "), origin(join), Some(join.rows()));
        Some(Line {
            rte,
            table: None,
            condition,
            rows,
            source,
            notes: Vec::new(),
            estimate: None,
            has_parameter: false,
        })
    };
    joins.into_iter().filter_map(line).collect()
}
