//! The statistics of one definition on one leaf, as a connection keeps them.

use super::finder;
use super::load::load;
use crate::access::Secrets;
use crate::bytes::Bytes;
use crate::catalog::{state::State, stored::Binding, stored::Stored};
use crate::freshness::age::CheckedAt;
use crate::freshness::survey::AsBuilt;
use crate::kind::Kind;
use crate::opened::{Opened, Summaries, TableProfile};
use crate::problem::{Harm, Problem};
use crate::target::{Naming, Target};
use pg::expression::Expression;
use pg::fault::{self, Stage};
use pg::node::Node;
use pg::shared_files::Version;
use pg::table::{Class, Table, column_number};
use pg::transaction::{attempt, attempt_and_unlock, attempt_at_once, can_attempt};
use pgrx::pg_sys::Oid;
use std::cell::OnceCell;
use std::rc::Rc;

pub struct Entry {
    pub binding: i64,
    pub kind: Kind,
    pub root: Oid,
    /// The leaf's column, if it is of one and could not be opened.
    pub column: Option<i16>,
    pub built_at: i64,
    /// The sizes of its main bytes, its delta, and all that is stored.
    pub main_bytes: usize,
    pub delta_bytes: usize,
    pub stored_bytes: usize,
    leaf: Oid,
    /// That of the catalog's row.
    version: Version,
    /// A profile is loaded only once it is wanted, for most queries need none.
    loaded: OnceCell<Result<Rc<Usable>, Problem>>,
}

/// Statistics that could be opened. Before they are used, [`Self::secrets`] must be open to the current
/// user, and their change must not be stale.
pub struct Usable {
    pub binding: i64,
    pub kind: Kind,
    leaf: Oid,
    version: Version,
    pub target: Target,
    /// That of the root.
    pub owner: Oid,
    /// An expression as the planner has it.
    simplified: Option<Expression>,
    /// Whether VACUUM or ANALYZE has ever counted the table's rows.
    pub is_counted: bool,
    pub secrets: Secrets,
    pub state: State,
    pub checked_at: CheckedAt,
    /// Whether the table has been rewritten since, as by CLUSTER, so that its rows may lie elsewhere.
    pub has_moved: bool,
    /// Once it is set, they are out of use in this connection.
    harm: OnceCell<Harm>,
    pub opened: Opened,
    pub(super) bytes: Rc<Bytes>,
}

impl Entry {
    /// [`Self::usable`], if it has been asked for or was known at once.
    pub fn loaded(&self) -> Option<Result<&Rc<Usable>, &Problem>> {
        self.loaded.get().map(Result::as_ref)
    }

    /// It raises no error of its own.
    pub fn usable(&self) -> Result<&Rc<Usable>, Problem> {
        if self.loaded.get().is_none() && can_attempt() {
            let loaded = pg::in_scratch_memory(|| attempt_at_once(|| self.load_late())).ok().flatten();
            _ = loaded.filter(|loaded| !matches!(loaded, Err(Problem::Busy))).map(|loaded| self.loaded.set(loaded));
        }
        self.loaded().map_or(Err(Problem::Busy), |loaded| loaded.map_err(Problem::clone))
    }

    /// `None` if a table is locked, or the row has been replaced.
    fn load_late(&self) -> Option<Result<Rc<Usable>, Problem>> {
        let (finder, leaf, mut loaded) = (finder::get()?, Table::briefly(self.leaf)?, None);
        finder.stored(&leaf, &finder.wanted(&Class::of(self.root)?, None)?, |stored| {
            if (stored.binding.id, stored.version) == (self.binding, self.version) {
                loaded = Some(Self::load(&leaf, stored));
            }
        })?;
        loaded
    }

    fn load(leaf: &Table, stored: &Stored) -> Result<Rc<Usable>, Problem> {
        let usable = attempt(|| Usable::open(leaf, stored)).unwrap_or_else(|failure| {
            Err(Problem::after(&failure, || Problem::Damaged(Harm::Error { sqlstate: failure.sqlstate() })))
        });
        if let Err(Problem::Damaged(harm)) = &usable {
            harm.warn(stored.binding.kind, leaf.class.oid);
        }
        usable.map(Rc::new)
    }

    pub(super) fn new(leaf: &Table, stored: &Stored) -> Self {
        let [main_bytes, delta_bytes, state_bytes] = stored.sizes();
        let loaded = match stored.binding.kind {
            Kind::Summary => Self::load(leaf, stored).into(),
            Kind::Profile => OnceCell::new(),
        };
        Self {
            built_at: stored.built_at,
            main_bytes,
            delta_bytes,
            stored_bytes: main_bytes + delta_bytes + state_bytes,
            version: stored.version,
            ..Self::of(leaf, stored.binding, loaded)
        }
    }

    pub(super) fn not_built(leaf: &Table, binding: &Binding) -> Self {
        let problem = if pg::citus::is_distributed(leaf.class.oid) { Problem::OnShards } else { Problem::NotBuilt };
        Self::of(leaf, binding, Err(problem).into())
    }

    fn of(leaf: &Table, binding: &Binding, loaded: OnceCell<Result<Rc<Usable>, Problem>>) -> Self {
        let has_failed = loaded.get().is_some_and(Result::is_err) && binding.kind == Kind::Summary;
        Self {
            binding: binding.id,
            kind: binding.kind,
            root: binding.root,
            column: has_failed.then(|| column_number(leaf.class.oid, &binding.target_name)).flatten(),
            built_at: 0,
            main_bytes: 0,
            delta_bytes: 0,
            stored_bytes: 0,
            leaf: leaf.class.oid,
            version: Version::default(),
            loaded,
        }
    }
}

impl Usable {
    fn open(leaf: &Table, stored: &Stored) -> Result<Self, Problem> {
        let bytes = Rc::new(load(leaf.class.oid, stored)?);
        let (state, _) = State::read(bytes.state())?;
        // Before 0.3.0 only the time of the last refresh was kept.
        let checked_at = state.added.as_ref().and_then(|added| added.checked_at).unwrap_or(CheckedAt(stored.built_at));
        let (version, stored) = (stored.version, stored.binding);
        let root = Class::of(stored.root).ok_or(Problem::Stale)?;
        let parse = || {
            let target = Target::stored(leaf, &stored.target_name, Naming::Expression);
            stored.kind.check_target(&target, &stored.target_name);
            let simplified = target.expression.simplified();
            fault::point(Stage::Parse);
            (target, Some(simplified))
        };
        let (target, simplified) = match state.column {
            // Which of them a profile holds is its own to know.
            None if stored.kind == Kind::Profile => (Target::all_columns(leaf), None),
            Some(number) => (Target::column(leaf, number).ok_or(Problem::Altered)?, None),
            // Simplifying a call of an SQL function locks the tables that it reads.
            None => attempt_and_unlock(|| pg::as_user(root.owner, parse))
                .map_err(|failure| Problem::after(&failure, || Problem::Altered))?,
        };
        let has_other_objects = state.added.as_ref().is_some_and(|added| added.objects.differ_from(&target));
        if target.signature(leaf) != state.signature || has_other_objects {
            return Err(Problem::Altered);
        }
        Ok(Self {
            is_counted: leaf.class.tuples >= 0.0,
            secrets: Secrets::new(&leaf.class, &target, state.reader(&root, &leaf.class, &target)),
            binding: stored.id,
            kind: stored.kind,
            leaf: leaf.class.oid,
            version,
            harm: OnceCell::new(),
            opened: Opened::new(stored.kind, &bytes, leaf)?,
            owner: root.owner,
            has_moved: !state.baseline.is_in_place(leaf),
            checked_at,
            target,
            simplified,
            state,
            bytes,
        })
    }

    /// The caller has seen that it is a summary.
    pub fn summaries(&self) -> &Summaries {
        let Opened::Summary(summaries) = &self.opened else { panic!("it is a profile") };
        summaries
    }

    /// The caller has seen that it is a profile.
    pub fn table_profile(&self) -> &TableProfile {
        let Opened::Profile(profile) = &self.opened else { panic!("it is a summary") };
        profile
    }

    /// Whether a node of the planner's is the target, on the relation with this number in the range table.
    pub fn is_of(&self, node: Node, relation: i32) -> bool {
        match &self.simplified {
            Some(expression) => expression.is_same_as(node, relation),
            None => node.column() == self.target.column.map(|number| (relation, number)),
        }
    }

    /// The bytes of the [`estimators::change::Traces`].
    pub fn traces(&self) -> &[u8] {
        State::read(self.bytes.state()).map_or(&[], |(_, traces)| traces)
    }

    pub(super) fn as_built(&self) -> AsBuilt<'_> {
        AsBuilt {
            binding: self.binding,
            version: self.version,
            target: &self.target,
            baseline: &self.state.baseline,
            snapshot: &self.state.latest.snapshot,
            rows: self.state.latest.rows as f64,
            writes: self.state.added.as_ref().and_then(|added| added.writes),
            state: self.bytes.state(),
            has_delta: self.bytes.delta().is_some(),
            opened: &self.opened,
        }
    }

    /// Takes the statistics out of use in this connection, with a warning.
    pub fn fail(&self, harm: Harm) -> Problem {
        harm.warn(self.kind, self.leaf);
        Problem::Damaged(self.harm.get_or_init(|| harm).clone())
    }

    pub(super) fn check_unharmed(&self) -> Result<(), Problem> {
        self.harm.get().map_or(Ok(()), |harm| Err(Problem::Damaged(harm.clone())))
    }
}
