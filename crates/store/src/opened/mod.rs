//! Stored bytes, opened in place and ready to answer.

mod profile;
mod summaries;

pub use profile::TableProfile;
pub use summaries::{Parts, Summaries};

use super::bytes::Bytes;
use super::kind::Kind;
use estimators::Damage;
use pg::table::Table;
use std::rc::Rc;

pub enum Opened {
    Summary(Summaries),
    Profile(TableProfile),
}

impl Opened {
    /// The bytes have passed their checksum.
    pub(super) fn new(kind: Kind, bytes: &Rc<Bytes>, leaf: &Table) -> Result<Self, Damage> {
        match kind {
            Kind::Summary => Summaries::new(bytes).map(Self::Summary),
            Kind::Profile => TableProfile::new(bytes, leaf).map(Self::Profile),
        }
    }

    /// As for a summary; 0 for a profile.
    pub fn resolution(&self) -> u64 {
        match self {
            Self::Summary(summaries) => summaries.with_parts(|parts| parts.main.resolution()),
            Self::Profile(_) => 0,
        }
    }

    /// What was built and what it promises, in words.
    pub fn guarantee(&self) -> String {
        match self {
            Self::Summary(summaries) => summaries.with_parts(|parts| parts.main.guarantee()),
            Self::Profile(profile) => profile.profile().description(),
        }
    }
}
