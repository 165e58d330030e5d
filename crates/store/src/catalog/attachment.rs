//! Whether the pattern operators have our estimators.

use super::Catalog;
use std::fmt::{self, Display};

pub enum Attachment {
    Whole,
    Detached,
    /// This operator has another extension's estimator.
    Partial {
        operator: String,
        estimator: String,
    },
}

impl Catalog {
    pub fn attachment(&self) -> Attachment {
        let sql = "SELECT holder = 'stock' AS is_detached, operator, estimator FROM like_stats_catalog.operator
                   WHERE holder <> 'ours' ORDER BY holder DESC, operator LIMIT 1";
        match self.run(sql, &[]).first() {
            None => Attachment::Whole,
            Some(row) if row.is_true("is_detached") => Attachment::Detached,
            Some(row) => Attachment::Partial { operator: row.get("operator"), estimator: row.get("estimator") },
        }
    }
}

impl Display for Attachment {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Whole => write!(out, "in use"),
            Self::Detached => write!(out, "detached: run attach_like_stats()"),
            Self::Partial { operator, estimator } => {
                write!(out, "in use, but not for operator {operator}, whose estimator is {estimator}")
            }
        }
    }
}
