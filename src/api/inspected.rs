//! The target that `like_estimate` or `check_like_stats` is asked about, and the role that plans queries on it.
//!
//! Planning runs code that a table's owner has chosen, in the target and in the table's indexes and constraints. So the
//! owner plans the queries, wherever the owner has written the target and would get the estimates that the caller gets.

use pg::expression::Expression;
use pg::table::{Class, NO_LOCK, Table, column_number};
use pg::transaction::attempt;
use pg::{foreign, user_code};
use std::ffi::CStr;
use store::catalog::{Catalog, definitions::Definition};
use store::kind::Kind;
use store::problem::Problem;
use store::target::{Naming, Target};
use store::{access, cache};

/// The queries that are planned here are no evidence of what the database is used for.
pub const UNTRACKED: (&CStr, &CStr) = (c"like_stats.track", c"off");

pub struct Inspected {
    pub target: Target,
    /// That of its summary.
    pub definition: Option<Definition>,
}

/// What decides the estimates that a role gets for one leaf.
#[derive(PartialEq)]
struct Sight {
    open_summaries: Vec<bool>,
    /// For a foreign table; see [`foreign::route`].
    route: Option<u64>,
}

/// The current user's, for each leaf. `None` if the user may not read all of the target, or a lock is in the way.
fn sights(table: &Class, target: &Target) -> Option<Vec<Sight>> {
    if !access::may_read_columns(table.oid, table.oid, &target.columns) {
        return None;
    }
    let sight = |leaf: &Class| {
        let mut open_summaries = Vec::new();
        for entry in cache::of(leaf.oid)?.summaries() {
            match entry.usable() {
                Ok(usable) => open_summaries.push(usable.secrets.are_open(table.oid)),
                Err(Problem::Busy) => return None,
                Err(_) => {}
            }
        }
        Some(Sight { open_summaries, route: leaf.is_foreign().then(|| foreign::route(leaf.oid, pg::current_user())) })
    };
    table.leaves(NO_LOCK).iter().map(sight).collect()
}

impl Inspected {
    pub fn find(table: &Table, col: &str) -> Self {
        let (catalog, class) = (Catalog::get(), &table.class);
        let summary_of = |name: &str, naming| catalog.definition(Kind::Summary, class.oid, name, naming);
        if column_number(class.oid, col).is_none()
            && let Some(definition) = summary_of(col, Naming::Expression)
            && let Ok(target) = attempt(|| pg::as_user(class.owner, || definition.target(table)))
        {
            return Self { target, definition: Some(definition) };
        }
        let target = Target::find(table, col);
        Kind::Summary.check_target(&target, col);
        Self { definition: summary_of(&target.name(table), target.naming), target }
    }

    /// Runs `work`, which plans queries that have the target in them as SQL.
    pub fn plan<T>(&self, table: &Table, work: impl FnOnce() -> T) -> T {
        let (target, owner) = (&self.target, table.class.owner);
        if (target.naming == Naming::Column || self.definition.is_some())
            && let Some(callers) = sights(&table.class, target)
            && Some(callers) == pg::as_user(owner, || sights(&table.class, target))
        {
            return pg::as_user(owner, work);
        }
        // The caller's queries parse and simplify the target just so.
        user_code::forbid(|| Expression::parse(table, &target.sql(table)).map(|parsed| parsed.simplified()).ok());
        user_code::forbid_in_planning(work)
    }
}
