//! Reads and writes definitions and their summaries, as the extension's owner.

use super::{Catalog, Version};
use crate::pg::spi::{self, Parameter, Row, text, value};
use crate::pg::table::Class;
use crate::pg::transaction::attempt;
use crate::pg::{self, errors::*};
use crate::settings::{GREATEST_SIZE, LEAST_SIZE};
use estimators::{ERROR_BOUNDS, MAX_LENGTHS, Method, Options};
use pgrx::pg_sys::{self, Oid};

const MAX_EPSILON: i32 = 1 << 20;

/// The arguments of `build_like_stats`.
#[derive(Clone)]
pub struct Request {
    pub method: String,
    pub error_bound: f64,
    pub max_length: i32,
    pub epsilon: Option<i32>,
    pub max_bytes: i64,
}

impl Request {
    /// Raises an error if any is out of range.
    pub fn options(&self) -> Options {
        let invalid = |name: &str, value: &dyn std::fmt::Display, hint: String| -> ! {
            fail(ERRCODE_INVALID_PARAMETER_VALUE, &format!("invalid value for {name}: {value}"), &hint)
        };
        let between = |least: &dyn std::fmt::Display, greatest: &dyn std::fmt::Display| {
            format!("Give a value from {least} to {greatest}.")
        };
        let method = match self.method.as_str() {
            "auto" => Method::Auto,
            "learnt" => Method::Learnt,
            "sscard" => Method::Sscard,
            other => invalid("method", &format!("\"{other}\""), "Use 'auto', 'learnt' or 'sscard'.".into()),
        };
        if !ERROR_BOUNDS.contains(&self.error_bound) {
            invalid("error_bound", &self.error_bound, between(ERROR_BOUNDS.start(), ERROR_BOUNDS.end()));
        }
        if !MAX_LENGTHS.contains(&(self.max_length as usize)) {
            invalid("max_length", &self.max_length, between(MAX_LENGTHS.start(), MAX_LENGTHS.end()));
        }
        match self.epsilon {
            Some(epsilon) if method == Method::Learnt => {
                invalid("epsilon", &epsilon, "Method 'learnt' takes no epsilon.".into())
            }
            Some(epsilon) if !(0..=MAX_EPSILON).contains(&epsilon) => {
                invalid("epsilon", &epsilon, between(&0, &MAX_EPSILON))
            }
            _ => {}
        }
        if self.max_bytes > GREATEST_SIZE {
            invalid(
                "max_size",
                &format!("{} bytes", self.max_bytes),
                format!("The greatest is '{}MB'.", GREATEST_SIZE >> 20),
            );
        }
        self.require_room_for(1);
        Options {
            method,
            error_bound: self.error_bound,
            max_length: self.max_length as usize,
            epsilon: self.epsilon.map(i32::unsigned_abs),
            budget: self.max_bytes as usize,
        }
    }

    pub fn require_room_for(&self, tables: usize) {
        let least = LEAST_SIZE * tables as i64;
        if self.max_bytes < least {
            let message = format!(
                "a max_size of {} bytes is too small; the least that works is {}kB",
                self.max_bytes,
                least >> 10
            );
            fail(
                ERRCODE_INVALID_PARAMETER_VALUE,
                &message,
                &format!("Each table or partition needs {}kB.", LEAST_SIZE >> 10),
            );
        }
    }
}

pub struct Definition {
    /// The binding's.
    pub id: i64,
    pub root: Oid,
    pub label: String,
    pub is_expression: bool,
    /// The root's columns that it reads.
    pub columns: Vec<i16>,
    pub request: Request,
    /// Why the last refresh failed, and how many seconds ago.
    pub failure: Option<(String, f64)>,
}

/// The bytes to store for one leaf.
pub struct Update {
    pub state: Vec<u8>,
    /// `None` keeps what is there.
    pub main: Option<Vec<u8>>,
    pub delta: Option<Option<Vec<u8>>>,
}

impl Catalog {
    /// The mode of [`Self::lock`].
    pub const LOCK: i32 = pg_sys::ExclusiveLock as i32;

    fn run(&self, sql: &str, parameters: &[Parameter]) -> Vec<Row> {
        pg::as_user(self.owner, || spi::run(sql, parameters))
    }

    /// Makes other changes to the summaries of `root` wait until this transaction ends.
    pub fn lock(&self, root: Oid) {
        // SAFETY: any pair of OIDs can be locked.
        unsafe { pg_sys::LockDatabaseObject(self.summary, root, 0, Self::LOCK) }
    }

    pub fn synchronize(&self) {
        let synchronize = || self.run("SELECT like_stats_catalog.synchronize()", &[]);
        if self.version == Version::Current {
            synchronize();
        } else if let Err(failure) = attempt(synchronize) {
            // There one bad definition fails it for all.
            let message = format!("pg_like_stats could not follow renames and drops: SQLSTATE {}", failure.sqlstate());
            warn(&message, "Run ALTER EXTENSION pg_like_stats UPDATE.");
        }
    }

    /// Those of one table, or all.
    pub fn definitions(&self, root: Option<Oid>) -> Vec<Definition> {
        let label = if self.version == Version::First { "col" } else { "like_stats_catalog.label(b)" };
        // Of two that have come to mean the same, the one that has kept its names is first.
        let sql = format!(
            "SELECT id, relid, label, b.is_expression, array_to_string(columns, ' '), method, error_bound, max_length, epsilon,
                    max_bytes, failure, extract(epoch FROM clock_timestamp() - failed_at)
             FROM like_stats_catalog.binding b JOIN like_stats_catalog.definition USING (schema_name, table_name, col),
                  LATERAL (SELECT {label}) today (label)
             WHERE ($1 IS NULL OR relid = $1) AND label IS NOT NULL
               AND EXISTS (SELECT FROM pg_class WHERE (oid, reltype) = (relid, b.reltype))
             ORDER BY schema_name = '', schema_name, table_name, col"
        );
        let definition = |row: Row| Definition {
            id: row.get(0),
            root: row.oid(1),
            label: row.get(2),
            is_expression: row.is_true(3),
            columns: row.get::<String>(4).split(' ').filter_map(|number| number.parse().ok()).collect(),
            request: Request {
                method: row.get(5),
                error_bound: row.get(6),
                max_length: row.get(7),
                epsilon: row.maybe(8),
                max_bytes: row.get(9),
            },
            failure: row.maybe(10).zip(row.maybe(11)),
        };
        self.run(&sql, &[value(root)]).into_iter().map(definition).collect()
    }

    /// Creates a definition, or changes its options.
    pub fn define(&self, root: &Class, label: &str, is_expression: bool, request: &Request) -> Definition {
        let Request { method, error_bound, max_length, epsilon, max_bytes } = request;
        let sql = "WITH changed AS (
                       UPDATE like_stats_catalog.definition SET (method, error_bound, max_length, epsilon, max_bytes) = ($5, $6, $7, $8, $9)
                       WHERE (schema_name, table_name, col) = ($1::name, $2::name, $3) RETURNING 1)
                   INSERT INTO like_stats_catalog.definition (schema_name, table_name, col, is_expression, method, error_bound, max_length, epsilon, max_bytes)
                   SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9 WHERE NOT EXISTS (TABLE changed) ON CONFLICT DO NOTHING";
        let names = [text(&root.schema()), text(&root.name), text(label), value(is_expression), text(method)];
        self.run(
            sql,
            &names
                .into_iter()
                .chain([value(*error_bound), value(*max_length), value(*epsilon), value(*max_bytes)])
                .collect::<Vec<_>>(),
        );
        self.definitions(Some(root.oid))
            .into_iter()
            .find(|found| (found.label.as_str(), found.is_expression) == (label, is_expression))
            .unwrap_or_else(|| {
                let message = format!("could not define a summary of \"{label}\" on table \"{}\"", root.name);
                fail(
                    ERRCODE_T_R_SERIALIZATION_FAILURE,
                    &message,
                    "Another transaction has changed the table's summaries. Try again.",
                )
            })
    }

    pub fn forget(&self, definition: &Definition) {
        self.run("SELECT like_stats_catalog.forget(ARRAY[$1])", &[value(definition.id)]);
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

    pub fn store(&self, definition: &Definition, leaf: &Class, update: Update) {
        let sql = if update.main.is_some() {
            "INSERT INTO like_stats_catalog.summary (leaf, binding, leaf_type, built_at, state, main, delta) VALUES ($1, $2, $3, clock_timestamp(), $4, $5, $6)
             ON CONFLICT (leaf, binding) DO UPDATE SET (leaf_type, built_at, state, main, delta) = ($3, excluded.built_at, $4, excluded.main, $6)"
        } else {
            "UPDATE like_stats_catalog.summary SET (built_at, state, delta) = (clock_timestamp(), $4, CASE WHEN $7 THEN $6 ELSE delta END)
             WHERE (leaf, binding) = ($1, $2)"
        };
        let (key, has_delta) = ([value(leaf.oid), value(definition.id), value(leaf.row_type)], update.delta.is_some());
        let bytes = [value(update.state), value(update.main), value(update.delta.flatten()), value(has_delta)];
        self.run(sql, &key.into_iter().chain(bytes).collect::<Vec<_>>());
        leaf.invalidate();
    }

    /// The status to show if an operator does not have our estimator.
    pub fn detachment(&self) -> Option<String> {
        // 0.1.0 may have bound another role's operator into the view, which would run as our owner.
        let foreign_code = "SELECT FROM pg_depend JOIN pg_rewrite r ON (classid, objid) = (r.tableoid, r.oid)
                            WHERE ev_class = 'like_stats_catalog.operator'::regclass AND refclassid IN ('pg_operator'::regclass, 'pg_proc'::regclass)";
        if self.version == Version::First && !self.run(foreign_code, &[]).is_empty() {
            return Some("in use, but unsafe: run ALTER EXTENSION pg_like_stats UPDATE".to_owned());
        }
        let sql = "SELECT holder, operator, estimator FROM like_stats_catalog.operator WHERE holder <> 'ours' ORDER BY holder DESC, operator LIMIT 1";
        self.run(sql, &[]).first().map(|row| match row.get::<String>(0).as_str() {
            "stock" => "detached: run attach_like_stats()".to_owned(),
            _ => format!(
                "in use, but not for operator {}, whose estimator is {}",
                row.get::<String>(1),
                row.get::<String>(2)
            ),
        })
    }
}
