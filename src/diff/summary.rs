//! The first lines of a report: the main point, for a reviewer who reads no further.

use super::{Change, Direction, Kind};
use crate::text::counted;

/// `show` writes a name. The changes are in the report's order, and there is at least one.
pub(crate) fn headline(changes: &[Change], show: &dyn Fn(&str) -> String) -> String {
    let count = |direction, follows| {
        changes.iter().filter(|it| it.direction == direction && it.follows_from_names == follows).count()
    };
    let tally = |follows| {
        let nouns =
            [(Direction::Gains, "gain"), (Direction::Loses, "loss"), (Direction::Changes, "open question")];
        let present = nouns.into_iter().filter(|(direction, _)| count(*direction, follows) > 0);
        Vec::from_iter(present.map(|(direction, noun)| counted(count(direction, follows), noun))).join(", ")
    };
    let named = |detail: &str| {
        let notes = changes.iter().filter(|it| it.direction == Direction::Note && it.detail == detail);
        let notes = notes.filter(|it| matches!(it.kind, Kind::Object | Kind::Role | Kind::Type));
        Vec::from_iter(
            notes.map(|it| it.sentence(show, &|_| String::new()).trim_end_matches(": ").to_owned()),
        )
        .join(", and ")
    };
    let mut sentences = vec![match tally(false) {
        none if none.is_empty() => {
            "Existing roles and users keep the same access to existing resources.".into()
        }
        some => format!("Existing access changes: {some}."),
    }];
    let names = [("added", "It adds"), ("removed", "It removes")].map(|(detail, verb)| (verb, named(detail)));
    sentences.extend(
        names.iter().filter(|(_, names)| !names.is_empty()).map(|(verb, names)| format!("{verb} {names}.")),
    );
    sentences.extend(
        Some(tally(true))
            .filter(|some| !some.is_empty())
            .map(|some| format!("Names that came or went account for {some}.")),
    );
    sentences.join(" ")
}
