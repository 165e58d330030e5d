//! Dividing a joint estimate among patterns, and SQL's logic for NULL.

mod common;

use common::*;
use estimators::condition::{Alone, Condition, Test, groups};
use estimators::*;
use proptest::prelude::*;

/// A tree whose patterns are all at place 0, until they are [`numbered`].
fn tree() -> impl Strategy<Value = Condition> {
    Just(Condition::Match(0)).prop_recursive(3, 12, 4, |inner| {
        prop_oneof![
            inner.clone().prop_map(|part| Condition::Not(Box::new(part))),
            prop::collection::vec(inner.clone(), 1..4).prop_map(Condition::And),
            prop::collection::vec(inner, 1..4).prop_map(Condition::Or),
        ]
    })
}

fn numbered(condition: Condition, places: &mut std::ops::RangeFrom<usize>) -> Condition {
    let mut each = |parts: Vec<Condition>| parts.into_iter().map(|part| numbered(part, places)).collect();
    match condition {
        Condition::And(parts) => Condition::And(each(parts)),
        Condition::Or(parts) => Condition::Or(each(parts)),
        Condition::Not(inner) => Condition::Not(Box::new(numbered(*inner, places))),
        _ => Condition::Match(places.next().unwrap()),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn the_shares_multiply_to_the_joint_estimate(tree in tree(), own in prop::array::uniform32(0.01..0.99), joint in 0.0..1.0) {
        let condition = numbered(tree, &mut (0..));
        let shares = condition.divide(joint, &|place| Alone { selectivity: own[place], is_indexed: place % 3 == 1 });
        let share_of = |place| shares.iter().find(|share| share.0 == place).unwrap().1;
        prop_assert!((condition.as_if_independent(&share_of) - joint).abs() < 1e-6);
    }

    #[test]
    fn null_passes_as_in_sql(tree in tree(), results in prop::array::uniform32(any::<Option<bool>>())) {
        let condition = numbered(tree, &mut (0..));
        let test = condition.test(&mut |place| Some(Test { predicate: like("a", Fold::None), on_null: results[place] }));
        // Each pattern is there once, so a half for NULL gives 0 or 1 only where the NULLs do not matter.
        let as_number = condition.as_if_independent(&|place| results[place].map_or(0.5, f64::from));
        prop_assert_eq!(test.unwrap().on_null, [false, true].into_iter().find(|&result| f64::from(result) == as_number));
    }
}

#[test]
fn groups_keep_to_one_column_and_one_connective() {
    use Condition::*;
    // Places 0 to 3 are on column 0, place 4 is on column 1, and the pattern at place 5 is not known.
    let column_of = |place| (place < 5).then_some(place / 4);
    let either = Or(vec![Match(2), Match(4), IsNull(0), Match(3)]);
    let found = groups(vec![Match(0), either, Match(5), Not(Box::new(Match(1)))], &column_of);
    let found: Vec<_> = found.into_iter().map(|group| (group.column, group.condition, group.is_among_values)).collect();
    let outer = And(vec![Match(0), Not(Box::new(Match(1)))]);
    assert_eq!(found, [(0, Or(vec![Match(2), Match(3)]), true), (1, Or(vec![Match(4)]), false), (0, outer, false)]);
}
