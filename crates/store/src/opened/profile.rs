//! The profile of one leaf, ready to answer.

use crate::bytes::Bytes;
use crate::target::column_signature;
use estimators::Damage;
use estimators::profile::{Column, Profile};
use pg::settings::{DEBUG_WITHOUT, PaperMethod};
use pg::table::Table;
use std::collections::BTreeSet;
use std::rc::Rc;

self_cell::self_cell! {
    struct ProfileInPlace {
        owner: Rc<Bytes>,
        #[covariant]
        dependent: Profile,
    }
}

/// The profile of one leaf, with the bytes that it is read from.
pub struct TableProfile {
    in_place: ProfileInPlace,
    /// The places of the columns that the table still has, with the same type and collation.
    intact: Vec<usize>,
}

fn open(bytes: &[u8]) -> Result<Profile<'_>, Damage> {
    let mut profile = Profile::open(bytes)?;
    match DEBUG_WITHOUT.get() {
        PaperMethod::Trees => profile.leave_out_trees(),
        PaperMethod::Sketch => profile.leave_out_sketches(),
        PaperMethod::None | PaperMethod::Crt => {}
    }
    Ok(profile)
}

impl TableProfile {
    pub(super) fn new(bytes: &Rc<Bytes>, leaf: &Table) -> Result<Self, Damage> {
        let in_place = ProfileInPlace::try_new(Rc::clone(bytes), |bytes| open(bytes.main()))?;
        let columns = &in_place.borrow_dependent().columns;
        let is_intact = |&place: &usize| columns[place].signature == column_signature(leaf, columns[place].number);
        Ok(Self { intact: (0..columns.len()).filter(is_intact).collect(), in_place })
    }

    pub fn profile(&self) -> &Profile<'_> {
        self.in_place.borrow_dependent()
    }

    /// The columns that can be used, with their places in the profile.
    pub fn columns(&self) -> impl Iterator<Item = (usize, &Column<'_>)> {
        self.intact.iter().map(|&place| (place, &self.profile().columns[place]))
    }

    /// The numbers of those, and of the columns whose texts it has.
    pub fn column_numbers(&self) -> Vec<i16> {
        let of_texts = self.profile().text_columns();
        let numbers: BTreeSet<_> = self.columns().map(|(_, column)| column.number).chain(of_texts).collect();
        numbers.into_iter().collect()
    }
}
