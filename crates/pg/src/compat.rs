//! What differs between PostgreSQL releases, and what pgrx does not bind.

use pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, Oid};
use std::ffi::{c_char, c_int};

/// The OIDs of the languages `internal` and `c`.
pub const COMPILED_LANGUAGES: [u32; 2] = [12, 13];

/// The OIDs of `regexp_like` without flags and with them, which came in PostgreSQL 15.
#[cfg(not(feature = "pg14"))]
pub const REGEXP_LIKE: &[u32] = &[pg_sys::F_REGEXP_LIKE_TEXT_TEXT, pg_sys::F_REGEXP_LIKE_TEXT_TEXT_TEXT];
#[cfg(feature = "pg14")]
pub const REGEXP_LIKE: &[u32] = &[];

/// The OID of `casefold`, which came in PostgreSQL 18.
#[cfg(feature = "pg18")]
pub const CASEFOLD: Option<u32> = Some(pg_sys::F_CASEFOLD);
#[cfg(not(feature = "pg18"))]
pub const CASEFOLD: Option<u32> = None;

/// The kinds of step that call a strict function, and keep no statistics of it.
pub const STRICT_CALLS: &[pg_sys::ExprEvalOp::Type] = &[
    pg_sys::ExprEvalOp::EEOP_FUNCEXPR_STRICT,
    #[cfg(feature = "pg18")]
    pg_sys::ExprEvalOp::EEOP_FUNCEXPR_STRICT_1,
    #[cfg(feature = "pg18")]
    pg_sys::ExprEvalOp::EEOP_FUNCEXPR_STRICT_2,
];

/// The operator `^@`. From PostgreSQL 15 on a b-tree can serve it, and `starts_with` as well.
pub const PREFIX_OPERATOR: u32 = 3877;
pub const HAS_PREFIX_SUPPORT: bool = cfg!(not(feature = "pg14"));

/// Up to PostgreSQL 16, no hook hears of a join that has a condition which reads no column.
pub const HIDES_GATED_JOINS: bool = cfg!(any(feature = "pg14", feature = "pg15", feature = "pg16"));

/// # Safety
/// It is used only until the next call that may define a setting.
#[cfg(any(feature = "pg14", feature = "pg15"))]
unsafe fn all_settings() -> &'static mut [*mut pg_sys::config_generic] {
    // SAFETY: the array has that many settings.
    unsafe { std::slice::from_raw_parts_mut(pg_sys::get_guc_variables(), pg_sys::GetNumConfigOptions() as usize) }
}

/// The place of a setting among [`all_settings`], or where it would belong.
#[cfg(any(feature = "pg14", feature = "pg15"))]
fn place_of_setting(name: &std::ffi::CStr) -> Result<usize, usize> {
    fn letters(name: &std::ffi::CStr) -> impl Iterator<Item = c_char> {
        name.to_bytes().iter().map(|byte| byte.to_ascii_lowercase() as c_char)
    }
    // SAFETY: each setting has a name, and they are in the order of `guc_name_compare`.
    unsafe {
        all_settings().binary_search_by(|&other| letters(std::ffi::CStr::from_ptr((*other).name)).cmp(letters(name)))
    }
}

/// Has `define` define the setting `name`, under the name that it is given.
///
/// Up to PostgreSQL 15 the server keeps its settings in an array, and sorts all of it for each new one, unless that
/// comes last. For ours that would be most of a connection's first planning. So a new setting is defined under a name
/// that comes last, and is then renamed and moved to its place.
pub fn define_setting(name: &'static std::ffi::CStr, define: impl FnOnce(&'static std::ffi::CStr)) {
    #[cfg(any(feature = "pg14", feature = "pg15"))]
    // SAFETY: a setting's name is never freed. The array is used only until the next call that may change it, and is left
    // in the order of `guc_name_compare`.
    unsafe {
        const LAST: &std::ffi::CStr = c"~like_stats.new";
        // A value that has been set already stands in the setting's place, and is taken over with no sorting.
        if let Err(place) = place_of_setting(name) {
            define(LAST);
            let (last, all) = (place_of_setting(LAST).expect("it has just been defined"), all_settings());
            (*all[last]).name = name.as_ptr();
            return all[place..=last].rotate_right(1);
        }
    }
    define(name);
}

/// The server's record of a setting, or null.
pub(crate) fn find_setting(name: &std::ffi::CStr) -> *mut pg_sys::config_generic {
    // SAFETY: as in `define_setting`. From PostgreSQL 16 on it is a lookup that raises no error.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return place_of_setting(name).map_or(std::ptr::null_mut(), |place| all_settings()[place]);
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        return pg_sys::find_option(name.as_ptr(), false, true, pg_sys::DEBUG1 as _);
    }
}

/// Warns of each setting with this prefix that is not defined. From PostgreSQL 15 on, any further one is refused.
pub fn reserve_settings(prefix: &std::ffi::CStr) {
    // SAFETY: it copies the string.
    unsafe {
        #[cfg(feature = "pg14")]
        pg_sys::EmitWarningsOnPlaceholders(prefix.as_ptr());
        #[cfg(not(feature = "pg14"))]
        pg_sys::MarkGUCPrefixReserved(prefix.as_ptr());
    }
}

/// Binds server functions so that an error in one unwinds, as it does from those that pgrx binds.
macro_rules! bind {
    ($(fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        #[allow(non_snake_case)]
        pub(crate) unsafe fn $name($($argument: $type),*) -> $result {
            unsafe extern "C-unwind" {
                fn $name($($argument: $type),*) -> $result;
            }
            // SAFETY: the closure only calls the function, whose contract the caller keeps.
            unsafe { pg_guard_ffi_boundary(|| $name($($argument),*)) }
        }
    )*};
}

bind! {
    fn str_tolower(text: *const c_char, bytes: usize, collation: Oid) -> *mut c_char;
    fn str_toupper(text: *const c_char, bytes: usize, collation: Oid) -> *mut c_char;
    fn find_inheritance_children(parent: Oid, lock: c_int) -> *mut pg_sys::List;
    fn enable_timeout_after(id: c_int, milliseconds: c_int) -> ();
    fn disable_timeout(id: c_int, keep_indicator: bool) -> ();
    fn expandRecordVariable(parser: *mut pg_sys::ParseState, column: *mut pg_sys::Var, levels_up: c_int) -> pg_sys::TupleDesc;
    fn have_relevant_joinclause(root: *mut pg_sys::PlannerInfo, a: *mut pg_sys::RelOptInfo, b: *mut pg_sys::RelOptInfo) -> bool;
    fn SS_make_initplan_output_param(root: *mut pg_sys::PlannerInfo, type_id: Oid, typmod: i32, collation: Oid) -> *mut pg_sys::Param;
    fn SS_make_initplan_from_plan(root: *mut pg_sys::PlannerInfo, subroot: *mut pg_sys::PlannerInfo, plan: *mut pg_sys::Plan, result: *mut pg_sys::Param) -> ();
    fn datumGetSize(value: Datum, by_value: bool, length: c_int) -> usize;
}

const OK: pg_sys::AclResult::Type = pg_sys::AclResult::ACLCHECK_OK;

pub fn may_execute(function: Oid, role: Oid) -> bool {
    // SAFETY: a catalog lookup.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return pg_sys::pg_proc_aclcheck(function, role, pg_sys::ACL_EXECUTE as _) == OK;
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        return pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, role, pg_sys::ACL_EXECUTE as _) == OK;
    }
}

pub fn may_use_schema(namespace: Oid, role: Oid) -> bool {
    // SAFETY: catalog lookups. Asking after a schema that has just been dropped would be an error.
    unsafe {
        if pg_sys::get_namespace_name(namespace).is_null() {
            return false;
        }
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return pg_sys::pg_namespace_aclcheck(namespace, role, pg_sys::ACL_USAGE as _) == OK;
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        return pg_sys::object_aclcheck(pg_sys::NamespaceRelationId, namespace, role, pg_sys::ACL_USAGE as _) == OK;
    }
}

/// Whether `role` may ANALYZE a table that it does not own.
pub fn may_maintain(table: Oid, role: Oid) -> bool {
    // SAFETY: catalog lookups.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        let owns_database = pg_sys::pg_database_ownercheck(pg_sys::MyDatabaseId, role);
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        let owns_database = pg_sys::object_ownercheck(pg_sys::DatabaseRelationId, pg_sys::MyDatabaseId, role);
        #[cfg(any(feature = "pg14", feature = "pg15", feature = "pg16"))]
        let privilege = 0;
        #[cfg(not(any(feature = "pg14", feature = "pg15", feature = "pg16")))]
        let privilege = pg_sys::ACL_MAINTAIN;
        owns_database || pg_sys::pg_class_aclcheck_ext(table, role, privilege as _, &mut false) == OK
    }
}

/// The rows that all connections have reported as inserted into a table, updated and deleted. Before PostgreSQL 15 that
/// would mean waiting for the statistics collector. Asking would also end a user's snapshot of all counts.
pub fn reported_writes(_table: Oid) -> Option<[i64; 3]> {
    #[cfg(feature = "pg14")]
    return None;
    #[cfg(not(feature = "pg14"))]
    {
        /// Puts `stats_fetch_consistency` back, after an error too.
        struct Consistency(c_int);
        impl Drop for Consistency {
            fn drop(&mut self) {
                // SAFETY: it restores a setting.
                unsafe { pg_sys::pgstat_fetch_consistency = self.0 }
            }
        }
        // SAFETY: under that setting the call gives null or a copy.
        unsafe {
            let keeps_snapshot = pg_sys::pgstat_fetch_consistency
                == pg_sys::PgStat_FetchConsistency::PGSTAT_FETCH_CONSISTENCY_SNAPSHOT as c_int;
            if !pg_sys::pgstat_track_counts || pg_sys::RecoveryInProgress() || keeps_snapshot {
                return None;
            }
            let none = pg_sys::PgStat_FetchConsistency::PGSTAT_FETCH_CONSISTENCY_NONE as c_int;
            let _outer = Consistency(std::ptr::replace(&raw mut pg_sys::pgstat_fetch_consistency, none));
            let counts = pg_sys::pgstat_fetch_stat_tabentry_ext(false, _table).as_ref();
            Some(counts.map_or([0; 3], |counts| [counts.tuples_inserted, counts.tuples_updated, counts.tuples_deleted]))
        }
    }
}

/// The number of the file that holds a table now.
pub fn file_number(relation: &pg_sys::RelationData) -> u32 {
    #[cfg(any(feature = "pg14", feature = "pg15"))]
    return relation.rd_node.relNode.to_u32();
    #[cfg(not(any(feature = "pg14", feature = "pg15")))]
    return relation.rd_locator.relNumber.to_u32();
}

/// The column at `index`, from 0.
///
/// # Safety
/// `descriptor` outlives the result and has that column.
pub unsafe fn attribute<'a>(descriptor: pg_sys::TupleDesc, index: usize) -> &'a pg_sys::FormData_pg_attribute {
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        return &*(*descriptor).attrs.as_ptr().add(index);
        #[cfg(feature = "pg18")]
        return &*pg_sys::TupleDescAttr(descriptor, index as c_int);
    }
}

/// How many of a path's nodes are of a kind that is turned off. Before 18 that is in its cost.
pub fn disabled_nodes(_path: &pg_sys::Path) -> i32 {
    #[cfg(not(feature = "pg18"))]
    return 0;
    #[cfg(feature = "pg18")]
    return _path.disabled_nodes;
}

/// The paths below INTERSECT or EXCEPT.
pub fn set_operands(path: &pg_sys::SetOpPath) -> Vec<*mut pg_sys::Path> {
    #[cfg(not(feature = "pg18"))]
    return vec![path.subpath];
    #[cfg(feature = "pg18")]
    return vec![path.leftpath, path.rightpath];
}

/// The provider of a database's default collation.
pub fn locale_provider(_database: &pg_sys::FormData_pg_database) -> u8 {
    #[cfg(feature = "pg14")]
    return pg_sys::COLLPROVIDER_LIBC;
    #[cfg(not(feature = "pg14"))]
    return _database.datlocprovider as u8;
}

/// Whether a collation, which must exist, sorts as "C" does, and whether it classifies characters so.
fn is_like_c(collation: Oid) -> (bool, bool) {
    #[cfg(not(feature = "pg18"))]
    {
        bind! {
            fn lc_collate_is_c(collation: Oid) -> bool;
            fn lc_ctype_is_c(collation: Oid) -> bool;
        }
        // SAFETY: catalog lookups.
        unsafe { (lc_collate_is_c(collation), lc_ctype_is_c(collation)) }
    }
    #[cfg(feature = "pg18")]
    {
        /// The beginning of `pg_locale_struct`.
        #[repr(C)]
        pub struct Locale {
            provider: c_char,
            deterministic: bool,
            collate_is_c: bool,
            ctype_is_c: bool,
        }
        bind! { fn pg_newlocale_from_collation(collation: Oid) -> *const Locale; }
        // SAFETY: it returns a structure that lasts as long as the backend.
        let locale = unsafe { &*pg_newlocale_from_collation(collation) };
        (locale.collate_is_c, locale.ctype_is_c)
    }
}

pub fn sorts_by_bytes(collation: Oid) -> bool {
    is_like_c(collation).0
}

pub fn has_only_ascii_case(collation: Oid) -> bool {
    is_like_c(collation).1
}

/// `AddinShmemInitLock`, which has had this place among the main locks in every supported release.
pub fn addin_shmem_init_lock() -> *mut pg_sys::LWLock {
    // SAFETY: the array is in shared memory, and longer than that.
    unsafe { &raw mut (*pg_sys::MainLWLockArray.add(21)).lock }
}

/// `ProcArrayLock`, likewise.
pub fn process_array_lock() -> *mut pg_sys::LWLock {
    // SAFETY: as above.
    unsafe { &raw mut (*pg_sys::MainLWLockArray.add(4)).lock }
}

/// Gives a background worker the server's handler for a reload. It has the one for a shutdown from
/// the start, but that one exits from inside the handler, which is not safe with threads running.
pub fn handle_signals() {
    unsafe extern "C" {
        fn die(signal: c_int);
        fn SignalHandlerForConfigReload(signal: c_int);
    }
    for (signal, handler) in
        [(libc::SIGTERM, die as unsafe extern "C" fn(c_int)), (libc::SIGHUP, SignalHandlerForConfigReload)]
    {
        // SAFETY: both handlers only set flags and the latch. `pqsignal` has another name in some releases.
        unsafe { libc::signal(signal, handler as libc::sighandler_t) };
    }
}

/// Analyzes a statement, and finds out how many parameters it has and of which types.
///
/// # Safety
/// `statement` was parsed from `text`, and `types` is null.
pub unsafe fn analyze_with_any_parameters(
    statement: *mut pg_sys::RawStmt,
    text: &std::ffi::CStr,
    types: &mut *mut Oid,
    count: &mut c_int,
) -> *mut pg_sys::Query {
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(feature = "pg14")]
        return pg_sys::parse_analyze_varparams(statement, text.as_ptr(), types, count);
        #[cfg(not(feature = "pg14"))]
        return pg_sys::parse_analyze_varparams(statement, text.as_ptr(), types, count, std::ptr::null_mut());
    }
}

/// The conditions that the equivalence classes give for an inner `join` of some relations and one more.
///
/// # Safety
/// All belong to one level that is being planned.
pub unsafe fn implied_equalities(
    root: *mut pg_sys::PlannerInfo,
    outer: pg_sys::Relids,
    inner: *mut pg_sys::RelOptInfo,
    _join: *mut pg_sys::SpecialJoinInfo,
) -> *mut pg_sys::List {
    // SAFETY: as the caller promises.
    unsafe {
        let both = pg_sys::bms_union(outer, (*inner).relids);
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return pg_sys::generate_join_implied_equalities(root, both, outer, inner);
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        return pg_sys::generate_join_implied_equalities(root, both, outer, inner, _join);
    }
}

/// Plans a subquery for all of its rows.
///
/// # Safety
/// `parent` is being planned, and `query` is complete.
pub unsafe fn plan_subquery(parent: *mut pg_sys::PlannerInfo, query: *mut pg_sys::Query) -> *mut pg_sys::PlannerInfo {
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15", feature = "pg16"))]
        return pg_sys::subquery_planner((*parent).glob, query, parent, false, 0.0);
        #[cfg(not(any(feature = "pg14", feature = "pg15", feature = "pg16")))]
        return pg_sys::subquery_planner((*parent).glob, query, parent, false, 0.0, std::ptr::null_mut());
    }
}

/// The macro `make_simple_restrictinfo`.
///
/// # Safety
/// `clause` is a condition of that level.
pub unsafe fn simple_restriction(
    root: *mut pg_sys::PlannerInfo,
    clause: *mut pg_sys::Expr,
) -> *mut pg_sys::RestrictInfo {
    let none = std::ptr::null_mut();
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        return pg_sys::make_restrictinfo(root, clause, true, false, false, 0, none, none, none);
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        return pg_sys::make_restrictinfo(root, clause, true, false, false, false, 0, none, none, none);
    }
}

/// Adds a copy of the entry of a table to a query, with the permissions that it needs in `_source`. From PostgreSQL 16 on
/// those have a list of their own.
///
/// # Safety
/// `entry` is one of `_source`.
pub unsafe fn add_entry(query: &mut pg_sys::Query, entry: &pg_sys::RangeTblEntry, _source: &pg_sys::Query) {
    // SAFETY: as the caller promises.
    unsafe {
        let copy = pg_sys::copyObjectImpl(std::ptr::from_ref(entry).cast()).cast::<pg_sys::RangeTblEntry>();
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        {
            let permissions = pg_sys::getRTEPermissionInfo(_source.rteperminfos, copy);
            query.rteperminfos = pg_sys::lappend(query.rteperminfos, pg_sys::copyObjectImpl(permissions.cast()));
            (*copy).perminfoindex = (*query.rteperminfos).length as pg_sys::Index;
        }
        query.rtable = pg_sys::lappend(query.rtable, copy.cast());
    }
}

/// Makes a column one of the relation with this number, read below all outer joins.
pub fn move_column(column: &mut pg_sys::Var, number: i32) {
    (column.varno, column.varnosyn, column.varattnosyn) = (number as _, number as _, column.varattno);
    #[cfg(not(any(feature = "pg14", feature = "pg15")))]
    {
        column.varnullingrels = std::ptr::null_mut();
    }
}

pub type Mutator = unsafe extern "C-unwind" fn(*mut pg_sys::Node, *mut std::ffi::c_void) -> *mut pg_sys::Node;

/// `expression_tree_mutator`, which is a macro from PostgreSQL 16 on, and whose `mutator` has no stated arguments before.
///
/// # Safety
/// `node` is null or an expression, and `context` is what `mutator` expects.
pub unsafe fn mutate_children(
    node: *mut pg_sys::Node,
    mutator: Mutator,
    context: *mut std::ffi::c_void,
) -> *mut pg_sys::Node {
    // SAFETY: as the caller promises. The server calls `mutator` with those two arguments.
    unsafe {
        #[cfg(any(feature = "pg14", feature = "pg15"))]
        {
            let mutator = std::mem::transmute::<Mutator, unsafe extern "C-unwind" fn() -> *mut pg_sys::Node>(mutator);
            pg_sys::expression_tree_mutator(node, Some(mutator), context)
        }
        #[cfg(not(any(feature = "pg14", feature = "pg15")))]
        pg_sys::expression_tree_mutator_impl(node, Some(mutator), context)
    }
}

/// The flags with which the executor starts a plan that is only explained, and whose parameters have no values. It must
/// then not prune partitions, which would run expressions on those. Before PostgreSQL 16 no flag says so.
///
/// # Safety
/// `_nodes` are all those of a finished plan that will not be run.
pub unsafe fn explain_without_values(_nodes: &[*mut pg_sys::Plan]) -> c_int {
    #[cfg(any(feature = "pg14", feature = "pg15"))]
    {
        for &node in _nodes {
            // SAFETY: the tag says which structure it is.
            unsafe {
                match (*node).type_ {
                    pg_sys::NodeTag::T_Append => {
                        (*node.cast::<pg_sys::Append>()).part_prune_info = std::ptr::null_mut()
                    }
                    pg_sys::NodeTag::T_MergeAppend => {
                        (*node.cast::<pg_sys::MergeAppend>()).part_prune_info = std::ptr::null_mut()
                    }
                    _ => {}
                }
            }
        }
        pg_sys::EXEC_FLAG_EXPLAIN_ONLY as c_int
    }
    #[cfg(not(any(feature = "pg14", feature = "pg15")))]
    {
        (pg_sys::EXEC_FLAG_EXPLAIN_ONLY | pg_sys::EXEC_FLAG_EXPLAIN_GENERIC) as c_int
    }
}
