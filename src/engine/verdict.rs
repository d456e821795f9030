//! How a node of a query comes out, and how outcomes combine. Nothing is formatted until a message is asked for.

use std::fmt::{self, Display};

use super::brought::EntryPath;
use crate::index::attributes::{AttributeMap, AttributeType};
use crate::index::entry_rules::Flaw;
use crate::index::ids::{ConditionId, RuleId};
use crate::index::rules::Junction;
use crate::limits;
use crate::text::{Quoted, grouped};

/// Why a check was decided as it was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// The query passed.
    Granted,
    /// Nothing grants what was asked.
    NoGrant,
    /// A deny entry applies.
    Denied,
    /// A right is not declared, or the resource's type lacks it.
    UnknownRight,
    /// A path or a content permission does not exist.
    UnknownPermission,
    /// The resource has no known type.
    UnknownType,
    /// The resource or its parent is not in the policy.
    UnknownObject,
    /// The policy has no such rule.
    UnknownRule,
    /// The principal does not hold its active role.
    RoleNotHeld,
    /// The check is malformed, or over a limit.
    InvalidCheck,
    /// A condition could not be evaluated.
    ConditionError,
}

impl Reason {
    pub(crate) const ALL: [Self; 11] = [
        Self::Granted,
        Self::NoGrant,
        Self::Denied,
        Self::UnknownRight,
        Self::UnknownPermission,
        Self::UnknownType,
        Self::UnknownObject,
        Self::UnknownRule,
        Self::RoleNotHeld,
        Self::InvalidCheck,
        Self::ConditionError,
    ];

    /// The name used in test files and output, such as `NO_GRANT`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Granted => "GRANTED",
            Self::NoGrant => "NO_GRANT",
            Self::Denied => "DENIED",
            Self::UnknownRight => "UNKNOWN_RIGHT",
            Self::UnknownPermission => "UNKNOWN_PERMISSION",
            Self::UnknownType => "UNKNOWN_TYPE",
            Self::UnknownObject => "UNKNOWN_OBJECT",
            Self::UnknownRule => "UNKNOWN_RULE",
            Self::RoleNotHeld => "ROLE_NOT_HELD",
            Self::InvalidCheck => "INVALID_CHECK",
            Self::ConditionError => "CONDITION_ERROR",
        }
    }
}

/// What left a node undecided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    UnknownRight,
    RightNotOfType,
    UnknownPath,
    RelativePathWithoutBase,
    UnknownContentPermission,
    UnknownType,
    NoType,
    UnknownObject,
    UnknownParent,
    UnknownRule,
    RoleNotHeld,
    OtherType,
    OtherParent,
    OtherContext,
    /// The cause's `subject` is the key, and its `within` says what the value is.
    Mistyped(AttributeMap, AttributeType),
    BroughtToObject,
    BroughtToOtherType,
    BroughtTooMuch,
    AncestorIsObject,
    BroughtEntry(EntryPath, Flaw),
    UnknownParameter,
    InvalidParameter,
    ParametersNotAMap,
    NoOperands,
    TextTooLong,
    NestedTooDeep,
    PrincipalTooLarge,
    TooMuchWork,
    /// The cause's `subject` holds the complete message.
    Malformed,
    Condition(ConditionId),
    /// Stands for the cause inside a rule that was already evaluated for this check.
    InRule(RuleId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cause<'a> {
    pub fault: Fault,
    /// The name at fault.
    pub subject: &'a str,
    /// Where the name was looked for, such as the type that lacks a right.
    pub within: &'a str,
}

impl Cause<'_> {
    fn reason(&self) -> Reason {
        match self.fault {
            Fault::UnknownRight | Fault::RightNotOfType => Reason::UnknownRight,
            Fault::UnknownPath | Fault::RelativePathWithoutBase | Fault::UnknownContentPermission => {
                Reason::UnknownPermission
            }
            Fault::UnknownType | Fault::NoType => Reason::UnknownType,
            Fault::UnknownObject | Fault::UnknownParent => Reason::UnknownObject,
            Fault::UnknownRule => Reason::UnknownRule,
            Fault::RoleNotHeld => Reason::RoleNotHeld,
            Fault::Condition(_) => Reason::ConditionError,
            _ => Reason::InvalidCheck,
        }
    }
}

impl Display for Cause<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (subject, within) = (Quoted(self.subject), Quoted(self.within));
        match self.fault {
            Fault::UnknownRight => write!(f, "unknown right {subject}"),
            Fault::RightNotOfType => write!(f, "the type {within} has no right {subject}"),
            Fault::UnknownPath if self.within.is_empty() => {
                write!(f, "{subject} is not in the permission tree")
            }
            Fault::UnknownPath => write!(f, "{subject} is not below {within} in the permission tree"),
            Fault::RelativePathWithoutBase => {
                write!(f, "the relative path {subject} needs a resource whose type has a `permission_node`")
            }
            Fault::UnknownContentPermission => write!(f, "unknown content permission {subject}"),
            Fault::UnknownType => write!(f, "unknown type {subject}"),
            Fault::NoType => write!(f, "{subject} needs a resource with a type"),
            Fault::UnknownObject => write!(f, "unknown object {subject}, and the check gives no type"),
            Fault::UnknownParent => write!(f, "unknown parent object {subject}"),
            Fault::UnknownRule => write!(f, "unknown rule {subject}"),
            Fault::RoleNotHeld => write!(f, "the principal does not hold its active role {subject}"),
            Fault::OtherType => {
                write!(f, "the check says type {subject}, but the policy gives {within} another")
            }
            Fault::OtherParent => {
                write!(f, "the check says parent {subject}, but the policy gives {within} another")
            }
            Fault::OtherContext => {
                write!(f, "the check names the context {subject}, but the policy does not put {within} in it")
            }
            Fault::Mistyped(map, declared) => {
                let name = format!("{}.{}", map.path(), self.subject);
                write!(
                    f,
                    "{} is declared as `{}`, but the check sends {}",
                    Quoted(&name),
                    declared.word(),
                    self.within
                )
            }
            Fault::BroughtToObject => {
                write!(
                    f,
                    "{subject} is an object of the policy, so a check cannot give it `acl`, `inherit` or `ancestors`"
                )
            }
            Fault::BroughtToOtherType => {
                write!(
                    f,
                    "`acl`, `inherit` and `ancestors` need a type with `caller_acl: true`, and {subject} is not one"
                )
            }
            Fault::BroughtTooMuch => {
                let (ancestors, entries) = (limits::BROUGHT_ANCESTORS, grouped(limits::BROUGHT_ENTRIES));
                write!(f, "the resource is over the limit of {ancestors} ancestors or {entries} entries")
            }
            Fault::AncestorIsObject => {
                write!(
                    f,
                    "the ancestor {subject} is an object of the policy, so it must be named as `parent`"
                )
            }
            Fault::BroughtEntry(path, flaw) => write!(f, "the entry {path} {}", flaw.describe(self.subject)),
            Fault::UnknownParameter => write!(f, "the right {within} has no parameter {subject}"),
            Fault::InvalidParameter => write!(f, "invalid value for the parameter {subject} of {within}"),
            Fault::ParametersNotAMap => {
                write!(f, "the parameters of {subject} must be a map, `{{}}` for none")
            }
            Fault::NoOperands => write!(f, "{} asks for nothing", self.subject),
            Fault::TextTooLong => {
                write!(f, "the query text is over the limit of {} bytes", grouped(limits::QUERY_TEXT_BYTES))
            }
            Fault::NestedTooDeep => {
                write!(f, "the query is nested over the limit of {} levels", limits::QUERY_NESTING)
            }
            Fault::PrincipalTooLarge => {
                write!(
                    f,
                    "the principal is over the limit of {} roles and contexts",
                    grouped(limits::PRINCIPAL_NAMES)
                )
            }
            Fault::TooMuchWork => {
                write!(f, "the check is over the limit of {} steps of work", grouped(limits::CHECK_STEPS))
            }
            Fault::Malformed => f.write_str(self.subject),
            Fault::Condition(_) => write!(f, "the condition {subject} could not be evaluated"),
            Fault::InRule(_) => write!(f, "the rule {subject} is undecided"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict<'a> {
    Passed,
    /// Failed, with no deny entry involved.
    NoGrant,
    /// Failed because of a deny entry.
    Denied,
    Undecided(Cause<'a>),
}

impl<'a> Verdict<'a> {
    pub(crate) const OVER_LIMIT: Self =
        Self::Undecided(Cause { fault: Fault::TooMuchWork, subject: "", within: "" });

    pub(crate) fn undecided(fault: Fault, subject: &'a str) -> Self {
        Self::undecided_in(fault, subject, "")
    }

    pub(crate) fn undecided_in(fault: Fault, subject: &'a str, within: &'a str) -> Self {
        Self::Undecided(Cause { fault, subject, within })
    }

    pub(crate) fn passed_if(holds: bool) -> Self {
        if holds { Self::Passed } else { Self::NoGrant }
    }

    pub(crate) fn is_passed(&self) -> bool {
        matches!(self, Self::Passed)
    }

    #[inline]
    pub(crate) fn is_over_limit(&self) -> bool {
        matches!(self, Self::Undecided(Cause { fault: Fault::TooMuchWork, .. }))
    }

    /// The same verdict with no borrowed text, unless it is undecided.
    pub(super) fn settled(self) -> Option<Verdict<'static>> {
        match self {
            Self::Passed => Some(Verdict::Passed),
            Self::NoGrant => Some(Verdict::NoGrant),
            Self::Denied => Some(Verdict::Denied),
            Self::Undecided(_) => None,
        }
    }

    /// Logical AND over three values. If both fail, a denial wins over a missing grant, so order never changes the
    /// reason.
    #[inline]
    pub(crate) fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Denied, _) | (_, Self::Denied) => Self::Denied,
            (Self::NoGrant, _) | (_, Self::NoGrant) => Self::NoGrant,
            (Self::Undecided(_), _) => self,
            (Self::Passed, _) => other,
        }
    }

    #[inline]
    pub(crate) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Passed, _) | (_, Self::Passed) => Self::Passed,
            (Self::Undecided(_), _) | (Self::Denied, Self::NoGrant) => self,
            _ => other,
        }
    }

    fn negated(self) -> Self {
        match self {
            Self::Passed => Self::NoGrant,
            Self::NoGrant | Self::Denied => Self::Passed,
            Self::Undecided(_) => self,
        }
    }

    /// Combines operands, evaluating no more than it must unless `exhaustive`. `what` names a node that has none.
    #[inline]
    pub(crate) fn combine(
        junction: Junction,
        what: &'a str,
        exhaustive: bool,
        mut operands: impl Iterator<Item = Self>,
    ) -> Self {
        let Some(mut verdict) = operands.next() else { return Self::undecided(Fault::NoOperands, what) };
        let is_settled = |verdict: &Self| {
            if junction == Junction::All { matches!(verdict, Self::Denied) } else { verdict.is_passed() }
        };
        while exhaustive || !is_settled(&verdict) {
            let Some(next) = operands.next() else { break };
            verdict = if junction == Junction::All { verdict.and(next) } else { verdict.or(next) };
        }
        if junction == Junction::None { verdict.negated() } else { verdict }
    }
}

/// The answer to one question.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Decision<'a> {
    pub(crate) verdict: Verdict<'a>,
    /// What went wrong in a condition.
    pub(crate) detail: Option<Box<str>>,
}

impl<'a> From<Verdict<'a>> for Decision<'a> {
    fn from(verdict: Verdict<'a>) -> Self {
        Self { verdict, detail: None }
    }
}

impl Decision<'_> {
    /// The denial of a request from which no check can be made.
    pub(crate) fn malformed(why: &str) -> Decision<'_> {
        Verdict::undecided(Fault::Malformed, why).into()
    }

    /// Whether the check is allowed. Enforce only this: the reason and the message are for people.
    pub fn is_allowed(&self) -> bool {
        self.verdict.is_passed()
    }

    /// Why it was decided so.
    pub fn reason(&self) -> Reason {
        match &self.verdict {
            Verdict::Passed => Reason::Granted,
            Verdict::NoGrant => Reason::NoGrant,
            Verdict::Denied => Reason::Denied,
            Verdict::Undecided(cause) => cause.reason(),
        }
    }

    /// Names the cause when the question could not be decided. Otherwise empty.
    pub fn message(&self) -> String {
        match (&self.verdict, &self.detail) {
            (Verdict::Undecided(cause), Some(detail)) => {
                format!("{cause}: {}", crate::text::printable(detail))
            }
            (Verdict::Undecided(cause), None) => cause.to_string(),
            _ => String::new(),
        }
    }
}
