//! Hints for questions that could not be decided: what was probably meant.

use super::Step;
use crate::engine::{Cause, Evaluation, Fault, ResolvedPrincipal, Verdict};
use crate::index::Snapshot;
use crate::index::attributes::AttributeType;
use crate::index::content::ContentPermission;
use crate::index::expression::{Notation, likely_intent};
use crate::index::paths::without_trailing_slash;
use crate::text::{Quoted, Speller, listed};

/// The step of a leaf that is undecided.
pub(super) fn step(eval: &Evaluation<'_, '_>, verdict: Verdict<'_>, speller: &mut Speller) -> Step {
    let mut step = Step::new(eval.decide(verdict).message(), verdict);
    if let Verdict::Undecided(cause) = verdict
        && !eval.is_over_limit()
    {
        step.hints.extend(hint(eval, cause, speller));
    }
    step
}

fn hint(
    eval: &Evaluation<'_, '_>,
    Cause { fault, subject, within }: Cause<'_>,
    speller: &mut Speller,
) -> Option<String> {
    let index = eval.index;
    let rights_of_type = || {
        let codes = index.types[eval.kind()?]
            .rights
            .iter()
            .inspect(|_| eval.spend(1))
            .map(|right| index.rights.code(right));
        Some(format!("the type {} has {}", Quoted(eval.kind_name()), listed(codes)))
    };
    let parameters = || Some(&index.rights.all[index.rights.find(within)?]);
    match fault {
        Fault::UnknownRight => likely_intent(subject, Notation::Expression, &index.rights, speller)
            .or_else(|| other_model(index, subject))
            .or_else(rights_of_type),
        Fault::RightNotOfType => rights_of_type()
            .map(|has| format!("{has}; add {} to its `rights` if it should have it", Quoted(subject))),
        Fault::UnknownPath if subject.contains([',', ';', '|']) => {
            Some("put each path on a line of its own: any one suffices".into())
        }
        Fault::UnknownPath => {
            let whole = if within.is_empty() {
                subject.to_owned()
            } else {
                format!("{}/{subject}", without_trailing_slash(within))
            };
            speller
                .suggest(without_trailing_slash(&whole), index.tree.nodes.names.iter())
                .or_else(|| nearest_node(eval, &whole))
        }
        Fault::RelativePathWithoutBase => {
            eval.spend(index.types.len());
            Some(relative_path_hint(index, subject))
        }
        Fault::UnknownContentPermission if subject.contains([',', ';', '|']) => {
            Some("ask one at a time, under `all` or `any`".into())
        }
        Fault::UnknownContentPermission => (speller.suggest(subject, ContentPermission::NAMES))
            .or_else(|| other_model(index, subject))
            .or_else(|| Some(format!("they are {}", listed(ContentPermission::NAMES)))),
        Fault::UnknownType => (speller.suggest(subject, index.types.names.iter()))
            .or_else(|| Some("a type is known if it is under `types`, or in some role's `content`".into())),
        Fault::NoType => Some("give the resource a `type`, or the `id` of an object that has one".into()),
        Fault::UnknownRule => {
            speller.suggest(subject, index.rules.names.iter()).or_else(|| other_model(index, subject))
        }
        Fault::UnknownParameter => {
            let names = || {
                parameters()
                    .into_iter()
                    .flat_map(|right| right.parameters.iter().map(|known| known.name.as_str()))
            };
            speller
                .suggest(subject, names())
                .or_else(|| names().next().map(|_| format!("it has {}", listed(names()))))
        }
        Fault::InvalidParameter => {
            Some(format!("it must be {}", parameters()?.parameter(subject)?.expectation()))
        }
        _ => None,
    }
}

/// A hint for a name that exists, but in another kind of query, such as a rule that was asked for as a right.
fn other_model(index: &Snapshot, name: &str) -> Option<String> {
    let (what, key) = if index.rules.find(name).is_some() {
        ("a rule", "rule")
    } else if index.rights.find(name).is_some() {
        ("a right", "rights")
    } else if ContentPermission::find(name).is_some() {
        ("a content permission", "content")
    } else if index.defined_role(name).is_some() {
        return Some(format!("{} is a role: ask for a right that it is granted", Quoted(name)));
    } else {
        name.starts_with('/').then_some(("a permission path", "paths"))?
    };
    Some(format!("{} is {what}: ask it with `{key}`", Quoted(name)))
}

/// Says where the path leaves the tree, and what is there.
fn nearest_node(eval: &Evaluation<'_, '_>, path: &str) -> Option<String> {
    let index = eval.index;
    let mut above = path
        .rmatch_indices('/')
        .map(|(at, _)| path.split_at(at).0)
        .filter(|above| above.len() <= crate::limits::PERMISSION_PATH_BYTES);
    let (name, node) = above.find_map(|above| Some((above, index.tree.nodes.find(above)?)))?;
    if index.tree.nodes[node].is_leaf {
        return Some(format!("{} is a leaf, and has nothing below it", Quoted(name)));
    }
    eval.spend(index.tree.nodes.len());
    let children =
        index.tree.nodes.names.iter().filter_map(|other| other.strip_prefix(name)?.strip_prefix('/'));
    Some(format!(
        "{} has {}",
        Quoted(index.tree.path(node)),
        listed(children.filter(|rest| !rest.contains('/')))
    ))
}

fn relative_path_hint(index: &Snapshot, path: &str) -> String {
    let resolve = |kind| {
        Some((kind, index.tree.relative(index.types[kind].permission_node?, path, &mut String::new())?))
    };
    let from_root = format!("/{path}");
    match index.types.ids().find_map(resolve) {
        _ if index.tree.absolute(&from_root).is_some() => {
            format!("an absolute path starts with `/`: did you mean {}?", Quoted(&from_root))
        }
        Some((kind, node)) => {
            let (kind, whole) = (Quoted(index.types.name(kind)), Quoted(index.tree.path(node)));
            format!("give the resource a type such as {kind}, or write the path from the root: {whole}")
        }
        None => "write the path from the root, starting with `/`".into(),
    }
}

/// For a check that was refused before its query was read.
pub(super) fn refusal_hints(
    who: &ResolvedPrincipal<'_>,
    verdict: Verdict<'_>,
    speller: &mut Speller,
) -> Vec<String> {
    let Verdict::Undecided(Cause { fault, subject, within }) = verdict else { return Vec::new() };
    let (index, objects) = (who.index, &who.index.objects);
    let object = objects.all.find(within);
    let hints = match fault {
        Fault::UnknownObject => [
            speller.suggest(subject, objects.all.names.iter()),
            Some("a resource that the policy does not list needs a `type`, and may name a `parent`".into()),
        ],
        Fault::UnknownParent => [
            speller.suggest(subject, objects.all.names.iter()),
            Some("a parent must be an object of the policy".into()),
        ],
        Fault::OtherType => {
            let kind = object
                .and_then(|object| objects.class_of(object).kind)
                .map_or("none".into(), |kind| Quoted(index.types.name(kind)).to_string());
            [Some(format!("its type in the policy is {kind}: leave `type` out, or use another id")), None]
        }
        Fault::OtherParent => {
            let parent = object
                .and_then(|object| objects.all[object].parent)
                .map_or("none".into(), |parent| Quoted(objects.all.name(parent)).to_string());
            [
                Some(format!("its parent in the policy is {parent}: leave `parent` out, or use another id")),
                None,
            ]
        }
        Fault::OtherContext => {
            let own = std::collections::BTreeSet::from_iter(
                objects.contexts_from(object.and_then(|object| objects.class_of(object).contexts)),
            );
            let own =
                if own.is_empty() { "it has no context".into() } else { format!("it is in {}", listed(own)) };
            [Some(format!("{own}, and under `object_contexts: fixed` a check cannot add one")), None]
        }
        Fault::Mistyped(_, AttributeType::String) => {
            [Some("send it as text; on the command line that takes quotes, as in `key='\"7\"'`".into()), None]
        }
        Fault::Mistyped(..) => {
            [Some("send a value of that type, or `null` or nothing if there is none".into()), None]
        }
        Fault::RoleNotHeld if index.local_role(subject).is_some() => [
            Some(
                "a role that an entry gives cannot be the active role: send the role that it is given to"
                    .into(),
            ),
            None,
        ],
        Fault::RoleNotHeld => {
            let given = std::collections::BTreeSet::from_iter(
                who.all_given().map(|(role, _)| index.roles.name(role)),
            );
            let near = speller.suggest(subject, given.iter().copied());
            [
                near,
                Some(if given.is_empty() {
                    "it has no roles".into()
                } else {
                    format!("it has been given {}", listed(given))
                }),
            ]
        }
        _ => [None, None],
    };
    hints.into_iter().flatten().collect()
}
