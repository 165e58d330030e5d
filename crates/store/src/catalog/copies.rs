//! Keeps the shared files in step with the catalog.

use super::Catalog;
use pg::shared_files::{self, FileKey};
use pg::spi::text;

impl Catalog {
    /// Removes the files of what is no longer stored. Dropping a table or a database cannot, for that does not load the
    /// library.
    pub fn remove_dropped_files(&self) {
        let keys = shared_files::keys();
        if keys.is_empty() {
            return;
        }
        let sql = "
            SELECT place
            FROM unnest($1::oid[], $2::oid[], $3::bigint[]) WITH ORDINALITY AS file (database, leaf, binding, place)
            LEFT JOIN pg_database ON oid = database
            WHERE datname IS NULL
               OR datname = current_database()
                  AND NOT EXISTS (SELECT FROM like_stats_catalog.summary s
                                  WHERE (s.leaf, s.binding) = (file.leaf, file.binding))";
        let list = |item: fn(&FileKey) -> i64| {
            let items: Vec<_> = keys.iter().map(|key| item(key).to_string()).collect();
            text(&format!("{{{}}}", items.join(",")))
        };
        let lists =
            [list(|key| key.database.to_u32().into()), list(|key| key.leaf.to_u32().into()), list(|key| key.binding)];
        for row in self.run(sql, &lists) {
            shared_files::remove(keys[row.get::<usize>("place") - 1]);
        }
    }
}
