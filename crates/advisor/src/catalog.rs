//! What the advisor reads of the server's catalogs. Call all of it under [`pg::as_user`].

use super::suggestion::Suggestion;
use pg::spi::{self, value};
use pg::table::Class;
use pg::{names, rights};
use pgrx::pg_sys::{self, Oid};
use store::catalog::{Catalog, definitions::Definition};
use store::records::{Records, sightings::Sighting};

/// The operator classes that are made only for patterns.
const IS_FOR_PATTERNS: &str = "opcname IN ('gin_trgm_ops', 'gist_trgm_ops', 'text_pattern_ops', 'varchar_pattern_ops',
                                           'bpchar_pattern_ops', 'citext_pattern_ops')";

/// A table that has never been analyzed is taken to have rows of this size.
const USUAL_ROW_BYTES: f64 = 150.0;
const MEASURED_ROWS: usize = 1000;

/// How it stands with `pg_trgm`. A schema is as SQL.
pub enum TrigramExtension {
    Installed {
        schema: String,
    },
    Creatable {
        schema: String,
    },
    /// The caller may not create it.
    Forbidden,
    Absent,
}

impl TrigramExtension {
    /// The row that must come before `first`, which needs it.
    pub fn creation(&self, first: &Suggestion) -> Option<Suggestion> {
        let Self::Creatable { schema } = self else { return None };
        Some(Suggestion {
            col: None,
            reason: "A trigram index needs the extension pg_trgm.".to_owned(),
            statement: Some(format!("CREATE EXTENSION IF NOT EXISTS pg_trgm SCHEMA {schema}")),
            ..first.clone()
        })
    }
}

/// What holds for all tables.
pub struct DatabaseFacts {
    /// The role that has asked for advice.
    pub caller: Oid,
    /// That of this extension's functions, as SQL.
    pub schema: String,
    pub trigrams: TrigramExtension,
    pub has_standby: bool,
    pub wishes: Vec<Definition>,
    pub records: Option<Records>,
    pub sightings: Vec<Sighting>,
    /// When advice was first asked for, since the server started.
    pub first_asked: Option<i64>,
}

impl DatabaseFacts {
    pub fn read(catalog: &Catalog, records: Option<Records>) -> Self {
        // A physical standby's sender has no database. Any role sees that much of it.
        let sql = "SELECT own.extnamespace AS own, trigrams.extnamespace AS of_trigrams, available.name IS NOT NULL AS is_available,
                          has_database_privilege(current_database(), 'CREATE') AS may_create,
                          EXISTS (SELECT FROM pg_stat_replication r JOIN pg_stat_activity USING (pid) WHERE datid IS NULL) AS has_standby
                   FROM pg_extension own LEFT JOIN pg_extension trigrams ON trigrams.extname = 'pg_trgm'
                   LEFT JOIN pg_available_extensions available ON name = 'pg_trgm'
                   WHERE own.extname = 'pg_like_stats'";
        let row = &spi::run(sql, &[])[0];
        let schema_in = |column| row.maybe::<u32>(column).and_then(|namespace| names::schema(namespace.into()));
        let schema = schema_in("own").expect("an extension has a schema");
        let trigrams = match schema_in("of_trigrams") {
            Some(schema) => TrigramExtension::Installed { schema },
            None if !row.is_true("is_available") => TrigramExtension::Absent,
            None if row.is_true("may_create") => TrigramExtension::Creatable { schema: schema.clone() },
            None => TrigramExtension::Forbidden,
        };
        Self {
            caller: pg::current_user(),
            schema,
            trigrams,
            has_standby: row.is_true("has_standby"),
            wishes: catalog.wishes(None),
            records,
            sightings: records.map(|records| records.sightings()).unwrap_or_default(),
            // No definition has the id 0.
            first_asked: records.and_then(|records| records.usage(catalog.id(), 0)).map(|usage| usage.since()),
        }
    }
}

/// The table, or the last of those that it is a partition of. `None` if it has gone.
pub fn partition_root(table: Oid) -> Option<Oid> {
    let sql = "SELECT coalesce(pg_partition_root(oid), oid)::oid AS root FROM pg_class WHERE oid = $1";
    spi::run(sql, &[value(table)]).first().map(|row| row.oid("root"))
}

pub fn tables_with_pattern_indexes() -> Vec<Oid> {
    let sql = format!(
        "SELECT DISTINCT coalesce(pg_partition_root(indrelid), indrelid)::oid AS root
         FROM pg_index JOIN pg_opclass class ON class.oid = ANY (indclass::oid[]) WHERE {IS_FOR_PATTERNS}"
    );
    spi::run(&sql, &[]).iter().map(|row| row.oid("root")).collect()
}

/// One key of an index.
#[derive(Clone)]
pub struct IndexKey {
    /// The index's name as it is stored, and as SQL.
    pub name: String,
    pub index_sql: String,
    pub method: Oid,
    pub is_valid: bool,
    /// Whether REINDEX can make it valid, and nobody is building it now.
    pub is_mendable: bool,
    pub is_partial: bool,
    pub is_first: bool,
    /// Whether it is all that there is to an index, which belongs to none of a partitioned table.
    pub is_loose_index: bool,
    pub class_name: String,
    /// The column or expression, as the server writes it.
    pub text: String,
    pub family: Oid,
    pub collation: Oid,
    pub is_for_patterns: bool,
    pub is_of_trigrams: bool,
}

/// Those of a table that is open, but for any that has no collation, and so is not on text.
pub fn index_keys(table: Oid) -> Vec<IndexKey> {
    let sql = format!(
        "SELECT indexrelid, relname, relam, indisvalid, indpred IS NOT NULL AS is_partial, place = 0 AS is_first,
                relkind = 'i' AND NOT indisunique AND NOT indisexclusion
                    AND NOT EXISTS (SELECT FROM pg_stat_progress_create_index WHERE relid = $1) AS is_mendable,
                indnatts = 1 AND NOT indisunique AND NOT relispartition AND indoption[0] = 0 AS is_loose_index, opcname,
                pg_get_indexdef(indexrelid, place + 1, false) AS text, opcfamily, indcollation[place] AS collation,
                {IS_FOR_PATTERNS} AS is_for_patterns, opcname IN ('gin_trgm_ops', 'gist_trgm_ops') AS is_of_trigrams
         FROM pg_index JOIN pg_class index ON index.oid = indexrelid
         CROSS JOIN generate_series(0, indnkeyatts - 1) place JOIN pg_opclass class ON class.oid = indclass[place]
         WHERE indrelid = $1 AND indislive AND indcollation[place] <> 0 ORDER BY relname, place"
    );
    let key = |row: spi::SpiRow| {
        Some(IndexKey {
            name: row.get("relname"),
            index_sql: names::relation(row.oid("indexrelid"))?,
            method: row.oid("relam"),
            is_valid: row.is_true("indisvalid"),
            is_mendable: row.is_true("is_mendable"),
            is_partial: row.is_true("is_partial"),
            is_first: row.is_true("is_first"),
            is_loose_index: row.is_true("is_loose_index"),
            class_name: row.get("opcname"),
            text: row.maybe("text")?,
            family: row.oid("opcfamily"),
            collation: row.oid("collation"),
            is_for_patterns: row.is_true("is_for_patterns"),
            is_of_trigrams: row.is_true("is_of_trigrams"),
        })
    };
    spi::run(&sql, &[value(table)]).into_iter().filter_map(key).collect()
}

/// The first key of each of a table's indexes, as the server writes it.
pub fn first_keys(table: Oid) -> Vec<String> {
    let sql = "SELECT pg_get_indexdef(indexrelid, 1, false) AS text FROM pg_index JOIN pg_class index ON index.oid = indexrelid
               WHERE indrelid = $1 AND pg_indexam_has_property(relam, 'can_order')";
    spi::run(sql, &[value(table)]).iter().filter_map(|row| row.maybe("text")).collect()
}

/// That of all of a table's leaves.
pub struct TableSize {
    pub rows: f64,
    /// With the values that are stored out of line, and without.
    pub bytes: f64,
    pub heap_bytes: f64,
    /// The largest of the current user's own leaves that has no policy. Planning a query of another's would run that role's code.
    largest: Option<Oid>,
}

impl TableSize {
    pub fn of(leaves: &[Class]) -> Self {
        let sql = "SELECT pg_relation_size(oid) AS heap_bytes, coalesce(pg_table_size(oid), 0) AS bytes FROM pg_class WHERE oid = $1";
        let (mut all, mut most_bytes) = (Self { rows: 0.0, bytes: 0.0, heap_bytes: 0.0, largest: None }, 0.0);
        for leaf in leaves {
            let Some(row) = spi::run(sql, &[value(leaf.oid)]).pop() else { continue };
            let heap_bytes: f64 = row.get("heap_bytes");
            let is_counted = leaf.tuples > 0.0 && leaf.pages > 0;
            let row_bytes = if is_counted {
                f64::from(leaf.pages) * f64::from(pg_sys::BLCKSZ) / f64::from(leaf.tuples)
            } else {
                USUAL_ROW_BYTES
            };
            all.rows += if leaf.is_foreign() { f64::from(leaf.tuples).max(0.0) } else { heap_bytes / row_bytes };
            (all.bytes, all.heap_bytes) = (all.bytes + row.get::<f64>("bytes"), all.heap_bytes + heap_bytes);
            if heap_bytes > most_bytes
                && leaf.owner == pg::current_user()
                && rights::may_select_table(leaf.oid, leaf.owner)
                && !leaf.filters_rows_for(leaf.owner)
            {
                (all.largest, most_bytes) = (Some(leaf.oid), heap_bytes);
            }
        }
        all
    }

    /// The mean bytes that a column of `table` takes in its first rows. No value is fetched from out of line.
    pub fn width(&self, table: Oid, number: i16) -> Option<f64> {
        let (column, leaf) =
            (spi::quote_identifier(&names::live_column(table, number)?), names::relation(self.largest?)?);
        let sql = format!(
            "SELECT avg(coalesce(bytes, 0)) AS width FROM (SELECT pg_column_size({column}) AS bytes FROM ONLY {leaf} LIMIT {MEASURED_ROWS}) first"
        );
        spi::run(&sql, &[]).first()?.maybe("width")
    }
}

/// Whether any value of a table is too long to lie in its row, where it may take about 2 kB.
pub fn has_long_values(table: Oid) -> bool {
    let sql = "SELECT FROM pg_class WHERE oid = $1 AND pg_relation_size(reltoastrelid) > 0";
    !spi::run(sql, &[value(table)]).is_empty()
}

/// Whether `role` owns a schema in which another role has a table.
pub fn controls_names_of_others_tables(role: Oid) -> bool {
    let sql = "SELECT FROM pg_namespace n JOIN pg_class ON relnamespace = n.oid
               WHERE pg_has_role($1, nspowner, 'MEMBER') AND relkind IN ('r', 'm', 'p', 'f')
                 AND NOT pg_has_role($1, relowner, 'MEMBER') LIMIT 1";
    !spi::run(sql, &[value(role)]).is_empty()
}
