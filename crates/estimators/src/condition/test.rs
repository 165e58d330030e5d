//! A condition on one column, for NULL as well as for its values.

use super::Condition;
use crate::pattern::Predicate;

#[derive(Clone)]
pub struct Test {
    /// For the values that are not NULL.
    pub predicate: Predicate,
    /// Its result for NULL, which is itself NULL unless `coalesce` steps in.
    pub on_null: Option<bool>,
}

impl Test {
    pub fn simplified(self) -> Self {
        Self { predicate: self.predicate.simplified(), ..self }
    }

    /// The OR of `parts`, or else their AND.
    fn joined(is_or: bool, parts: Vec<Self>) -> Self {
        // One true part decides an OR, and one false part an AND. Otherwise one NULL makes the whole NULL.
        let has = |result| parts.iter().any(|part| part.on_null == result);
        let on_null = if has(Some(is_or)) { Some(is_or) } else { (!has(None)).then_some(!is_or) };
        let predicates = parts.into_iter().map(|part| part.predicate).collect();
        Self { predicate: if is_or { Predicate::Or(predicates) } else { Predicate::And(predicates) }, on_null }
    }

    fn negated(self) -> Self {
        Self { predicate: Predicate::Not(Box::new(self.predicate)), on_null: self.on_null.map(|passes| !passes) }
    }
}

impl Condition {
    /// The test of a group, from that of the pattern at each place; or `None` if any has none.
    pub fn test(&self, of_match: &mut impl FnMut(usize) -> Option<Test>) -> Option<Test> {
        let mut each = |parts: &[Self]| parts.iter().map(|part| part.test(of_match)).collect::<Option<_>>();
        match self {
            Self::And(parts) => Some(Test::joined(false, each(parts)?)),
            Self::Or(parts) => Some(Test::joined(true, each(parts)?)),
            Self::Not(inner) => inner.test(of_match).map(Test::negated),
            Self::Match(place) => of_match(*place),
            Self::IsNull(_) | Self::Other(_) => None,
        }
    }
}
