//! `serve_shard`, which carries out an order from Citus's coordinator on one shard.
//!
//! Any role may call it, with any text. So each task takes the rights that the function for users would.

use super::activity::Activity;
use super::{estimate, profile};
use maintenance::leaf::Action;
use maintenance::refresh::{self, Scope};
use maintenance::shards::{Extent, Name, Refusal, ShardOrder, Task, from_text, to_text};
use maintenance::status::{ShardStatus, Status, reason_for};
use maintenance::{builders, define, profiles};
use pg::encoding::{c_string, decode, is_valid};
use pg::out_of_memory::require_room;
use pg::table::{Class, READ_LOCK, Table};
use pg::transaction::attempt;
use pg::{errors::*, require_writable, worker};
use pgrx::prelude::*;
use serde::Serialize;
use store::access;
use store::catalog::{Catalog, definitions::Definition};
use store::freshness::gauge;
use store::kind::Kind;
use store::request::{Request, Wish};
use store::target::Naming;

fn find(catalog: &Catalog, shard: &Class, name: &Name) -> Option<Definition> {
    catalog.definition(name.kind, shard.oid, &name.target, name.naming)
}

fn not_understood() -> ! {
    let detail = "It is damaged, or comes from another version of pg_like_stats.";
    fail(
        ERRCODE_INVALID_PARAMETER_VALUE,
        "invalid order for a shard",
        detail,
        "Install the same version on every node.",
    )
}

/// Gives a shard whose statistics are locked the definition. Also returns whether what it has built is of no use for that.
fn impose(catalog: &Catalog, shard: &Class, name: &Name, request: &Request) -> (Definition, bool) {
    let old = find(catalog, shard, name);
    let is_alike = |old: &Definition| Request { max_bytes: request.max_bytes, ..old.request.clone() } == *request;
    let is_outdated = !old.as_ref().is_some_and(is_alike);
    if let Some(old) = old.filter(|old| old.request == *request || (!is_outdated && !access::is_owner(shard))) {
        return (old, false);
    }
    access::require_owner(shard);
    let is_well_named = (name.kind == Kind::Profile) == (name.naming == Naming::List) && is_valid(&name.target);
    if !is_well_named || !is_valid(&request.method) {
        not_understood();
    }
    builders::check_request(name.kind, request);
    request.budget(1);
    let new = match name.kind {
        Kind::Summary => catalog.define(Kind::Summary, shard, &name.target, name.naming, request),
        Kind::Profile => profiles::replace(catalog, shard, &name.target, request),
    };
    (new, is_outdated)
}

fn refresh(shard: &Class, wishes: &[(Name, Request)], extent: Extent) -> Option<Action> {
    require_writable(c"refresh_like_stats()");
    if let Extent::DefineOnly = extent {
        // The coordinator's background worker has a lock meanwhile.
        pg::set(c"lock_timeout", c"100ms", pg_sys::GucAction::GUC_ACTION_LOCAL);
    }
    let (catalog, table) = (Catalog::get(), define::open(shard.oid, access::require_may_refresh));
    let shard = &table.class;
    define::lock(&catalog, shard);
    let imposed: Vec<_> = wishes.iter().map(|(name, request)| impose(&catalog, shard, name, request)).collect();
    let (definition, is_outdated) = imposed.last().filter(|last| last.0.request.wish != Wish::Declined)?;
    worker::announce_database();
    let scope = match extent {
        Extent::DefineOnly => {
            _ = is_outdated.then(|| catalog.forget_built(definition));
            shard.leaves(READ_LOCK).iter().for_each(Class::invalidate);
            return None;
        }
        Extent::Changed if !is_outdated => Scope::Changed(shard.oid),
        Extent::Drifted if !is_outdated => Scope::Drifted,
        Extent::Force | Extent::Changed | Extent::Drifted => Scope::Force(shard.oid),
    };
    // After an error the shard keeps its old definition too.
    attempt(|| refresh::refresh(&catalog, definition, scope, READ_LOCK)).unwrap_or_else(|failure| {
        fail(failure.code, &reason_for(failure, definition, shard), "What was built before stays.", "Mend the cause.")
    })
}

fn drop(shard: &Class, names: Option<Vec<Name>>) {
    require_writable(c"drop_like_stats()");
    let is_named =
        |definition: &Definition, name: &Name| (definition.kind, &definition.target_name) == (name.kind, &name.target);
    let choose = |names: Vec<Name>| {
        move |_: &Table, all: &mut Vec<Definition>| {
            all.retain(|definition| names.iter().any(|name| is_named(definition, name)))
        }
    };
    define::drop(shard.oid, names.map(choose));
}

fn reply(value: impl Serialize) -> String {
    to_text(&Ok::<_, Refusal>(value))
}

fn serve(ShardOrder { schema, shard, task }: ShardOrder) -> String {
    let shard = Class::in_schema(&c_string(&schema), &c_string(&shard)).unwrap_or_else(|| {
        let message = "it is not there; it may just have been moved, or renamed by a transaction that is still open";
        fail(ERRCODE_UNDEFINED_TABLE, message, "Nothing was done to it.", "Try again.")
    });
    // Its orders would go round for ever.
    if pg::citus::is_distributed(shard.oid) {
        not_understood();
    }
    let catalog = Catalog::get();
    let found = |name: &Name| find(&catalog, &shard, name);
    let is_readable = |definition: &Definition| Status::of(definition, &shard).guarantee().is_some();
    match task {
        Task::Refresh(wishes, extent) => reply(refresh(&shard, &wishes, extent)),
        Task::Drop(names) => {
            drop(&shard, names);
            reply(())
        }
        Task::Has(name) => reply(found(&name).is_some()),
        Task::Status(name) => reply(ShardStatus::from(
            found(&name).map_or_else(Status::not_built, |definition| Status::of(&definition, &shard)),
        )),
        Task::Activity(name) => reply(match found(&name) {
            Some(own) => Activity::of(&own, &shard, &catalog.last_refreshes()),
            None => Some(Activity::lacking("not built", Some(true))),
        }),
        Task::Contents(name) => reply(
            found(&name)
                .filter(is_readable)
                .map(|definition| profile::contents(&definition, &shard))
                .unwrap_or_default(),
        ),
        Task::Estimate { col, pattern, operator } => reply(estimate::estimate(shard.oid, &col, &pattern, &operator)),
    }
}

#[pg_extern(sql = false)]
fn serve_shard(order: &[u8]) -> String {
    require_room();
    gauge::expire_all();
    let order = from_text(&decode(order)).unwrap_or_else(|| not_understood());
    attempt(|| serve(order)).unwrap_or_else(|failure| {
        to_text(&Err::<(), _>(Refusal { code: failure.code as i32, message: failure.message }))
    })
}
