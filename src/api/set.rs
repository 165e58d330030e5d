//! `set_like_stats`.

use super::required;
use pg::encoding::decode;
use pg::out_of_memory::require_room;
use pg::spi::{self, quote_literal};
use pg::{citus, errors::*, names, require_writable, settings};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

/// The function's arguments.
struct Assignment {
    setting: &'static str,
    /// `None` removes the value.
    value: Option<String>,
    /// As SQL. `None` is for all roles.
    role: Option<String>,
    all_databases: bool,
}

impl Assignment {
    /// The server checks the caller's rights, and the value.
    fn store(&self, database: &str) {
        let role = self.role.as_deref().unwrap_or("ALL");
        let scope = if self.all_databases { String::new() } else { format!("IN DATABASE {database}") };
        let action = match &self.value {
            Some(value) => format!("SET {} = {}", self.setting, quote_literal(value)),
            None => format!("RESET {}", self.setting),
        };
        citus::keeping_role_settings(|| spi::run(&format!("ALTER ROLE {role} {scope} {action}"), &[]));
        settings::roles::announce();
    }

    /// Citus would pass the command on by itself, but nothing would tell the workers' open connections.
    fn send_to_workers(&self, schema: &str) {
        let literal = |text: Option<&str>| text.map_or("NULL".to_owned(), quote_literal);
        let [setting, value, role] = [Some(self.setting), self.value.as_deref(), self.role.as_deref()].map(literal);
        let all_databases = self.all_databases;
        let call =
            format!("SELECT {schema}.set_like_stats({setting}::text, {value}::text, {role}::regrole, {all_databases})");
        let workers = citus::workers();
        if workers.is_empty() {
            return;
        }
        let calls: Vec<_> = workers.iter().map(|worker| (worker, call.clone())).collect();
        for (worker, result) in workers.iter().zip(citus::run_on_nodes(&calls)) {
            if let Err(error) = result {
                let message = format!("{} is not changed on {}:{}: {error}", self.setting, worker.host, worker.port);
                warn(&message, "The other nodes have the new value.", "Mend the cause, and run this again.");
            }
        }
    }
}

#[pg_extern(sql = false)]
fn set_like_stats(setting: Option<&[u8]>, value: Option<&[u8]>, role: Option<Oid>, all_databases: Option<bool>) {
    require_room();
    require_writable(c"set_like_stats()");
    let name = decode(required(setting, "setting"));
    let Some(setting) = settings::full_name(&name) else {
        let message = format!("unrecognized setting \"{name}\"");
        fail(
            ERRCODE_UNDEFINED_OBJECT,
            &message,
            "It is not one of pg_like_stats.",
            "Name one such as 'enabled' or 'skip_queries'.",
        )
    };
    let name_of = |role: Oid| {
        let message = format!("role with OID {} does not exist", role.to_u32());
        names::role(role)
            .unwrap_or_else(|| fail(ERRCODE_UNDEFINED_OBJECT, &message, "Nothing was changed.", "Name a role."))
    };
    let (value, role) = (value.map(|value| decode(value).into_owned()), role.map(name_of));
    let assignment = Assignment { setting, value, role, all_databases: required(all_databases, "all_databases") };
    let sql = "SELECT quote_ident(current_database()) AS database, extnamespace::regnamespace AS schema,
                      current_setting('compute_query_id') = 'on' OR query_id <> 0 AS has_query_ids
               FROM pg_extension, pg_stat_activity WHERE extname = 'pg_like_stats' AND pid = pg_backend_pid()";
    let facts = &pg::as_user(pg::current_user(), || spi::run(sql, &[]))[0];
    assignment.store(&facts.get::<String>("database"));
    assignment.send_to_workers(&facts.get::<String>("schema"));
    let has_ids = assignment.value.as_ref().is_some_and(|value| !value.is_empty());
    if setting == "like_stats.skip_queries" && has_ids && !facts.is_true("has_query_ids") {
        warn(
            "no query is skipped yet",
            "The server computes no query ids.",
            "Preload pg_stat_statements, or set compute_query_id = on.",
        );
    }
}
