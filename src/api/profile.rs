//! `build_like_profile`, `drop_like_profile` and the rows of the view `like_profiles`.

use super::view::{changed, describe};
use super::{required, sized};
use maintenance::profiles;
use maintenance::shards::{self, Name, Task};
use maintenance::status::Status;
use pg::encoding::{decode, encode};
use pg::out_of_memory::require_room;
use pg::table::{Class, NO_LOCK, column_name, column_number};
use pg::{errors::*, require_writable};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use std::collections::{BTreeMap, BTreeSet};
use store::cache;
use store::catalog::{Catalog, definitions::Definition};
use store::freshness::gauge;
use store::kind::Kind;

#[pg_extern(sql = false)]
fn build_like_profile<'a>(
    relation: Option<Oid>,
    columns: Option<Array<'a, &'a [u8]>>,
    max_size: Option<&[u8]>,
) -> Vec<u8> {
    require_room();
    require_writable(c"build_like_profile()");
    let name = |name: Option<&[u8]>| decode(required(name, "a name in columns")).into_owned();
    let columns: Option<Vec<_>> = columns.map(|columns| columns.iter().map(name).collect());
    if columns.as_ref().is_some_and(Vec::is_empty) {
        let hint = "Name some columns, or give NULL to have them chosen.";
        fail(ERRCODE_INVALID_PARAMETER_VALUE, "invalid value for columns: {}", "A profile needs a column.", hint);
    }
    let request = sized(max_size);
    encode(&profiles::build(required(relation, "relation"), columns.as_deref(), &request))
}

#[pg_extern(sql = false)]
fn drop_like_profile(relation: Option<Oid>) {
    require_room();
    require_writable(c"drop_like_profile()");
    profiles::decline(required(relation, "relation"));
}

/// The names of the columns that any leaf's profile has, and the sampled rows of them all.
pub type ProfileContents = (BTreeSet<String>, i64);

pub fn contents(definition: &Definition, root: &Class) -> ProfileContents {
    let (mut names, mut rows) = ProfileContents::default();
    if definition.is_distributed {
        for reply in shards::ask::<ProfileContents>(root, |_| Task::Contents(Name::of(definition))).unwrap_or_default()
        {
            let (own_names, own_rows) = reply.result.unwrap_or_default();
            names.extend(own_names);
            rows += if reply.is_copy { 0 } else { own_rows };
        }
    }
    for leaf in definition.leaves(root, NO_LOCK) {
        let Some(usable) = cache::of(leaf.oid).and_then(|leaf| leaf.usable(definition.id)) else { continue };
        let found = usable.table_profile();
        rows += i64::from(found.profile().sampled_rows);
        names.extend(found.columns().filter_map(|(_, column)| column_name(leaf.oid, column.number)));
    }
    (names, rows)
}

/// Those of the names that the table has, in its order.
fn in_order(names: BTreeSet<String>, table: Oid) -> Vec<Vec<u8>> {
    let numbered = names.iter().filter_map(|name| Some((column_number(table, name)?, encode(name))));
    numbered.collect::<BTreeMap<_, _>>().into_values().collect()
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn report_profiles() -> TableIterator<
    'static,
    (
        name!(relation, Oid),
        // In SQL these are bytea too, for an array carries the type of its elements.
        name!(columns, Option<Vec<Vec<u8>>>),
        name!(row_count, Option<i64>),
        name!(sampled_rows, Option<i64>),
        name!(size_bytes, Option<i64>),
        name!(built_at, Option<i64>),
        name!(changed, Option<f64>),
        name!(status, Vec<u8>),
    ),
> {
    require_room();
    gauge::expire_all();
    let catalog = Catalog::get();
    let attachment = catalog.attachment();
    let row = |definition: Definition| {
        let root = Class::of(definition.root)?;
        let status = Status::of(&definition, &root);
        let (columns, sampled_rows) = status.guarantee().map(|_| contents(&definition, &root)).unzip();
        Some((
            definition.root,
            columns.map(|names| in_order(names, root.oid)),
            sampled_rows.map(|_| status.rows as i64),
            sampled_rows,
            status.built_at.map(|_| status.bytes as i64),
            status.built_at,
            changed(&status),
            encode(&describe(&status, &definition, &root, &attachment)),
        ))
    };
    let profiles = catalog.listed_definitions().into_iter().filter(|definition| definition.kind == Kind::Profile);
    TableIterator::new(profiles.filter_map(row).collect::<Vec<_>>())
}
