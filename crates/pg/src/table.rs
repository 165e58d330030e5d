//! Tables: what the catalog says of them, and having them open.

use super::compat;
use super::errors::*;
use super::header::RowHeader;
use super::held::Held;
use pgrx::pg_sys::{self, Oid};
use std::collections::{HashSet, VecDeque};
use std::ffi::CStr;

pub const READ_LOCK: i32 = pg_sys::AccessShareLock as i32;
pub const NO_LOCK: i32 = pg_sys::NoLock as i32;

/// What `pg_class` says of a table. Reading it takes no lock on the table.
#[derive(Clone)]
pub struct Class {
    pub oid: Oid,
    pub name: String,
    pub namespace: Oid,
    pub owner: Oid,
    pub row_type: Oid,
    pub relkind: u8,
    /// Dropped ones count too.
    pub column_count: i16,
    pub is_partition: bool,
    /// Whether its rows are stored by the server's own access method.
    pub is_heap: bool,
    persistence: u8,
    has_row_security: bool,
    forces_row_security: bool,
    /// As of the last ANALYZE or VACUUM; negative if there was none.
    pub tuples: f32,
    pub pages: i32,
    /// A command that rewrites or truncates the table gives it another.
    pub file: Oid,
}

impl Class {
    pub fn of(oid: Oid) -> Option<Self> {
        // SAFETY: the form matches the cache, and a name is a C string.
        unsafe {
            super::catalog_row(pg_sys::SysCacheIdentifier::RELOID, oid, |row: &pg_sys::FormData_pg_class, _| Self {
                oid,
                name: super::string(row.relname.data.as_ptr()).unwrap_or_default(),
                namespace: row.relnamespace,
                owner: row.relowner,
                row_type: row.reltype,
                relkind: row.relkind as u8,
                column_count: row.relnatts,
                is_partition: row.relispartition,
                is_heap: row.relam == pg_sys::HEAP_TABLE_AM_OID,
                persistence: row.relpersistence as u8,
                has_row_security: row.relrowsecurity,
                forces_row_security: row.relforcerowsecurity,
                tuples: row.reltuples,
                pages: row.relpages,
                file: row.relfilenode,
            })
        }
    }

    pub fn schema(&self) -> String {
        // SAFETY: it returns a C string, or null.
        unsafe { super::string(pg_sys::get_namespace_name(self.namespace)) }.unwrap_or_default()
    }

    /// The header of a catalog row that is written anew when the table gets another owner, but not by
    /// GRANT or ANALYZE. It is that of the table's row type.
    pub fn ownership_header(&self) -> Option<RowHeader> {
        let cache = pg_sys::SysCacheIdentifier::TYPEOID;
        // SAFETY: the form matches the cache, and it is a row of a table.
        unsafe { super::catalog_row(cache, self.row_type, |_: &pg_sys::FormData_pg_type, tuple| RowHeader::of(tuple)) }
    }

    /// The table or index of this name in the same schema.
    pub fn neighbour(&self, name: &CStr) -> Option<Self> {
        Self::named(self.namespace, name)
    }

    /// No privilege is checked.
    pub fn named(namespace: Oid, name: &CStr) -> Option<Self> {
        // SAFETY: a catalog lookup.
        Self::of(unsafe { pg_sys::get_relname_relid(name.as_ptr(), namespace) })
    }

    /// The same by the name of the schema.
    pub fn in_schema(schema: &CStr, name: &CStr) -> Option<Self> {
        let fits = |name: &CStr| name.count_bytes() < pg_sys::NAMEDATALEN as usize;
        if !fits(schema) || !fits(name) {
            return None;
        }
        // SAFETY: a catalog lookup.
        Self::named(unsafe { pg_sys::get_namespace_oid(schema.as_ptr(), true) }, name)
    }

    /// The table of this name that belongs to an extension. No privilege is checked.
    pub fn of_extension(extension: Oid, schema: &CStr, name: &CStr) -> Option<Self> {
        // SAFETY: a catalog lookup.
        let is_member =
            |class: &Self| unsafe { pg_sys::getExtensionOfObject(pg_sys::RelationRelationId, class.oid) } == extension;
        Self::in_schema(schema, name).filter(is_member)
    }

    /// Whether row security applies to `role`. Unlike the server's own test, it cannot fail for a table
    /// that has just been dropped.
    pub fn filters_rows_for(&self, role: Oid) -> bool {
        // SAFETY: catalog lookups.
        let is_exempt = || unsafe {
            pg_sys::has_bypassrls_privilege(role)
                || (!self.forces_row_security && pg_sys::has_privs_of_role(role, self.owner))
        };
        self.has_row_security && !is_exempt()
    }

    /// A digest of a view's query; 0 for anything else.
    pub fn view_digest(&self) -> u64 {
        /// The number of `pg_rewrite.ev_action`, which is never null.
        const ACTION: i16 = 8;
        if self.relkind != pg_sys::RELKIND_VIEW {
            return 0;
        }
        let cache = pg_sys::SysCacheIdentifier::RULERELNAME as _;
        // SAFETY: the row is pinned until it is released, and the column is a varlena.
        unsafe {
            let rule = pg_sys::SearchSysCache2(cache, self.oid.into(), c"_RETURN".as_ptr().into());
            if rule.is_null() {
                return 0;
            }
            let digest =
                xxhash_rust::xxh3::xxh3_64(super::bytes(pg_sys::SysCacheGetAttr(cache, rule, ACTION, &mut false)));
            pg_sys::ReleaseSysCache(rule);
            digest
        }
    }

    pub fn is_foreign(&self) -> bool {
        self.relkind == pg_sys::RELKIND_FOREIGN_TABLE
    }

    pub fn is_temporary(&self) -> bool {
        self.persistence == pg_sys::RELPERSISTENCE_TEMP
    }

    pub fn is_partitioned(&self) -> bool {
        self.relkind == pg_sys::RELKIND_PARTITIONED_TABLE
    }

    /// Whether this process cannot read it: it is another connection's, or unlogged on a standby.
    pub fn is_out_of_reach(&self) -> bool {
        // SAFETY: they read the process's state.
        unsafe {
            match self.persistence {
                pg_sys::RELPERSISTENCE_TEMP => !pg_sys::isTempNamespace(self.namespace),
                pg_sys::RELPERSISTENCE_UNLOGGED => pg_sys::RecoveryInProgress(),
                _ => false,
            }
        }
    }

    /// The table, and its partitions or children at any depth, that hold rows which can be read.
    pub fn leaves(&self, lock: i32) -> Vec<Self> {
        let (mut waiting, mut seen, mut leaves) = (VecDeque::from([self.oid]), HashSet::new(), Vec::new());
        while let Some(member) = waiting.pop_front() {
            waiting.extend(children(member, lock).into_iter().filter(|&child| seen.insert(child)));
            leaves.extend(Self::of(member).filter(|class| !class.is_partitioned() && !class.is_out_of_reach()));
        }
        leaves
    }

    /// Makes every connection forget what it has cached for the table, once this one commits.
    pub fn invalidate(&self) {
        // SAFETY: it queues a message.
        unsafe { pg_sys::CacheInvalidateRelcacheByRelid(self.oid) }
    }
}

/// A table's own partitions or children. One that has just been dropped has none, where `find_all_inheritors` would fail.
fn children(table: Oid, lock: i32) -> Vec<Oid> {
    // SAFETY: catalog lookups. The first caches the row that the second starts from, and the result is a list of OIDs.
    unsafe {
        if pg_sys::get_rel_name(table).is_null() {
            return Vec::new();
        }
        super::node::cells(compat::find_inheritance_children(table, lock)).iter().map(|cell| cell.oid_value).collect()
    }
}

pub fn column_name(table: Oid, number: i16) -> Option<String> {
    // SAFETY: it returns a C string, or null.
    unsafe { super::string(pg_sys::get_attname(table, number, true)) }
}

/// The number of a column that the table's creator declared.
pub fn column_number(table: Oid, name: &str) -> Option<i16> {
    let name = super::encoding::c_string(name);
    // SAFETY: a catalog lookup, by a name that is not too long to be one.
    (name.count_bytes() < pg_sys::NAMEDATALEN as usize)
        .then(|| unsafe { pg_sys::get_attnum(table, name.as_ptr()) })
        .filter(|&number| number > 0)
}

/// The mean bytes that a column's values take in their rows, as the last ANALYZE found them.
pub fn stored_width(table: Oid, number: i16) -> Option<f64> {
    // SAFETY: a catalog lookup.
    Some(unsafe { pg_sys::get_attavgwidth(table, number) }).filter(|&width| width > 0).map(f64::from)
}

/// Waits for a lock that lasts until the transaction ends.
pub fn lock(oid: Oid, mode: i32) {
    // SAFETY: any OID can be locked.
    unsafe { pg_sys::LockRelationOid(oid, mode) }
}

pub fn missing(oid: Oid) -> ! {
    let message = format!("relation with OID {} does not exist", oid.to_u32());
    fail(ERRCODE_UNDEFINED_TABLE, &message, "It may just have been dropped.", "Name a table that exists.")
}

/// An open table.
pub struct Table {
    pub(super) relation: pg_sys::Relation,
    pub class: Class,
    /// The lock that closing it releases.
    release: i32,
    _held: Held,
}

impl Table {
    /// Opens a table on which this transaction has a lock.
    pub fn locked(oid: Oid) -> Option<Self> {
        let class = Class::of(oid)?;
        // SAFETY: a table that has gone is an error.
        let relation = unsafe { pg_sys::relation_open(oid, NO_LOCK) };
        let table = Self { relation, class, release: NO_LOCK, _held: Held::new() };
        // SAFETY: it is open.
        let is_locked = unsafe { pg_sys::CheckRelationLockedByMe(relation, READ_LOCK, true) };
        assert!(is_locked, "only a lock keeps a table as it is");
        Some(table)
    }

    /// Opens a table for a moment, unless that would mean waiting for it.
    pub fn briefly(oid: Oid) -> Option<Self> {
        // SAFETY: any OID can be locked.
        unsafe { pg_sys::ConditionalLockRelationOid(oid, READ_LOCK) }.then(|| Self::releasing(oid))?
    }

    /// Opens a table for a moment, waiting for it if need be.
    pub fn when_free(oid: Oid) -> Option<Self> {
        lock(oid, READ_LOCK);
        Self::releasing(oid)
    }

    fn releasing(oid: Oid) -> Option<Self> {
        let mut table = Self::locked(oid)?;
        table.release = READ_LOCK;
        Some(table)
    }

    fn data(&self) -> &pg_sys::RelationData {
        // SAFETY: it stays valid while it is open.
        unsafe { &*self.relation }
    }

    pub(super) fn descriptor(&self) -> pg_sys::TupleDesc {
        self.data().rd_att
    }

    pub fn column_count(&self) -> usize {
        // SAFETY: an open table has a descriptor.
        unsafe { (*self.descriptor()).natts as usize }
    }

    /// The column with this number, from 1, unless it was dropped.
    pub fn column(&self, number: i16) -> Option<&pg_sys::FormData_pg_attribute> {
        let index = usize::try_from(number - 1).ok().filter(|&index| index < self.column_count())?;
        // SAFETY: the index is in range, and the descriptor lasts while the table is open.
        Some(unsafe { compat::attribute(self.descriptor(), index) }).filter(|column| !column.attisdropped)
    }

    /// Whether its pages and tuples are those of the standard access method.
    pub fn is_heap(&self) -> bool {
        // SAFETY: it returns a constant.
        std::ptr::eq(self.data().rd_tableam, unsafe { pg_sys::GetHeapamTableAmRoutine() })
    }

    /// Whether this transaction has a lock on it that makes writers wait, and there can be any: it is not new.
    pub fn keeps_others_out(&self) -> bool {
        // SAFETY: it is open.
        let is_locked = unsafe { pg_sys::CheckRelationLockedByMe(self.relation, pg_sys::ShareLock as i32, true) };
        is_locked && self.data().rd_createSubid == 0 && !self.class.is_temporary()
    }

    /// Whether this transaction has created it, or has a lock on it that makes writers wait. Other connections may then
    /// find it otherwise than this one does, or wait for this one.
    pub fn is_being_changed(&self) -> bool {
        self.keeps_others_out() || self.data().rd_createSubid != 0
    }

    /// The index of its primary key, if it has one.
    pub fn primary_key(&self) -> Option<Oid> {
        // SAFETY: the table is open; listing its indexes also finds its primary key.
        unsafe { pg_sys::list_free(pg_sys::RelationGetIndexList(self.relation)) };
        Some(self.data().rd_pkindex).filter(|&index| index != Oid::INVALID)
    }

    pub fn file_number(&self) -> u32 {
        compat::file_number(self.data())
    }

    /// Whether it has an access method, as a view or a partitioned table has not.
    pub(super) fn has_storage(&self) -> bool {
        !self.data().rd_tableam.is_null()
    }

    /// 0 for a table with no storage of its own.
    pub fn blocks(&self) -> u32 {
        if !self.has_storage() {
            return 0;
        }
        // SAFETY: a table with an access method has storage.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.relation, pg_sys::ForkNumber::MAIN_FORKNUM) }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: it was opened once, with this lock.
            unsafe { pg_sys::relation_close(self.relation, self.release) }
        }
    }
}
