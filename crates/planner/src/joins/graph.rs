//! Describes a level's tables and equalities to the estimator of joins.
//!
//! Both are put in an order that does not depend on how the query was written, so that neither do the estimates.

use super::sides::{JoinKey, JoinedTable};
use super::time;
use crate::join_estimates::JoinEstimates;
use crate::reason::Reason;
use crate::starts;
use crate::statement::Statement;
use estimators::cost::planning::effort_for_joins;
use estimators::join::{EquivalenceClass, Graph, Joins, MAX_TABLES, TableSet, only, places};
use pg::fault::{self, Stage};
use pg::order::Order;
use pg::planner::{Equality, PlannerInfo, RelOptInfo};

/// Whether a table has a known pattern and a profile. The error is why none has.
fn check_patterns(statement: &Statement, level: PlannerInfo) -> Result<(), Reason> {
    let mut reason = Reason::NotAsked;
    for table in level.rels().filter_map(|rel| statement.table(rel)) {
        if table.patterns.get().is_some_and(|patterns| patterns.first_estimated().is_some()) {
            let Err(lack) = table.statistics.find_profile() else { return Ok(()) };
            reason = lack;
        }
    }
    Err(reason)
}

fn class_of<'p>(equality: &Equality<'p>, tables: &[RelOptInfo<'p>], members: TableSet) -> Option<EquivalenceClass> {
    let pairs =
        places(members).flat_map(|second| places(members & (only(second) - 1)).map(move |first| (first, second)));
    let stock_shares = pairs.map(|(a, b)| equality.stock_share(tables[a], tables[b])).collect::<Option<_>>()?;
    Some(EquivalenceClass { tables: members, stock_shares })
}

/// Reads all that the estimates of a level's joins need. Each of its tables has its paths by now.
pub fn read(statement: &Statement, level: PlannerInfo) -> Result<JoinEstimates, Reason> {
    check_patterns(statement, level)?;
    let mut tables: Vec<_> = level.rels().filter(|rel| rel.is_base()).collect();
    if tables.len() > MAX_TABLES {
        return Err(Reason::ManyJoins);
    }
    tables.sort_by_cached_key(|table| {
        (table.rows() as u64, table.table_or_parent().map(|oid| oid.to_u32()), table.alias())
    });
    let time = time::of_level(&tables)?;
    let mut sets = vec![0; tables.iter().map(|table| table.relid() as usize + 1).max().unwrap_or(0)];
    tables.iter().enumerate().for_each(|(place, table)| sets[table.relid() as usize] = only(place));
    let place_of = |table: RelOptInfo| places(*sets.get(table.relid() as usize)?).next();

    let members =
        |equality: &Equality| equality.values.iter().map(|value| sets[value.0.relid() as usize]).sum::<TableSet>();
    let mut equalities = level.equalities();
    equalities.sort_by_key(members);
    let (mut classes, mut ids) = (Vec::new(), Vec::new());
    let mut keys: Vec<Vec<JoinKey>> = tables.iter().map(|_| Vec::new()).collect();
    for equality in &equalities {
        let Some(class) = class_of(equality, &tables, members(equality)) else { continue };
        let of_class = equality.values.iter().filter_map(|&(table, column)| {
            Some((place_of(table)?, JoinKey { class: classes.len(), column, order: Order::of_key(equality, column)? }))
        });
        let of_class: Vec<_> = of_class.collect();
        if of_class.iter().all(|key| key.1.order.hashes_as(&of_class[0].1.order)) {
            of_class.into_iter().for_each(|(table, key)| keys[table].push(key));
        }
        classes.push(class);
        ids.push(equality.class());
    }

    let mut leaves = vec![Vec::new(); tables.len()];
    for leaf in level.rels().filter(|rel| !rel.is_parent() && !rel.is_dummy()) {
        place_of(leaf.top_parent()).into_iter().for_each(|table| leaves[table].push(leaf));
    }
    let opened: Vec<_> = tables.iter().zip(leaves).map(|(&table, leaves)| JoinedTable::new(table, leaves)).collect();
    let sides: Vec<_> = opened.iter().zip(&keys).map(|(opened, keys)| opened.side(&statement.budget, keys)).collect();
    fault::point(Stage::Join);
    let joins = Joins::new(
        Graph { rows: tables.iter().map(|table| table.rows()).collect(), classes },
        &sides,
        effort_for_joins(time, tables.len()),
    );
    if joins.searched() == 0 {
        return Err(Reason::NoJoinKeys);
    }
    let has_uncounted_start =
        starts::doubtful(level).into_iter().filter_map(place_of).any(|table| !joins.is_followed(table));
    Ok(JoinEstimates { joins, tables: sets, classes: ids, has_uncounted_start, by_tables: Default::default() })
}
