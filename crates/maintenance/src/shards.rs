//! Sends orders to the shards of a table that Citus distributes.
//!
//! The coordinator keeps the table's definitions, and builds nothing. Each shard gets a like definition on its own node,
//! and is then a table like any other there: that node builds its statistics, plans with them and refreshes them. The
//! function `serve_shard` carries an [`ShardOrder`] out. It runs as the role that has sent it, and in another transaction.

use estimators::envelope;
use pg::citus::{self, CitusNode, Placement};
use pg::errors::*;
use pg::settings::LEAST_SIZE;
use pg::table::{Class, NO_LOCK, Table};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use store::catalog::{Catalog, LIBRARY_VERSION, definitions::Definition};
use store::kind::Kind;
use store::request::{Request, Wish};
use store::target::Naming;

/// What tells a definition from the others of its table.
#[derive(Clone, Serialize, Deserialize)]
pub struct Name {
    pub kind: Kind,
    pub target: String,
    pub naming: Naming,
}

impl Name {
    pub fn of(definition: &Definition) -> Self {
        Self { kind: definition.kind, target: definition.target_name.clone(), naming: definition.naming }
    }
}

/// How much of a shard a refresh is to read. These are those of [`super::refresh::Scope`].
#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Extent {
    Force,
    Changed,
    Drifted,
    /// Nothing. The node's own background refresh will build what is missing.
    DefineOnly,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Task {
    /// Gives the shard these definitions, and refreshes the last. The reply is the most that was done, if anything.
    Refresh(Vec<(Name, Request)>, Extent),
    /// Drops these definitions, or all.
    Drop(Option<Vec<Name>>),
    /// Asks whether the shard has the definition.
    Has(Name),
    Status(Name),
    Activity(Name),
    /// Asks what a profile holds.
    Contents(Name),
    /// The arguments of `like_estimate`.
    Estimate {
        col: String,
        pattern: String,
        operator: String,
    },
}

#[derive(Serialize, Deserialize)]
pub struct ShardOrder {
    pub schema: String,
    pub shard: String,
    pub task: Task,
}

/// An error on a node, or on the way to it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Refusal {
    pub code: i32,
    pub message: String,
}

/// It carries the library's version, for nothing else about it stays the same between releases.
pub fn to_text(message: &impl Serialize) -> String {
    let digits = envelope::encode(message).into_iter().map(|byte| format!("{byte:02x}"));
    format!("{LIBRARY_VERSION}:{}", digits.collect::<String>())
}

pub fn from_text<T: DeserializeOwned>(text: &str) -> Option<T> {
    let digits = text.strip_prefix(LIBRARY_VERSION)?.strip_prefix(':')?.as_bytes();
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    envelope::decode(&digits.chunks(2).map(byte).collect::<Option<Vec<_>>>()?).ok()
}

pub struct Reply<T> {
    pub placement: Placement,
    /// Whether an earlier one is of the same shard.
    pub is_copy: bool,
    pub result: Result<T, Refusal>,
}

impl<T> Reply<T> {
    /// What went wrong, and where.
    pub fn complaint(&self, refusal: &Refusal) -> String {
        let Placement { name, node: CitusNode { host, port }, .. } = &self.placement;
        format!("shard \"{name}\" on {host}:{port}: {}", refusal.message)
    }
}

/// Has each copy of each shard do the task that `make` gives for the number of shards. All nodes work at once.
/// It gives `None` if the table is locked or gone.
pub fn ask<T: DeserializeOwned>(root: &Class, make: impl FnOnce(usize) -> Task) -> Option<Vec<Reply<T>>> {
    let (placements, schema) = Table::briefly(root.oid).map(|table| (citus::placements(&table), root.schema()))?;
    let task = make(placements.chunk_by(|a, b| a.shard == b.shard).count());
    let mut nodes: Vec<&CitusNode> = Vec::new();
    for placement in &placements {
        if !nodes.contains(&&placement.node) {
            nodes.push(&placement.node);
        }
    }
    let query = |node: &CitusNode| {
        let order = |placement: &Placement| {
            to_text(&ShardOrder { schema: schema.clone(), shard: placement.name.clone(), task: task.clone() })
        };
        let orders: Vec<_> = placements.iter().filter(|placement| placement.node == *node).map(order).collect();
        // An order has only digits, letters, dots and a colon.
        format!(
            "SELECT pg_catalog.string_agg(like_stats_catalog.serve_shard(own), ' ' ORDER BY place)
             FROM pg_catalog.unnest('{{{}}}'::pg_catalog.text[]) WITH ORDINALITY orders (own, place)",
            orders.join(",")
        )
    };
    let queries: Vec<_> = nodes.iter().map(|&node| (node, query(node))).collect();
    let answers = if queries.is_empty() { Vec::new() } else { citus::run_on_nodes(&queries) };
    let mut texts: Vec<_> = answers.iter().map(|answer| answer.as_ref().map(|all| all.split(' '))).collect();
    let mut result = |placement: &Placement| {
        let refusal = |message: &str| Refusal { code: ERRCODE_CONNECTION_FAILURE as i32, message: message.to_owned() };
        let place = nodes.iter().position(|&node| *node == placement.node).expect("each node was listed");
        let text = texts[place].as_mut().map_err(|error| refusal(error.trim_start_matches("ERROR:").trim()))?.next();
        text.and_then(from_text).unwrap_or_else(|| Err(refusal("the node has another version of pg_like_stats")))
    };
    let (results, mut last): (Vec<_>, _) = (placements.iter().map(&mut result).collect(), None);
    let reply = |(placement, result): (Placement, _)| Reply {
        is_copy: last.replace(placement.shard) == Some(placement.shard),
        placement,
        result,
    };
    Some(placements.into_iter().zip(results).map(reply).collect())
}

/// [`ask`], which waits for the table and raises an error if any shard fails. The others have done the task all the same.
pub fn command<T: DeserializeOwned>(root: &Class, make: impl FnOnce(usize) -> Task) -> Vec<Reply<T>> {
    let replies = Table::when_free(root.oid).and_then(|_locked| ask(root, make)).unwrap_or_default();
    if let Some((reply, refusal)) = replies.iter().find_map(|reply| Some((reply, reply.result.as_ref().err()?))) {
        let failed = replies.iter().filter(|reply| reply.result.is_err()).count();
        fail(
            refusal.code.into(),
            &reply.complaint(refusal),
            &format!(
                "It failed on {failed} of {} shards of table \"{}\". Whatever the others have changed stays.",
                replies.len(),
                root.name
            ),
            "Mend the cause, and run this again.",
        );
    }
    replies
}

/// Whether other connections would wait for this transaction, or miss what it has done to the table.
pub fn are_out_of_reach(root: &Class) -> bool {
    let is_being_changed = |class: &Class| Table::briefly(class.oid).is_some_and(|table| table.is_being_changed());
    is_being_changed(root) || root.leaves(NO_LOCK).iter().any(is_being_changed)
}

/// Raises an error for a distributed table on any node but the coordinator, which alone has its definitions.
pub fn require_coordinator(root: &Class) {
    if citus::is_distributed(root.oid) && !citus::is_coordinator() {
        let message = format!("the statistics of distributed table \"{}\" cannot be changed on this node", root.name);
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, &message, "It is not Citus's coordinator.", "Run this on the coordinator.");
    }
}

/// Gives each shard the definition with its share of the budget, and refreshes it. Returns what each has done.
pub fn refresh<T: DeserializeOwned>(
    catalog: &Catalog,
    definition: &Definition,
    root: &Class,
    extent: Extent,
) -> Vec<T> {
    // Anything here was built before Citus took the rows.
    if catalog.forget_built(definition) {
        root.leaves(NO_LOCK).iter().for_each(Class::invalidate);
    }
    if are_out_of_reach(root) {
        let detail = "This transaction has created or altered the table, and other connections build on its shards.";
        let message = format!("{} is defined, but its shards are left for the next refresh", definition.label(root));
        notice(&message, Some((detail, "Commit, and then run refresh_like_stats().")));
        return Vec::new();
    }
    // A shard that has been moved must not get by itself what its table has declined.
    let declined = catalog.wishes(Some(root.oid)).into_iter().filter(|wish| wish.request.wish == Wish::Declined);
    let mut wishes: Vec<_> =
        declined.filter(|wish| wish.id != definition.id).map(|wish| (Name::of(&wish), wish.request)).collect();
    let task = |shards: usize| {
        let request = &definition.request;
        let share = || (request.budget(shards) / shards.max(1) as i64).max(LEAST_SIZE);
        let max_bytes = if request.wish == Wish::Declined { request.max_bytes } else { share() };
        wishes.push((Name::of(definition), Request { max_bytes, ..definition.request.clone() }));
        Task::Refresh(wishes, extent)
    };
    command(root, task).into_iter().filter_map(|reply| reply.result.ok()).collect()
}

/// Raises an error if the shards [`are_out_of_reach`]. `verb` says what cannot be done with their statistics.
pub fn require_in_reach(root: &Class, verb: &str) {
    if are_out_of_reach(root) {
        fail(
            ERRCODE_ACTIVE_SQL_TRANSACTION,
            &format!("cannot {verb} the statistics of distributed table \"{}\" in this transaction", root.name),
            "It has created, altered or locked the table, and its shards are reached through other connections.",
            "Do this before any other change to the table, or after committing.",
        );
    }
}

/// Drops some of the definitions of each shard, or all.
pub fn drop(root: &Class, names: Option<Vec<Name>>) {
    require_in_reach(root, "drop");
    command::<()>(root, |_| Task::Drop(names));
}
