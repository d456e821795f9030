//! Who is compared: the built-in roles, each role of either policy, and each user.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{Both, NameSet, Policies, Side};
use crate::index::Snapshot;
use crate::index::ids::{IdVec, RoleId, SubjectId};
use crate::index::people::User;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Who<'a> {
    /// Holds only what everybody may.
    BuiltIn,
    Role(&'a str),
    User(&'a str),
}

pub(super) struct Subject<'a> {
    pub who: Who<'a>,
    role: Both<Option<RoleId>>,
    pub user: Both<Option<&'a User>>,
    /// A user who is given other roles than before.
    pub is_reassigned: bool,
}

/// The contexts whose roles count.
#[derive(Clone, Copy)]
pub(super) enum Contexts<'c> {
    These(&'c [Box<str>]),
    Any,
}

pub(super) const GLOBAL: Contexts<'static> = Contexts::These(&[]);

impl<'a> Subject<'a> {
    /// The roles that it is given, before inclusion.
    pub(super) fn given(&self, side: Side, contexts: Contexts<'_>) -> impl Iterator<Item = RoleId> {
        let counts = move |context: &str| {
            if let Contexts::These(these) = contexts {
                these.iter().any(|one| **one == *context)
            } else {
                true
            }
        };
        let of_user = self.user[side].into_iter().flat_map(move |user| {
            user.roles.iter().chain(
                user.contexts.iter().filter(move |(context, _)| counts(context)).flat_map(|(_, roles)| roles),
            )
        });
        self.role[side].into_iter().chain(of_user.copied())
    }

    /// All that it holds, by name.
    pub(super) fn held(&self, policies: Policies<'a>, side: Side, contexts: Contexts<'_>) -> NameSet<'a> {
        let roles = &policies[side].roles;
        self.given(side, contexts)
            .flat_map(|given| roles[given].closure.iter())
            .map(|role| roles.name(role))
            .collect()
    }

    #[expect(clippy::borrowed_box, reason = "one context must pass for a slice of them")]
    pub(super) fn contexts(&self) -> BTreeSet<&'a Box<str>> {
        Side::BOTH
            .into_iter()
            .filter_map(|side| self.user[side])
            .flat_map(|user| &user.contexts)
            .map(|(context, _)| context)
            .collect()
    }
}

/// One policy's roles, read backwards.
struct Holders {
    included_by: IdVec<RoleId, Vec<RoleId>>,
    given_to: IdVec<RoleId, Vec<SubjectId>>,
    known: IdVec<RoleId, OnceCell<Vec<SubjectId>>>,
}

pub(super) struct Subjects<'a> {
    policies: Policies<'a>,
    pub all: IdVec<SubjectId, Subject<'a>>,
    pub ids: BTreeMap<Who<'a>, SubjectId>,
    holders: Both<Holders>,
    /// By role: the roles and reassigned users who hold it in one policy and may not in the other.
    pub movers: HashMap<&'a str, Vec<SubjectId>>,
}

/// A user's roles by name, under `None` for the global ones.
fn assignments<'a>(index: &'a Snapshot, user: Option<&'a User>) -> BTreeSet<(Option<&'a str>, &'a str)> {
    let lists = user.into_iter().flat_map(|user| {
        user.contexts.iter().map(|(context, roles)| (Some(&**context), roles)).chain([(None, &user.roles)])
    });
    lists
        .flat_map(|(context, roles)| roles.iter().map(move |role| (context, index.roles.name(*role))))
        .collect()
}

impl<'a> Subjects<'a> {
    pub(super) fn new(policies: Policies<'a>) -> Self {
        let named = Side::BOTH.into_iter().map(|side| policies[side]).flat_map(|index| {
            index
                .defined_roles()
                .map(|role| Who::Role(index.roles.name(role)))
                .chain(index.users.ids().map(|user| Who::User(index.users.name(user))))
        });
        let everybody: BTreeSet<_> = named.chain([Who::BuiltIn]).collect();
        let all: IdVec<SubjectId, _> = everybody.into_iter().map(|who| subject(policies, who)).collect();
        let ids = all.pairs().map(|(id, subject)| (subject.who, id)).collect();
        let holders = Both::make(|side| holders(policies[side], &all, side));
        let mut subjects = Self { policies, all, ids, holders, movers: HashMap::new() };
        subjects.find_movers();
        subjects
    }

    /// Those who hold the role in some context. For a built-in role, everybody.
    pub(super) fn holders(&self, side: Side, role: RoleId) -> &[SubjectId] {
        let holders = &self.holders[side];
        holders.known[role].get_or_init(|| {
            if role.is_built_in() {
                return self.all.ids().collect();
            }
            let (mut seen, mut waiting, mut found) = (BTreeSet::from([role]), vec![role], Vec::new());
            while let Some(role) = waiting.pop() {
                found.extend(&holders.given_to[role]);
                waiting.extend(holders.included_by[role].iter().filter(|above| seen.insert(**above)));
            }
            found.sort_unstable();
            found.dedup();
            found
        })
    }

    fn find_movers(&mut self) {
        let policies = self.policies;
        let mut suspects: BTreeSet<_> =
            self.all.pairs().filter(|(_, subject)| subject.is_reassigned).map(|(id, _)| id).collect();
        for subject in self.all.iter() {
            let includes = Both::make(|side| {
                let roles = &policies[side].roles;
                subject.role[side].map(|role| {
                    roles[role].includes.iter().map(|included| roles.name(*included)).collect::<NameSet<'_>>()
                })
            });
            let above = Side::BOTH
                .into_iter()
                .filter(|_| includes.differ())
                .flat_map(|side| subject.role[side].map_or(&[][..], |role| self.holders(side, role)));
            suspects.extend(above.filter(|id| matches!(self.all[**id].who, Who::Role(_))));
        }
        for id in suspects {
            let subject = &self.all[id];
            let global = Both::make(|side| subject.held(policies, side, GLOBAL));
            let anywhere: NameSet<'_> =
                Side::BOTH.into_iter().flat_map(|side| subject.held(policies, side, Contexts::Any)).collect();
            for role in
                anywhere.into_iter().filter(|role| !(global.old.contains(role) && global.new.contains(role)))
            {
                self.movers.entry(role).or_default().push(id);
            }
        }
    }
}

fn subject<'a>(policies: Policies<'a>, who: Who<'a>) -> Subject<'a> {
    let role =
        Both::make(|side| if let Who::Role(name) = who { policies[side].defined_role(name) } else { None });
    let user =
        Both::make(|side| if let Who::User(name) = who { policies[side].users.named(name) } else { None });
    Subject {
        who,
        role,
        user,
        is_reassigned: Both::make(|side| assignments(policies[side], user[side])).differ(),
    }
}

fn holders(index: &Snapshot, all: &IdVec<SubjectId, Subject<'_>>, side: Side) -> Holders {
    let count = index.roles.len();
    let mut holders = Holders {
        included_by: vec![Vec::new(); count].into(),
        given_to: vec![Vec::new(); count].into(),
        known: vec![OnceCell::new(); count].into(),
    };
    for role in index.roles.ids() {
        index.roles[role].includes.iter().for_each(|included| holders.included_by[*included].push(role));
    }
    for (id, subject) in all.pairs() {
        subject.given(side, Contexts::Any).for_each(|role| holders.given_to[role].push(id));
    }
    holders
}
