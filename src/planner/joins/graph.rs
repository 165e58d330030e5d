//! Describes a level's tables and equalities to the estimator of joins.
//!
//! Both are put in an order that does not depend on how the query was written, so that neither do the estimates.

use super::allowance;
use super::sides::{Key, Opened};
use crate::pg::fault::{self, Stage};
use crate::pg::order::Order;
use crate::pg::planner::{Equality, Level, Relation};
use crate::planner::join_notes::{JoinNotes, LevelJoins};
use crate::planner::reason::Reason;
use crate::planner::statement::Statement;
use estimators::join::{Class, Graph, Joins, MAX_TABLES, Set, only, places};

/// Whether a table has a known pattern and a profile. The error is why none has.
fn check_patterns(statement: &Statement, level: Level) -> Result<(), Reason> {
    let mut reason = Reason::NotAsked;
    for scan in level.relations().filter_map(|relation| statement.scan(relation.id())) {
        let scan = scan.try_borrow().map_err(|_| Reason::NotAsked)?;
        if scan.matches.iter().any(|found| found.given.is_some()) {
            let Err(own) = scan.profile_entry() else { return Ok(()) };
            reason = own;
        }
    }
    Err(reason)
}

fn class_of<'p>(equality: &Equality<'p>, tables: &[Relation<'p>], members: Set) -> Option<Class> {
    let pairs =
        places(members).flat_map(|second| places(members & (only(second) - 1)).map(move |first| (first, second)));
    let stock_shares = pairs.map(|(a, b)| equality.stock_share(tables[a], tables[b])).collect::<Option<_>>()?;
    Some(Class { tables: members, stock_shares })
}

/// Reads all that the estimates of a level's joins need. Each of its tables has its paths by now.
pub fn read(statement: &Statement, level: Level) -> LevelJoins {
    check_patterns(statement, level)?;
    let mut tables: Vec<_> = level.relations().filter(|relation| relation.is_base()).collect();
    if tables.len() > MAX_TABLES {
        return Err(Reason::ManyJoins);
    }
    tables.sort_by_cached_key(|table| {
        (table.rows() as u64, table.table_or_parent().map(|oid| oid.to_u32()), table.alias())
    });
    let time = allowance::time_of(&tables)?;
    let mut sets = vec![0; tables.iter().map(|table| table.number() as usize + 1).max().unwrap_or(0)];
    tables.iter().enumerate().for_each(|(place, table)| sets[table.number() as usize] = only(place));
    let place_of = |table: Relation| places(*sets.get(table.number() as usize)?).next();

    let members =
        |equality: &Equality| equality.values.iter().map(|value| sets[value.0.number() as usize]).sum::<Set>();
    let mut equalities = level.equalities();
    equalities.sort_by_key(members);
    let (mut classes, mut ids) = (Vec::new(), Vec::new());
    let mut keys: Vec<Vec<Key>> = tables.iter().map(|_| Vec::new()).collect();
    for equality in &equalities {
        let Some(class) = class_of(equality, &tables, members(equality)) else { continue };
        let own = equality.values.iter().filter_map(|&(table, column)| {
            Some((place_of(table)?, Key { class: classes.len(), column, order: Order::of_key(equality, column)? }))
        });
        let own: Vec<_> = own.collect();
        if own.iter().all(|key| key.1.order.hashes_as(&own[0].1.order)) {
            own.into_iter().for_each(|(table, key)| keys[table].push(key));
        }
        classes.push(class);
        ids.push(equality.class());
    }

    let mut leaves = vec![Vec::new(); tables.len()];
    for leaf in level.relations().filter(|relation| !relation.is_parent() && !relation.is_empty()) {
        place_of(leaf.topmost()).into_iter().for_each(|table| leaves[table].push(leaf));
    }
    let opened: Vec<_> = tables.iter().zip(leaves).map(|(&table, leaves)| Opened::new(table, leaves)).collect();
    let sides: Vec<_> = opened.iter().zip(&keys).map(|(opened, keys)| opened.side(keys)).collect();
    fault::point(Stage::Join);
    let joins = Joins::new(
        Graph { rows: tables.iter().map(|table| table.rows()).collect(), classes },
        &sides,
        allowance::effort(time, tables.len()),
    );
    if joins.searched() == 0 {
        return Err(Reason::NoJoinKeys);
    }
    Ok(JoinNotes { joins, tables: sets, classes: ids, by_tables: Default::default() })
}
