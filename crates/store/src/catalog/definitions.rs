//! Reads and writes definitions and what is built for them, as the extension's owner.

use super::Catalog;
use crate::kind::Kind;
use crate::request::{Request, Wish};
use crate::target::{Naming, Target};
use pg::shared_files::{self, FileKey};
use pg::spi::{self, Parameter, SpiRow, bytea, text, value};
use pg::table::{Class, Table};
use pg::transaction::attempt;
use pg::{citus, errors::*, locks};
use pgrx::pg_sys::Oid;
use std::collections::HashMap;

pub struct Definition {
    /// The binding's.
    pub id: i64,
    pub kind: Kind,
    /// The table that it names, which may have partitions or children under it.
    pub root: Oid,
    /// Whether that is a table of Citus's. It then has no leaves here, and each of its shards has a like definition.
    pub is_distributed: bool,
    pub target_name: String,
    pub naming: Naming,
    /// The root's columns that it reads; none for a list of all.
    pub columns: Vec<i16>,
    pub request: Request,
    /// Why the last refresh failed, and how many seconds ago.
    pub failure: Option<(String, f64)>,
}

impl Definition {
    /// Its target on the root or on a leaf. It raises an error if that is no longer valid. The current user
    /// must be the root's owner, under [`pg::as_user`].
    pub fn target(&self, table: &Table) -> Target {
        let target = Target::stored(table, &self.target_name, self.naming);
        self.kind.check_target(&target, &self.target_name);
        target
    }

    /// The leaves that it is built for. All under the root are locked in this mode.
    pub fn leaves(&self, root: &Class, lock: i32) -> Vec<Class> {
        let leaves = if self.is_distributed { Vec::new() } else { root.leaves(lock) };
        leaves.into_iter().filter(|leaf| self.kind.is_built_on(leaf)).collect()
    }

    /// It in a message, as in "the summary of author.name".
    pub fn label(&self, root: &Class) -> String {
        match self.kind {
            Kind::Summary => format!("the summary of {}.{}", root.name, self.target_name),
            Kind::Profile => format!("the profile of {}", root.name),
        }
    }
}

/// By the id of each definition: when its last build or refresh ended, and what that did, if it is known.
pub type Refreshes = HashMap<i64, (i64, Option<String>)>;

/// The bytes to store for one leaf.
pub struct Update {
    pub state: Vec<u8>,
    /// `None` keeps what is there.
    pub main: Option<Vec<u8>>,
    pub delta: Option<Option<Vec<u8>>>,
}

impl Catalog {
    pub(super) fn run(&self, sql: &str, parameters: &[Parameter]) -> Vec<SpiRow> {
        pg::as_user(self.owner, || citus::showing_shards(|| spi::run(sql, parameters)))
    }

    /// Makes other changes to the summaries of `root` wait until this transaction ends.
    pub fn lock(&self, root: Oid) {
        locks::lock_exclusively(self.summary, root);
    }

    pub fn synchronize(&self) {
        self.run("SELECT like_stats_catalog.synchronize()", &[]);
        _ = attempt(|| self.remove_dropped_files());
    }

    /// Those of one table, or all, that are to be built. Profiles come last, for they build on the summaries.
    pub fn definitions(&self, root: Option<Oid>) -> Vec<Definition> {
        self.wishes(root).into_iter().filter(|found| found.request.wish != Wish::Declined).collect()
    }

    /// All that users are shown. Those of the shards on a coordinator count as a part of their table's.
    pub fn listed_definitions(&self) -> Vec<Definition> {
        let mut all = self.definitions(None);
        let shards = self.parts_of_others(all.iter().map(|definition| definition.root));
        all.retain(|definition| !shards.contains(&definition.root));
        all
    }

    /// Those of these tables that are shards, on a coordinator, of a table with definitions.
    pub fn parts_of_others(&self, tables: impl Iterator<Item = Oid>) -> Vec<Oid> {
        let shards = citus::coordinators_shards(tables);
        let defined = if shards.is_empty() { Vec::new() } else { self.definitions(None) };
        let is_defined = |whole: Oid| defined.iter().any(|definition| definition.root == whole);
        shards.into_iter().filter(|&(_, whole)| is_defined(whole)).map(|(shard, _)| shard).collect()
    }

    /// Those of [`Self::definitions`], and the ones that are declined; but none of a kind that this library does not know.
    pub fn wishes(&self, root: Option<Oid>) -> Vec<Definition> {
        // Of two that have come to mean the same, the one that has kept its names is first.
        let sql = "
            SELECT id, relid, name, b.is_expression, array_to_string(columns, ' ') AS columns, kind, b.is_list, wish,
                   may_grow, method, error_bound, max_length, epsilon, max_bytes,
                   failure, extract(epoch FROM clock_timestamp() - failed_at) AS seconds_since_failure
            FROM like_stats_catalog.binding b JOIN like_stats_catalog.definition USING (schema_name, table_name, col, kind),
                 LATERAL (SELECT like_stats_catalog.target_name(b)) today (name)
            WHERE ($1 IS NULL OR relid = $1) AND name IS NOT NULL
              AND EXISTS (SELECT FROM pg_class WHERE (oid, reltype) = (relid, b.reltype))
            ORDER BY is_list, schema_name = '', schema_name, table_name, col, kind";
        let definition = |row: SpiRow| {
            let request = Request {
                wish: Wish::named(&row.get::<String>("wish")),
                method: row.get("method"),
                error_bound: row.get("error_bound"),
                max_length: row.get("max_length"),
                epsilon: row.maybe("epsilon"),
                max_bytes: row.get("max_bytes"),
                may_grow: row.is_true("may_grow"),
            };
            Some(Definition {
                id: row.get("id"),
                kind: Kind::named(&row.get::<String>("kind"))?,
                root: row.oid("relid"),
                is_distributed: citus::is_distributed(row.oid("relid")),
                target_name: row.get("name"),
                naming: match (row.is_true("is_list"), row.is_true("is_expression")) {
                    (true, _) => Naming::List,
                    (false, true) => Naming::Expression,
                    (false, false) => Naming::Column,
                },
                columns: row.get::<String>("columns").split(' ').filter_map(|number| number.parse().ok()).collect(),
                request,
                failure: row.maybe("failure").zip(row.maybe("seconds_since_failure")),
            })
        };
        self.run(sql, &[value(root)]).into_iter().filter_map(definition).collect()
    }

    /// Creates a definition, or changes its options.
    pub fn define(&self, kind: Kind, root: &Class, target_name: &str, naming: Naming, request: &Request) -> Definition {
        let Request { wish, method, error_bound, max_length, epsilon, max_bytes, may_grow } = request;
        let sql = "
            WITH changed AS (
                UPDATE like_stats_catalog.definition
                SET (method, error_bound, max_length, epsilon, max_bytes, wish, may_grow) = ($7, $8, $9, $10, $11, $12, $13)
                WHERE (schema_name, table_name, col, kind) = ($1::name, $2::name, $3, $4) RETURNING 1)
            INSERT INTO like_stats_catalog.definition (schema_name, table_name, col, kind, is_expression, is_list,
                                                       method, error_bound, max_length, epsilon, max_bytes, wish, may_grow)
            SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13
            WHERE NOT EXISTS (TABLE changed) ON CONFLICT DO NOTHING";
        let parameters = [
            text(&root.schema()),
            text(&root.name),
            text(target_name),
            text(kind.name()),
            value(naming == Naming::Expression),
            value(naming == Naming::List),
            text(method),
            value(*error_bound),
            value(*max_length),
            value(*epsilon),
            value(*max_bytes),
            text(wish.name()),
            value(*may_grow),
        ];
        self.run(sql, &parameters);
        self.definition(kind, root.oid, target_name, naming).unwrap_or_else(|| {
            let message = format!("could not define a {} of \"{target_name}\" on table \"{}\"", kind.name(), root.name);
            fail(
                ERRCODE_T_R_SERIALIZATION_FAILURE,
                &message,
                "Another transaction has changed the table's summaries.",
                "Try again.",
            )
        })
    }

    /// The definition of this kind on one target of a table, if there is one.
    pub fn definition(&self, kind: Kind, root: Oid, target_name: &str, naming: Naming) -> Option<Definition> {
        let is_wanted =
            |found: &Definition| (found.kind, found.target_name.as_str(), found.naming) == (kind, target_name, naming);
        self.wishes(Some(root)).into_iter().find(is_wanted)
    }

    pub fn forget(&self, definition: &Definition) {
        self.run("SELECT like_stats_catalog.forget(ARRAY[$1])", &[value(definition.id)]);
    }

    /// Removes what was built for a definition, and keeps that. Returns whether there was any.
    pub fn forget_built(&self, definition: &Definition) -> bool {
        !self
            .run("DELETE FROM like_stats_catalog.summary WHERE binding = $1 RETURNING leaf", &[value(definition.id)])
            .is_empty()
    }

    pub fn record_failure(&self, definition: &Definition, failure: Option<&str>) {
        let sql = "UPDATE like_stats_catalog.binding SET (failure, failed_at) = (nullif($2, ''), clock_timestamp())
                   WHERE id IN (SELECT id FROM like_stats_catalog.binding WHERE id = $1 AND (failure IS NOT NULL OR $2 <> '') FOR UPDATE SKIP LOCKED)";
        self.run(sql, &[value(definition.id), text(failure.unwrap_or_default())]);
    }

    /// Looks up again what a definition names, if that has not yet succeeded.
    pub fn resolve(&self, definition: &Definition) {
        self.run(
            "SELECT like_stats_catalog.resolve(b) FROM like_stats_catalog.binding b WHERE id = $1 AND origin IS NULL",
            &[value(definition.id)],
        );
    }

    /// `action` says what was done to the leaf, for [`Self::last_refreshes`].
    pub fn store(&self, definition: &Definition, leaf: &Class, update: Update, action: &str) {
        let sql = if update.main.is_some() {
            "INSERT INTO like_stats_catalog.summary (leaf, binding, leaf_type, built_at, state, main, delta, action)
             VALUES ($1, $2, $3, clock_timestamp(), $4, $5, $6, $8)
             ON CONFLICT (leaf, binding) DO UPDATE
             SET (leaf_type, built_at, state, main, delta, action) = ($3, excluded.built_at, $4, excluded.main, $6, $8)"
        } else {
            "UPDATE like_stats_catalog.summary
             SET (built_at, state, delta, action) = (clock_timestamp(), $4, CASE WHEN $7 THEN $6 ELSE delta END, $8)
             WHERE (leaf, binding) = ($1, $2)"
        };
        let (key, has_delta) = ([value(leaf.oid), value(definition.id), value(leaf.row_type)], update.delta.is_some());
        let bytes = [bytea(Some(update.state)), bytea(update.main), bytea(update.delta.flatten()), value(has_delta)];
        self.run(sql, &key.into_iter().chain(bytes).chain([text(action)]).collect::<Vec<_>>());
        shared_files::remove(FileKey { database: pg::database(), leaf: leaf.oid, binding: definition.id });
        leaf.invalidate();
    }

    pub fn last_refreshes(&self) -> Refreshes {
        let sql = "SELECT DISTINCT ON (id) id, action, (extract(epoch FROM at - '2000-01-01 00:00Z') * 1000000)::bigint AS at
                   FROM (SELECT binding, built_at, action FROM like_stats_catalog.summary
                         UNION ALL SELECT id, failed_at, 'failed' FROM like_stats_catalog.binding WHERE failure IS NOT NULL
                        ) ended (id, at, action)
                   ORDER BY id, action IS NOT DISTINCT FROM 'failed' DESC, ended.at DESC";
        self.run(sql, &[]).iter().map(|row| (row.get("id"), (row.get("at"), row.maybe("action")))).collect()
    }
}
