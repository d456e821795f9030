//! A question as a test file writes it, in the engine's terms.

use std::borrow::Cow;

use crate::engine::{Ancestor, BroughtEntry, Principal, Query, Resource};
use crate::index::Snapshot;
use crate::policy::document::{self, Grant, OrId};
use crate::policy::read::{At, Free, Text};
use crate::policy::report::Report;
use crate::policy::test_file::{self, CheckedResource};

pub(super) fn text(written: Option<Text<'_>>) -> &str {
    written.map_or("", Text::as_str)
}

fn texts<'a>(written: &[Text<'a>]) -> Vec<&'a str> {
    written.iter().map(|text| text.as_str()).collect()
}

pub(super) fn fields(written: Option<Free<'_>>) -> Option<Cow<'static, crate::Attributes>> {
    written.map(|map| Cow::Owned(map.to_map()))
}

pub(super) fn principal<'a>(written: &OrId<'a, test_file::Principal<'a>>) -> Principal<'a> {
    match written {
        OrId::Id(id) => Principal::new(id.as_str()),
        OrId::Full(full) => Principal {
            id: text(full.id),
            roles: texts(&full.roles),
            contexts: full.contexts.iter().map(|(context, roles)| (context.as_str(), texts(roles))).collect(),
            active_role: text(full.active_role),
            attributes: fields(full.attributes),
        },
    }
}

pub(super) fn resource<'a>(written: &OrId<'a, CheckedResource<'a>>) -> Resource<'a> {
    match written {
        OrId::Id(id) => Resource::object(id.as_str()),
        OrId::Full(CheckedResource { node: _, acl, inherit, ancestors, described: full }) => Resource {
            acl: acl.iter().map(entry).collect(),
            inherit: *inherit,
            ancestors: ancestors.iter().map(ancestor).collect(),
            id: text(full.id),
            kind: text(full.kind),
            parent: text(full.parent),
            owners: texts(&full.owners),
            contexts: texts(&full.contexts),
            view: text(full.view),
            attributes: fields(full.attributes),
        },
    }
}

/// Unlike a rule, a test may ask for what does not exist, to see that it is refused.
pub(super) fn query<'a>(index: &Snapshot, written: &document::Query<'a>, report: &mut Report) -> Query<'a> {
    written.check_askable(report);
    let mut operands =
        |list: &[document::Query<'a>]| list.iter().map(|operand| query(index, operand, report)).collect();
    let paths = |At(_, lines): &At<'a, crate::policy::read::Many<Text<'a>>>| match **lines {
        [only] => Query::Paths(only.as_str()),
        _ => Query::Any(lines.iter().map(|line| Query::Paths(line.as_str())).collect()),
    };
    (written.rights.map(|text| Query::Rights(text.as_str())))
        .or_else(|| written.paths.as_ref().map(paths))
        .or_else(|| written.content.map(|name| Query::Content(name.as_str())))
        .or_else(|| {
            written
                .rights_spec
                .map(|Free(node)| Query::RightsSpec(Cow::Owned(index.rights.read_specification(node))))
        })
        .or_else(|| written.rule.map(|name| Query::Rule(name.as_str())))
        .or_else(|| written.all.as_deref().map(|list| Query::All(operands(list))))
        .or_else(|| written.any.as_deref().map(|list| Query::Any(operands(list))))
        .or_else(|| written.none.as_deref().map(|list| Query::None(operands(list))))
        .unwrap_or_default()
}

pub(crate) fn entry<'a>(written: &test_file::BroughtEntry<'a>) -> BroughtEntry<'a> {
    let test_file::BroughtEntry {
        node: _,
        role,
        user,
        allow,
        deny,
        give,
        types,
        scope,
        targets,
        sticky,
        until,
    } = written;
    let (allow, allow_spec) = match allow {
        Some(Grant::Specification(node)) => (Vec::new(), fields(Some(Free(*node)))),
        codes => (
            codes.iter().flat_map(|codes| codes.node().items()).filter_map(|code| code.text()).collect(),
            None,
        ),
    };
    let until = until.map(Text::as_str);
    let [deny, give, types, scope, targets] = [deny, give, types, scope, targets].map(|names| texts(names));
    let (role, user, sticky) = (text(*role), text(*user), *sticky);
    BroughtEntry {
        role,
        user,
        allow,
        allow_spec,
        deny,
        give,
        types,
        scope,
        targets,
        sticky,
        until,
        unreadable: None,
    }
}

pub(crate) fn ancestor<'a>(written: &test_file::Ancestor<'a>) -> Ancestor<'a> {
    let (acl, contexts) = (written.acl.iter().map(entry).collect(), texts(&written.contexts));
    Ancestor { id: text(written.id), acl, inherit: written.inherit, contexts }
}
