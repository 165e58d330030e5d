//! Reads what was built for a leaf, for the planner.
//!
//! A row of the table `summary` has the bytes of any kind, and the id of its binding. The row of `binding` says
//! what they are of, and that of `pg_extension` which version these tables have. All are looked up without
//! SQL, so planning waits for no lock and holds none afterwards.

use super::{Catalog, FIRST_KIND, Version};
use crate::pg::errors::*;
use crate::pg::lookup::{Key, NoSuchColumn, Row, Unfetched, lookup, with_ancestors};
use crate::pg::table::{Class, Table};
use crate::store::kind::AnyKind;
use pgrx::pg_sys::{self, Oid};

/// A row of `binding`.
pub struct Binding {
    pub id: i64,
    pub kind: AnyKind,
    pub root: Oid,
    pub target_name: String,
    pub is_list: bool,
}

/// A row of `summary`, with its binding.
pub struct Stored<'a> {
    pub binding: Binding,
    /// It changes whenever the row is written, and so tells whether a copy in shared memory is current.
    pub version: u64,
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

    fn find(&self, wanted: (&std::ffi::CStr, Key), each: impl FnMut(&Row) -> Result<(), NoSuchColumn>) {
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
    extensions.find((c"extname", Key::Name(c"pg_like_stats")), |row| {
        found = row.text(c"extversion")?.zip(row.oid(c"oid")?);
        Ok(())
    });
    found
}

impl Catalog {
    /// `None` for one of a kind that only a later release knows.
    fn binding(&self, row: &Row) -> Result<Option<Binding>, NoSuchColumn> {
        // The tables of 0.1.0 have no column for the kind.
        let kind = if self.version == Version::First { None } else { row.text(c"kind")? };
        let Some(kind) = AnyKind::named(kind.as_deref().unwrap_or(FIRST_KIND)) else { return Ok(None) };
        Ok(Some(Binding {
            id: row.bigint(c"id")?.unwrap_or_default(),
            kind,
            root: row.oid(c"relid")?.unwrap_or_default(),
            target_name: row.text(c"col")?.unwrap_or_default(),
            is_list: self.has_kinds() && row.boolean(c"is_list")? == Some(true),
        }))
    }

    /// The bindings that something is to be built for on `leaf`, or has been. Returns `None` if the tables are locked.
    pub fn wanted(&self, leaf: &Table) -> Option<Vec<Binding>> {
        let mut wanted = Vec::new();
        // The tables of 0.1.0 have no index to find them by.
        let Some(index) = Class::of(self.binding)?.neighbour(c"binding_relid_idx") else { return Some(wanted) };
        let bindings = Keyed { table: Table::briefly(self.binding)?, key: Some(Table::briefly(index.oid)?) };
        for root in with_ancestors(leaf.class.oid)? {
            bindings.find((c"relid", Key::Oid(root)), |row| {
                let is_same_table = row.oid(c"reltype")? == Class::of(root).map(|class| class.row_type);
                let is_wanted = is_same_table && row.boolean(c"is_declined")? != Some(true);
                let fits = |own: &Binding| is_wanted && (own.kind.reads_foreign_tables || !leaf.class.is_foreign());
                wanted.extend(self.binding(row)?.filter(fits));
                Ok(())
            });
        }
        Some(wanted)
    }

    /// Calls `each` with all that was built for `leaf`. Returns `None` if the tables are locked.
    pub fn stored(&self, leaf: &Table, mut each: impl FnMut(&Stored)) -> Option<()> {
        let (summaries, bindings) = (Keyed::open(self.summary)?, Keyed::open(self.binding)?);
        summaries.find((c"leaf", Key::Oid(leaf.class.oid)), |row| {
            // A new table may have been given the OID of one that was dropped, but not its row type's too.
            let is_same_table = row.oid(c"leaf_type")? == Some(leaf.class.row_type);
            let Some(id) = row.bigint(c"binding")?.filter(|_| is_same_table) else { return Ok(()) };
            let (state, main, delta) = (row.bytea(c"state")?, row.bytea(c"main")?, row.bytea(c"delta")?);
            let (version, built_at) = (row.version(), row.timestamp(c"built_at")?.unwrap_or_default());
            bindings.find((c"id", Key::Bigint(id)), |binding| {
                if let Some(binding) = self.binding(binding)? {
                    each(&Stored { binding, version, built_at, state, main, delta });
                }
                Ok(())
            });
            Ok(())
        });
        Some(())
    }
}
