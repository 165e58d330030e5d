//! What we need to know of Citus, which spreads a table's rows over *shards* on several servers, its *nodes*.
//!
//! The table itself is then empty. On its node a shard is an ordinary table, which Citus hides from `pg_class`.

use super::lookup::{ScanKey, lookup};
use super::spi::{self, text, value};
use super::table::{Class, Table};
use super::{functions, out_of_memory};
use pgrx::pg_sys::{self, Oid};
use std::ffi::{CStr, c_void};
use std::ptr;
use std::sync::LazyLock;

/// With this off, queries on `pg_class` see shards.
const HIDING: &CStr = c"citus.override_table_visibility";

/// The catalog of its tables, if this database has Citus.
fn catalog() -> Option<Class> {
    Class::named(pg_sys::PG_CATALOG_NAMESPACE.into(), c"pg_dist_partition")
}

/// Whether Citus keeps the table's rows in shards, as it does for a reference table too. It waits for no lock.
pub fn is_distributed(table: Oid) -> bool {
    let (mut is_listed, Some(catalog)) = (false, catalog().and_then(|class| Table::briefly(class.oid))) else {
        return false;
    };
    let index = catalog.class.neighbour(c"pg_dist_partition_logical_relid_index");
    let index = index.and_then(|index| Table::briefly(index.oid));
    _ = lookup(&catalog, index.as_ref(), (c"logicalrelid", ScanKey::Table(table)), |_| {
        is_listed = true;
        Ok(())
    });
    is_listed
}

/// Whether the current transaction spans several nodes. Citus then repeats each subtransaction on the others. That
/// fails the statement if it is in the middle of sending them rows, as for `INSERT ... SELECT`, `COPY` or a subquery.
pub fn is_in_distributed_transaction() -> bool {
    // SAFETY: it gives null for a setting that no library has defined. Citus can only be loaded at the server's start.
    static IS_LOADED: LazyLock<bool> =
        LazyLock::new(|| !unsafe { pg_sys::GetConfigOption(c"citus.version".as_ptr(), true, false) }.is_null());
    if !*IS_LOADED {
        return false;
    }
    // SAFETY: it takes no argument and returns a row. The row's field is NULL outside such a transaction.
    let has_begun = |function: Oid| unsafe {
        let (row, mut is_null) = (pg_sys::OidFunctionCall0Coll(function, Oid::INVALID), true);
        pg_sys::GetAttributeByName(row.cast_mut_ptr(), c"transaction_stamp".as_ptr(), &mut is_null);
        !is_null
    };
    // Between an update of Citus's library and that of its SQL objects, the function would raise an error.
    let unchecked = [(c"citus.enable_version_checks", c"off")];
    let function = functions::in_pg_catalog(c"get_current_transaction_id");
    function.is_some_and(|function| super::with_settings(&unchecked, || has_begun(function)))
}

/// Whether a query that is planned now may have been called for by one whose rows Citus is sending.
pub fn may_be_sending_rows() -> bool {
    is_in_function() && is_in_distributed_transaction()
}

/// A function that runs a query adds an error context. A client's statement has at most the one for its parameters.
fn is_in_function() -> bool {
    unsafe extern "C-unwind" {
        fn ParamsErrorCallback(argument: *mut c_void);
    }
    let of_parameters = ParamsErrorCallback as unsafe extern "C-unwind" fn(*mut c_void);
    // SAFETY: the stack's entries are live.
    let Some(innermost) = (unsafe { pg_sys::error_context_stack.as_ref() }) else { return false };
    let is_ours = ptr::eq(innermost, &raw const out_of_memory::CALLBACK);
    !is_ours && innermost.callback.is_some_and(|callback| !ptr::fn_addr_eq(callback, of_parameters))
}

/// Has each `SET LOCAL` of this subtransaction made on the other nodes too.
pub fn pass_on_local_settings() {
    if catalog().is_some() {
        super::set(c"citus.propagate_set_commands", c"local", pg_sys::GucAction::GUC_ACTION_LOCAL);
    }
}

/// Runs `work`, whose `ALTER ROLE ... SET` stays on this node.
pub fn keeping_role_settings<T>(work: impl FnOnce() -> T) -> T {
    let own = [(c"citus.enable_alter_role_set_propagation", c"off")];
    if catalog().is_some() { super::with_settings(&own, work) } else { work() }
}

/// The other nodes, if this is the coordinator of a database that has Citus.
pub fn workers() -> Vec<CitusNode> {
    if catalog().is_none() || !is_coordinator() {
        return Vec::new();
    }
    let sql = "SELECT nodename, nodeport FROM pg_dist_node WHERE groupid <> 0 AND isactive AND noderole = 'primary' ORDER BY nodeid";
    run(sql, &[]).iter().map(|row| CitusNode { host: row.get("nodename"), port: row.get("nodeport") }).collect()
}

/// Runs `work`, whose queries see shards.
pub fn showing_shards<T>(work: impl FnOnce() -> T) -> T {
    if catalog().is_some() { super::with_settings(&[(HIDING, c"off")], work) } else { work() }
}

fn run(sql: &str, parameters: &[spi::Parameter]) -> Vec<spi::SpiRow> {
    super::as_user(super::current_user(), || spi::run(sql, parameters))
}

/// Whether this server is the one to which applications send their DDL. The database must have Citus.
pub fn is_coordinator() -> bool {
    !run("SELECT FROM pg_dist_local_group WHERE groupid = 0", &[]).is_empty()
}

/// Those of `tables` that are shards on the coordinator, which may hold some too. Each comes with its distributed table.
pub fn coordinators_shards(tables: impl Iterator<Item = Oid>) -> Vec<(Oid, Oid)> {
    if catalog().is_none() || !is_coordinator() {
        return Vec::new();
    }
    let list: Vec<_> = tables.map(|table| table.to_u32().to_string()).collect();
    let sql = r#"SELECT oid, logicalrelid::oid AS whole FROM unnest(string_to_array($1, ' ')::oid[]) oid
                 JOIN pg_dist_shard ON shardid::text = substring(oid::regclass::text FROM '_([0-9]+)"?$')
                 WHERE relation_is_a_known_shard(oid)"#;
    run(sql, &[text(&list.join(" "))]).iter().map(|row| (row.oid("oid"), row.oid("whole"))).collect()
}

#[derive(Clone, PartialEq)]
pub struct CitusNode {
    pub host: String,
    pub port: i32,
}

/// One copy of a shard. A reference table has one shard, with a copy on each node.
pub struct Placement {
    pub shard: i64,
    /// That of its table on the node, which is in a schema of the same name as the distributed table's.
    pub name: String,
    pub node: CitusNode,
}

/// Those of a distributed table, in the order of their shards.
pub fn placements(table: &Table) -> Vec<Placement> {
    let sql = "SELECT shardid, parts[cardinality(parts)] AS name, nodename, nodeport
               FROM pg_dist_shard JOIN pg_dist_placement USING (shardid) JOIN pg_dist_node USING (groupid),
                    parse_ident(shard_name(logicalrelid, shardid)) parts
               WHERE logicalrelid = $1::regclass AND shardstate = 1 AND isactive AND noderole = 'primary'
               ORDER BY shardid, groupid";
    let placement = |row: spi::SpiRow| Placement {
        shard: row.get("shardid"),
        name: row.get("name"),
        node: CitusNode { host: row.get("nodename"), port: row.get("nodeport") },
    };
    run(sql, &[value(table.class.oid)]).into_iter().map(placement).collect()
}

/// Runs a query of one value on each node at once, as the current user and in a transaction of its own. Gives each
/// value, or the first line of an error.
pub fn run_on_nodes(queries: &[(&CitusNode, String)]) -> Vec<Result<String, String>> {
    let list = |first: usize| (0..queries.len()).map(|place| format!("${}", 3 * place + first)).collect::<Vec<_>>();
    let [hosts, ports, texts] = [1, 2, 3].map(|first| list(first).join(", "));
    let sql = format!(
        "SELECT success, result FROM master_run_on_worker(ARRAY[{hosts}]::text[], ARRAY[{ports}]::int[], ARRAY[{texts}]::text[], true)
         WITH ORDINALITY ORDER BY ordinality"
    );
    let parameters = queries.iter().flat_map(|(node, query)| [text(&node.host), value(node.port), text(query)]);
    let outcome =
        |row: spi::SpiRow| if row.is_true("success") { Ok(row.get("result")) } else { Err(row.get("result")) };
    run(&sql, &parameters.collect::<Vec<_>>()).into_iter().map(outcome).collect()
}
