//! One line of a diff.

use serde::Serialize;

use super::Witness;
use crate::text::{counted, grouped};

/// The detail of a change in which a role matters only as the target of denies that callers bring.
pub(super) const BROUGHT_DENIES: &str = "through denies that callers bring";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Direction {
    Gains,
    Loses,
    /// It may open or close access, and no check was found that says which.
    #[default]
    Changes,
    /// A name came, went or moved. Whatever access changes with it has lines of its own.
    Note,
}

/// What `names` are names of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    #[default]
    Right,
    SystemRight,
    Path,
    Content,
    View,
    Role,
    Rule,
    Route,
    Type,
    Object,
    Context,
    Attribute,
    Setting,
    /// The comparison was cut short.
    Budget,
}

/// The resources that a change is about. Empty for a change that holds whatever the resource.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Extent {
    /// The topmost objects affected.
    pub objects: Vec<Subtree>,
    /// The nearest object above all of `objects`, if there are several.
    pub within: Option<String>,
    /// The types of affected resources that callers describe, or the content types.
    pub types: Vec<String>,
    /// The topmost objects that such resources may have as, or above, their parent.
    pub parents: Vec<String>,
    /// Whether such resources are affected with no parent.
    pub without_parent: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Subtree {
    pub id: String,
    /// Affected objects below it.
    pub below: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Change {
    pub direction: Direction,
    pub kind: Kind,
    /// With `users` empty too, the change is for anybody.
    pub roles: Vec<String>,
    pub users: Vec<String>,
    pub names: Vec<String>,
    /// When it holds, or for a change with no subject what happened.
    pub detail: String,
    pub on: Extent,
    /// It depends on a condition.
    pub conditional: bool,
    /// For a change to roles: how many of the policy's users it really changes something for.
    pub affected_users: Option<usize>,
    /// It concerns only objects, roles or users that one of the policies lacks.
    pub follows_from_names: bool,
    /// Set for every gain and loss.
    #[serde(skip)]
    pub witness: Option<Witness>,
}

impl Change {
    pub(super) fn new<'n>(
        direction: Direction,
        kind: Kind,
        names: impl IntoIterator<Item = &'n str>,
        detail: impl Into<String>,
    ) -> Self {
        Self {
            direction,
            kind,
            names: names.into_iter().map(String::from).collect(),
            detail: detail.into(),
            ..Self::default()
        }
    }

    pub(crate) fn may_open_access(&self) -> bool {
        matches!(self.direction, Direction::Gains | Direction::Changes)
    }

    /// The heading under which a report lists the change.
    pub(crate) fn heading(&self) -> &'static str {
        match (self.direction, self.follows_from_names) {
            (Direction::Gains, false) => "Gains",
            (Direction::Loses, false) => "Losses",
            (Direction::Changes, false) => "Changes that may go either way",
            (Direction::Note, _) => "Names that came, went or moved",
            (Direction::Gains, true) => "Gains that come with those names",
            (Direction::Loses, true) => "Losses that come with those names",
            (Direction::Changes, true) => "Open questions that come with those names",
        }
    }

    /// Orders the report: by direction, then what touches existing names, then what reaches the most users.
    pub(super) fn rank(&self) -> impl Ord + use<> {
        let is_for_all = self.users.is_empty() && self.roles.iter().all(|role| role.starts_with("system:"));
        let reach = if is_for_all { usize::MAX } else { self.affected_users.unwrap_or(self.users.len()) };
        (self.follows_from_names, self.direction, std::cmp::Reverse(reach))
    }

    /// One sentence. `show` writes a name, and `plain` any other text that may come from a policy.
    pub(crate) fn sentence(&self, show: &dyn Fn(&str) -> String, plain: &dyn Fn(&str) -> String) -> String {
        let list = |names: &[String]| some(names.iter().map(|name| show(name)));
        let titled = |noun: &str, names: &[String]| {
            format!("{noun}{} {}", if names.len() == 1 { "" } else { "s" }, list(names))
        };
        let what = match self.kind {
            Kind::Budget => "the budget".into(),
            Kind::Object => {
                return format!(
                    "{}: {}",
                    self.on.phrase(self.kind, show).replacen(" on ", "the object ", 1),
                    plain(&self.detail)
                );
            }
            Kind::Role if self.detail == BROUGHT_DENIES => format!(
                "access by {} {}",
                if self.direction == Direction::Gains { "not holding" } else { "holding" },
                list(&self.names)
            ),
            Kind::Right | Kind::Content if self.roles.len() + self.users.len() > 0 => list(&self.names),
            Kind::Right => titled("the right", &self.names),
            Kind::SystemRight => titled("the system right", &self.names),
            Kind::Content => titled("the content permission", &self.names),
            kind => titled(&format!("the {}", format!("{kind:?}").to_lowercase()), &self.names),
        };
        let (subject, count) = if self.users.is_empty() {
            (titled("role", &self.roles), self.roles.len())
        } else {
            (titled("user", &self.users), self.users.len())
        };
        let verb = match self.direction {
            Direction::Gains => "gain",
            Direction::Loses => "lose",
            Direction::Changes | Direction::Note => "change",
        };
        let (on, detail) = (self.on.phrase(self.kind, show), plain(&self.detail));
        let mut text = match count {
            0 => format!("{what}{on}: {detail}"),
            _ => format!(
                "{subject} {verb}{} {what}{on}{}{detail}",
                if count == 1 { "s" } else { "" },
                if detail.is_empty() { "" } else { ", " }
            ),
        };
        text.extend(self.affected_users.map(|users| format!("; {}", counted(users, "user"))));
        text + if self.conditional { " (depends on a condition)" } else { "" }
    }
}

/// The first few, and a count of the rest. JSON has them all.
fn some(mut names: impl Iterator<Item = String>) -> String {
    let shown = names.by_ref().take(8).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => shown,
        rest => format!("{shown} and {} more", grouped(rest)),
    }
}

impl Extent {
    fn phrase(&self, kind: Kind, show: &dyn Fn(&str) -> String) -> String {
        let subtree = |Subtree { id, below }: &Subtree| match below {
            0 => show(id),
            _ => format!("{} and {} below it", show(id), counted(*below, "object")),
        };
        let mut parts = Vec::new();
        if self.objects.len() > 3 {
            let total = counted(self.objects.iter().map(|top| 1 + top.below).sum(), "object");
            let within = self.within.iter().map(|id| format!(" below {}", show(id))).collect::<String>();
            parts.push(format!(
                "{total}{within}, such as {}",
                self.objects.iter().take(3).map(|top| show(&top.id)).collect::<Vec<_>>().join(", ")
            ));
        } else {
            parts.extend(self.objects.iter().map(subtree));
        }
        let types = some(self.types.iter().map(|name| show(name)));
        if kind == Kind::Object && parts.len() > 1 {
            return format!(" on {}", parts.join(", and "));
        }
        if kind != Kind::Right || !self.without_parent && self.parents.is_empty() {
            parts.extend((!self.types.is_empty()).then(|| format!("the type {types}")));
        } else {
            let below = if self.without_parent {
                String::new()
            } else {
                format!(" below {}", some(self.parents.iter().map(|id| show(id))))
            };
            parts.push(format!("{types} resources that callers describe{below}"));
        }
        if parts.is_empty() { String::new() } else { format!(" on {}", parts.join(", and on ")) }
    }
}
