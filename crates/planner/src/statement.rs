//! What is known about each statement that is being planned. Planning one may plan others, as when
//! a function in a pattern runs a query.

use super::derivation::Derivation;
use super::join_estimates::JoinEstimates;
use super::reason::Reason;
use super::starts;
use super::statistics::{self, TableStatistics};
use super::table::SearchedTable;
use estimators::cost::planning::PlanningBudget;
use foldhash::{HashMap, HashSet};
use pg::backend_local;
use pg::planner::{Id, PlannerInfo, RelOptInfo, RestrictInfo};
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// What testing one row against a restriction takes: by PostgreSQL's cost, and beyond that.
#[derive(Clone, Copy)]
pub struct Charge {
    pub stock_cost: f64,
    pub amount: f64,
}

/// The error is why all of a level's joins are left as they are.
pub type LevelJoins = Result<Rc<RefCell<JoinEstimates>>, Reason>;

#[derive(Default)]
pub struct Statement {
    pub budget: PlanningBudget,
    /// By the id of a table's relation, of a restriction, and of a level that has had a join.
    tables: RefCell<HashMap<Id, Rc<SearchedTable>>>,
    charges: RefCell<HashMap<Id, Charge>>,
    joins: RefCell<HashMap<Id, LevelJoins>>,
    /// The level and the relid of each table whose paths we price, or those of whose partitions.
    priced: RefCell<HashSet<(Id, i32)>>,
    /// By the id of a level in which a derived filter has been looked for. `None` if it has no OR across tables.
    derivations: RefCell<HashMap<Id, Option<Derivation>>>,
    deriving: Cell<Option<Id>>,
    /// What the finished levels may take for the worst patterns in their parameters, and their tables and joins.
    pub at_stake: Cell<f64>,
    pub planned_rels: Cell<usize>,
}

backend_local! {
    static STATEMENTS: Vec<(Id, Rc<Statement>)>;
}

impl Statement {
    /// The statement that `level` belongs to, if it has a pattern on a table with statistics.
    pub fn of(level: PlannerInfo) -> Option<Rc<Self>> {
        let is_wanted = |(id, _): &&(Id, _)| *id == level.statement_id();
        STATEMENTS.with(|statements| statements.borrow().iter().rfind(is_wanted).map(|found| Rc::clone(&found.1)))
    }

    fn begin(level: PlannerInfo) -> Rc<Self> {
        let statement = Rc::<Self>::default();
        level.when_freed(Self::forget);
        STATEMENTS.with(|all| all.borrow_mut().push((level.statement_id(), Rc::clone(&statement))));
        statement
    }

    pub fn forget(id: Id) {
        // They are dropped after the list is released, for that may call the server.
        let forgotten: Vec<_> =
            STATEMENTS.with(|statements| statements.borrow_mut().extract_if(.., |found| found.0 == id).collect());
        drop(forgotten);
    }

    /// Adds a table to its statement, unless it is there. `None` if it has no statistics.
    pub fn open(rel: RelOptInfo) -> Option<(Rc<Self>, Rc<SearchedTable>)> {
        let known = Self::of(rel.level);
        if let Some(table) = known.as_ref().and_then(|statement| statement.table(rel)) {
            return Some((known?, table));
        }
        let leaf = statistics::of_leaf(rel).filter(|leaf| !leaf.entries.is_empty() && !starts::is_rivalled(rel))?;
        let statement = known.unwrap_or_else(|| Self::begin(rel.level));
        let table = Rc::new(SearchedTable::new(TableStatistics::new(leaf)));
        statement.tables.borrow_mut().insert(rel.id(), Rc::clone(&table));
        Some((statement, table))
    }

    pub fn table(&self, rel: RelOptInfo) -> Option<Rc<SearchedTable>> {
        self.tables.borrow().get(&rel.id()).cloned()
    }

    pub fn charge(&self, restriction: RestrictInfo) -> Option<Charge> {
        self.charges.borrow().get(&restriction.id()).copied()
    }

    /// It leaves the restriction's own cost as it is.
    pub fn note_charge(&self, restriction: RestrictInfo, amount: f64) {
        if amount > 0.0 {
            let charge = Charge { stock_cost: restriction.cost(), amount };
            self.charges.borrow_mut().entry(restriction.id()).or_insert(charge);
        }
    }

    /// `None` until the planner has shown us one of the level's joins.
    pub fn joins(&self, level: PlannerInfo) -> Option<LevelJoins> {
        self.joins.borrow().get(&level.id()).cloned()
    }

    pub fn note_joins(&self, level: PlannerInfo, joins: LevelJoins) {
        self.joins.borrow_mut().insert(level.id(), joins);
    }

    /// Returns whether this is the first time for the level.
    pub fn begin_derivation(&self, level: PlannerInfo) -> bool {
        let mut derivations = self.derivations.borrow_mut();
        !derivations.contains_key(&level.id()) && derivations.insert(level.id(), None).is_none()
    }

    pub fn note_derivation(&self, level: PlannerInfo, derivation: Derivation) {
        self.derivations.borrow_mut().insert(level.id(), Some(derivation));
    }

    pub fn derivation(&self, level: PlannerInfo) -> Option<Derivation> {
        *self.derivations.borrow().get(&level.id())?
    }

    /// The level whose derived filter is being planned. Any other level that is planned meanwhile is a branch of that.
    pub fn deriving(&self) -> Option<Id> {
        self.deriving.get()
    }

    pub fn while_deriving<T>(&self, level: PlannerInfo, plan: impl FnOnce() -> T) -> T {
        /// Ends it, after a panic too.
        struct Deriving<'s>(&'s Cell<Option<Id>>);
        impl Drop for Deriving<'_> {
            fn drop(&mut self) {
                self.0.set(None);
            }
        }
        self.deriving.set(Some(level.id()));
        let _deriving = Deriving(&self.deriving);
        plan()
    }

    pub fn note_priced(&self, table: RelOptInfo) {
        self.priced.borrow_mut().insert((table.level.id(), table.top_parent().relid()));
    }

    /// Whether it is a table whose paths we price, or a join of one.
    pub fn has_priced(&self, rel: RelOptInfo) -> bool {
        self.priced.borrow().iter().any(|&(level, relid)| level == rel.level.id() && rel.includes(relid))
    }
}
