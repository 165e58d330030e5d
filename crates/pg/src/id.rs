//! The identity of a structure of the planner's.

/// Tells one of the planner's structures from the others, for as long as it lasts.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id(usize);

impl Id {
    pub(super) fn of<T>(pointer: *mut T) -> Self {
        Self(pointer.addr())
    }
}
