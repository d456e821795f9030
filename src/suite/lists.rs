//! Tests that assert a whole list: `objects`, `who` and `access`.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::SystemTime;

use crate::engine::{Check, Decision, Evaluator, Principal};
use crate::explain::mistakes;
use crate::index::Snapshot;
use crate::index::ids::RoleId;
use crate::lookup::access::{self, Access};
use crate::lookup::objects::{self, ObjectSelection};
use crate::lookup::principals::{self, Member};
use crate::lookup::{PageRange, holdings};
use crate::policy::read::{Many, Text};
use crate::policy::report::Report;
use crate::policy::test_file::{OrList, Test};
use crate::text::{Quoted, listed};

/// The names that a list must have, in any order. A part that the test leaves out is not compared.
type Expected<'a> = Option<Vec<&'a str>>;

#[derive(Clone)]
pub(super) enum ExpectedList<'a> {
    Objects {
        ids: Expected<'a>,
        selection: ObjectSelection,
    },
    Who {
        users: Expected<'a>,
        roles: Expected<'a>,
        holders: Vec<(RoleId, Expected<'a>)>,
    },
    Access {
        rights: Expected<'a>,
        local_roles: Expected<'a>,
        content: Expected<'a>,
        rules: Expected<'a>,
        paths: Expected<'a>,
    },
}

fn names<'a>(written: Option<&Many<Text<'a>>>) -> Expected<'a> {
    written.map(|names| names.iter().map(|name| name.as_str()).collect())
}

impl<'a> ExpectedList<'a> {
    /// Every list that the test asserts. A valid test has at most one.
    pub(super) fn read(index: &Snapshot, test: &Test<'a>, report: &mut Report) -> Vec<Self> {
        let objects = test.objects.as_ref().map(|written| match written {
            OrList::List(ids) => {
                Self::Objects { ids: names(Some(ids)), selection: ObjectSelection::default() }
            }
            OrList::Full(full) => {
                let kind = full.kind.and_then(|name| {
                    let found = index.types.find(name.as_str());
                    found.is_none().then(|| report.undefined(name.0, "type", index.types.names.iter()));
                    found
                });
                let under = full.under.and_then(|name| {
                    let found = index.objects.all.find(name.as_str());
                    found
                        .is_none()
                        .then(|| report.undefined(name.0, "object", index.objects.all.names.iter()));
                    found
                });
                Self::Objects { ids: names(full.ids.as_ref()), selection: ObjectSelection { kind, under } }
            }
        });
        let who = test.who.as_ref().map(|written| match written {
            OrList::List(users) => Self::Who { users: names(Some(users)), roles: None, holders: Vec::new() },
            OrList::Full(full) => {
                let holders = full.local_roles.iter().filter_map(|(name, users)| {
                    let role = index.local_role(name.as_str());
                    if role.is_none() {
                        let near = report
                            .speller
                            .suggest(name.as_str(), index.local_roles.iter().map(|it| index.roles.name(*it)));
                        let problem = report.error(name.0, format!("{} is not a local role", name.quoted()));
                        problem.hint_if(near).hint("name a role that has `local: true`");
                    }
                    Some((role?, names(Some(users))))
                });
                Self::Who {
                    users: names(full.users.as_ref()),
                    roles: names(full.roles.as_ref()),
                    holders: holders.collect(),
                }
            }
        });
        let access = test.access.as_ref().map(|written| {
            let [rights, local_roles, content, rules, paths] = match written {
                OrList::List(rights) => [Some(rights), None, None, None, None],
                OrList::Full(full) => {
                    [&full.rights, &full.local_roles, &full.content, &full.rules, &full.paths]
                        .map(Option::as_ref)
                }
            }
            .map(names);
            Self::Access { rights, local_roles, content, rules, paths }
        });
        let all = Vec::from_iter([objects, who, access].into_iter().flatten());
        let names_a_role = matches!(&test.who, Some(OrList::Full(full)) if !full.local_roles.is_empty());
        let is_idle = |list: &Self| {
            matches!(list, Self::Who { users: None, roles: None, .. }) && !names_a_role
                || matches!(
                    list,
                    Self::Access { rights: None, local_roles: None, content: None, rules: None, paths: None }
                )
        };
        if all.iter().any(is_idle) {
            report
                .error(test.node, "this test expects nothing of its list")
                .hint("write the names, or `[]` for none");
        }
        all
    }

    /// Whether the test needs a query, which a list of the holders of local roles does not.
    pub(super) fn needs_query(&self) -> bool {
        !matches!(self, Self::Access { .. } | Self::Who { users: None, roles: None, .. })
    }

    /// Says how the list differs from what is expected. `None` if it does not.
    pub(super) fn mismatch(
        &self,
        index: &Snapshot,
        principal: &Principal<'_>,
        check: &Check<'_>,
        now: SystemTime,
    ) -> Option<String> {
        let (whole, no_deadline) = (PageRange { start: 0, size: usize::MAX }, || Ok::<_, Infallible>(()));
        let mut evaluator = Evaluator::new(index, principal, now);
        let kind = match evaluator.prepare(check) {
            Ok(eval) => eval.kind_name(),
            Err(refused) => return Some(Decision::from(refused).message()),
        };
        let differences = match self {
            Self::Objects { ids, selection } => {
                let Ok((found, _)) =
                    objects::list(&mut evaluator, check.clone(), *selection, whole, no_deadline);
                let kind = selection.kind.map_or("", |kind| index.types.name(kind));
                [
                    mistakes(index, &check.query, kind),
                    compare(
                        "objects",
                        ids,
                        found.items.iter().map(|id| index.objects.all.name(*id)).collect(),
                        exact,
                    ),
                ]
                .concat()
            }
            Self::Who { holders, .. } if !self.needs_query() => compare_holders(index, check, now, holders),
            Self::Who { users, roles, holders } => {
                let candidates = principals::roles(index, check).chain(principals::users(index, check));
                let Ok((found, _)) =
                    principals::list((index, now), candidates, principal, check, whole, no_deadline);
                let (found_users, found_roles): (Vec<_>, Vec<_>) =
                    found.items.into_iter().partition(|it| matches!(it, Member::User(_)));
                let [found_users, found_roles] =
                    [found_users, found_roles].map(|list| list.into_iter().map(Member::name).collect());
                let user_key = |id: &str| index.user_key(id).into_owned();
                [
                    mistakes(index, &check.query, kind),
                    compare("users", users, found_users, user_key),
                    compare("roles", roles, found_roles, exact),
                    compare_holders(index, check, now, holders),
                ]
                .concat()
            }
            Self::Access { rights, local_roles, content, rules, paths } => {
                let eval = evaluator.prepare(check).ok()?;
                let Ok((found, mut undecided)) = access::list(&eval, whole, no_deadline);
                let of = |is_wanted: fn(&Access) -> bool| {
                    found.items.iter().filter(|it| is_wanted(it)).map(|it| it.name(index)).collect()
                };
                [
                    compare(
                        "rights",
                        rights,
                        of(|it| matches!(it, Access::Right(_))),
                        str::to_ascii_lowercase,
                    ),
                    compare(
                        "content permissions",
                        content,
                        of(|it| matches!(it, Access::Content(_))),
                        str::to_ascii_lowercase,
                    ),
                    compare("local roles", local_roles, holdings::local_roles(&eval, &mut undecided), exact),
                    compare("rules", rules, of(|it| matches!(it, Access::Rule(_))), exact),
                    compare("paths", paths, of(|it| matches!(it, Access::Path(_))), exact),
                ]
                .concat()
            }
        };
        (!differences.is_empty()).then(|| differences.join("; "))
    }
}

fn compare_holders(
    index: &Snapshot,
    check: &Check<'_>,
    now: SystemTime,
    expected: &[(RoleId, Expected<'_>)],
) -> Vec<String> {
    let each = expected.iter().flat_map(|(role, users)| {
        let holds = |id: &&str| {
            let principal = Principal::new(id);
            let mut evaluator = Evaluator::new(index, &principal, now);
            evaluator.prepare(check).is_ok_and(|eval| eval.holds(*role, false).is_passed())
        };
        let found = principals::users(index, check).map(Member::name).filter(holds).collect();
        let noun = format!("holders of {}", Quoted(index.roles.name(*role)));
        compare(&noun, users, found, |id| index.user_key(id).into_owned())
    });
    each.collect()
}

fn exact(name: &str) -> String {
    name.to_owned()
}

fn compare(
    noun: &str,
    expected: &Expected<'_>,
    found: Vec<&str>,
    key: impl Fn(&str) -> String,
) -> Vec<String> {
    let Some(expected) = expected else { return Vec::new() };
    let only_in = |names: &[&str], others: &[&str], verb: &str| {
        let others = BTreeSet::from_iter(others.iter().map(|name| key(name)));
        let extra = listed(names.iter().copied().filter(|name| !others.contains(&key(name))));
        (!extra.is_empty()).then(|| format!("the {noun} {verb} {extra}"))
    };
    [only_in(expected, &found, "lack"), only_in(&found, expected, "also have")]
        .into_iter()
        .flatten()
        .collect()
}
