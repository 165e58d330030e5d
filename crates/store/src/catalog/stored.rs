//! Reads what was built for a leaf, for the planner.
//!
//! A row of the table `summary` has the bytes of any kind, and the id of its binding. The row of `binding` says
//! what they are of, and that of `pg_extension` which version these tables have. All are looked up without
//! SQL, so planning waits for no lock and holds none afterwards.

use super::Catalog;
use crate::kind::Kind;
use foldhash::HashMap;
use pg::errors::*;
use pg::guard::has_stack_room;
use pg::lookup::{CatalogRow, NoSuchColumn, ScanKey, Unfetched, lookup, parents};
use pg::shared_files::Version;
use pg::table::{Class, Table};
use pgrx::pg_sys::{self, Oid};
use std::cell::{OnceCell, RefCell};
use std::ffi::CStr;
use std::rc::Rc;

/// A row of `binding`.
pub struct Binding {
    pub id: i64,
    pub kind: Kind,
    pub root: Oid,
    /// Its row type, which tells it from a later table with the same OID.
    root_type: Oid,
    pub target_name: String,
    is_expression: bool,
}

/// A row of `summary`, with its binding.
pub struct Stored<'a> {
    pub binding: &'a Binding,
    /// It changes whenever the row is written, and so tells whether a shared copy is current.
    pub version: Version,
    pub built_at: i64,
    pub state: Option<Unfetched<'a>>,
    pub main: Option<Unfetched<'a>>,
    pub delta: Option<Unfetched<'a>>,
}

impl Stored<'_> {
    /// Of the main bytes, the delta and the state.
    pub fn sizes(&self) -> [usize; 3] {
        [self.main, self.delta, self.state].map(|part| part.map_or(0, Unfetched::size))
    }
}

/// One of the extension's tables, with an index of it.
struct Keyed {
    table: Table,
    key: Option<Table>,
}

impl Keyed {
    /// `None` if that would mean waiting.
    fn open(oid: Oid) -> Option<Self> {
        let table = Table::briefly(oid)?;
        let key = if let Some(key) = table.primary_key() { Some(Table::briefly(key)?) } else { None };
        Some(Self { table, key })
    }

    fn find(&self, wanted: (&CStr, ScanKey), each: impl FnMut(&CatalogRow) -> Result<(), NoSuchColumn>) {
        if lookup(&self.table, self.key.as_ref(), wanted, each).is_err() {
            let message = format!("the table \"{}\" does not have the expected columns", self.table.class.name);
            let detail = "It is of another version, or has been altered.";
            fail(
                ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                &message,
                detail,
                "Run ALTER EXTENSION pg_like_stats UPDATE.",
            );
        }
    }
}

/// The version and the OID of the extension in this database.
pub fn extension() -> Option<(String, Oid)> {
    let (extensions, mut found) = (Keyed { table: Table::when_free(pg_sys::ExtensionRelationId)?, key: None }, None);
    extensions.find((c"extname", ScanKey::Name(c"pg_like_stats")), |row| {
        found = row.text(c"extversion")?.zip(row.oid(c"oid")?);
        Ok(())
    });
    found
}

impl Binding {
    /// `None` for one of a kind that only a later release knows.
    fn read(row: &CatalogRow) -> Result<Option<Self>, NoSuchColumn> {
        let Some(kind) = Kind::named(&row.text(c"kind")?.unwrap_or_default()) else { return Ok(None) };
        Ok(Some(Self {
            id: row.bigint(c"id")?.unwrap_or_default(),
            kind,
            root: row.oid(c"relid")?.unwrap_or_default(),
            root_type: row.oid(c"reltype")?.unwrap_or_default(),
            target_name: row.text(c"col")?.unwrap_or_default(),
            is_expression: row.boolean(c"is_expression")? == Some(true),
        }))
    }
}

/// A table `binding` of up to so many blocks is read all at once.
const FEW_BLOCKS: u32 = 2;

type Bindings = Vec<Rc<Binding>>;

/// Looks rows up, and keeps the bindings that it has found, for each partition of a table has the same. It is out of date
/// once any table has changed.
pub struct Finder {
    pub catalog: Catalog,
    /// All bindings that are not declined, if they are few.
    all: OnceCell<Option<Bindings>>,
    /// What [`Self::wanted`] gives for each table that has been found to be a parent.
    of_parents: RefCell<HashMap<Oid, Bindings>>,
}

impl Finder {
    pub fn new(catalog: Catalog) -> Self {
        Self { catalog, all: OnceCell::new(), of_parents: RefCell::default() }
    }

    /// Those with this `key` that are not declined.
    fn read(&self, bindings: &Keyed, key: (&CStr, ScanKey)) -> Bindings {
        let mut found = Vec::new();
        bindings.find(key, |row| {
            if row.boolean(c"is_declined")? != Some(true) {
                found.extend(Binding::read(row)?.map(Rc::new));
            }
            Ok(())
        });
        found
    }

    fn own_bindings(&self, table: &Class) -> Option<Bindings> {
        let is_own = |binding: &&Rc<Binding>| (binding.root, binding.root_type) == (table.oid, table.row_type);
        if self.all.get().is_none() {
            let bindings = Keyed { table: Table::briefly(self.catalog.binding)?, key: None };
            let read_all = || self.read(&bindings, (c"is_declined", ScanKey::Boolean(false)));
            _ = self.all.set((bindings.table.blocks() <= FEW_BLOCKS).then(read_all));
        }
        if let Some(Some(all)) = self.all.get() {
            return Some(all.iter().filter(is_own).cloned().collect());
        }
        let bindings = Table::briefly(self.catalog.binding)?;
        let key = Some(Table::briefly(bindings.class.neighbour(c"binding_relid_idx")?.oid)?);
        let found = self.read(&Keyed { table: bindings, key }, (c"relid", ScanKey::Oid(table.oid)));
        Some(found.iter().filter(is_own).cloned().collect())
    }

    /// The bindings that something is to be built for on `table`, or has been. `parent` spares a look for that of a
    /// partition. Returns `None` if the tables are locked.
    pub fn wanted(&self, table: &Class, parent: Option<Oid>) -> Option<Bindings> {
        let mut wanted = self.own_bindings(table)?;
        let parents = match parent {
            Some(parent) if table.is_partition => vec![parent],
            // Hardly any such table is another's child, and looking would add a tenth to a connection's first planning.
            _ if !table.is_partition && !wanted.is_empty() => Vec::new(),
            _ => parents(table.oid)?,
        };
        for parent in parents {
            let known = self.of_parents.borrow().get(&parent).cloned();
            let above = match known {
                Some(known) => known,
                None if has_stack_room() => self.wanted(&Class::of(parent)?, None)?,
                None => return None,
            };
            let new: Vec<_> =
                above.iter().filter(|binding| wanted.iter().all(|other| other.id != binding.id)).cloned().collect();
            wanted.extend(new);
            self.of_parents.borrow_mut().insert(parent, above);
        }
        Some(wanted)
    }

    /// Calls `each` with all that was built for `leaf`. The `known` bindings are not looked up. Returns `None` if the
    /// tables are locked.
    pub fn stored(&self, leaf: &Table, known: &[Rc<Binding>], mut each: impl FnMut(&Stored)) -> Option<()> {
        let mut is_whole = true;
        Keyed::open(self.catalog.summary)?.find((c"leaf", ScanKey::Oid(leaf.class.oid)), |row| {
            // A new table may have been given the OID of one that was dropped, but not its row type's too.
            if row.oid(c"leaf_type")? != Some(leaf.class.row_type) {
                return Ok(());
            }
            let Some(id) = row.bigint(c"binding")? else { return Ok(()) };
            let (state, main, delta) = (row.bytea(c"state")?, row.bytea(c"main")?, row.bytea(c"delta")?);
            let built_at = row.timestamp(c"built_at")?.unwrap_or_default();
            let version = (u128::from(row.version()) << u64::BITS | u128::from(built_at as u64)).to_le_bytes();
            let mut found = |binding: &Binding| each(&Stored { binding, version, built_at, state, main, delta });
            // The text of an expression changes with the name of a schema or a type, and nothing tells us of that.
            match known.iter().find(|binding| binding.id == id && !binding.is_expression) {
                Some(binding) => found(binding),
                None => {
                    let look_up = |bindings: Keyed| {
                        let read =
                            |row: &CatalogRow| Binding::read(row).map(|binding| binding.iter().for_each(&mut found));
                        bindings.find((c"id", ScanKey::Bigint(id)), read);
                    };
                    is_whole &= Keyed::open(self.catalog.binding).map(look_up).is_some();
                }
            }
            Ok(())
        });
        is_whole.then_some(())
    }
}
