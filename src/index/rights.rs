//! The rights that a policy declares.

use super::ids::RightId;
use super::names::Catalog;
use super::parameters::Parameter;
use super::sets::RightSet;
use crate::limits;

/// The first right ids. Every type has them.
pub(crate) const STANDARD_RIGHTS: [&str; 5] = ["create", "read", "write", "delete", "manage"];

#[derive(Default)]
pub(crate) struct Right {
    /// The code as it was declared. The catalog has it in lower case.
    pub code: String,
    pub label: String,
    pub group: String,
    pub comment: String,
    /// The right's parameters. They include `_grantable` if its description says `has_grantable`.
    pub parameters: Vec<Parameter>,
    /// The rights that an allow of this right grants: itself, and every right that it implies.
    pub implies: RightSet,
    /// The rights that a deny of this right denies: itself, and every right that implies it.
    pub implied_by: RightSet,
}

pub(crate) struct Choice {
    pub name: String,
    pub label: String,
    /// From weakest to strongest.
    pub members: Vec<RightId>,
}

#[derive(Default)]
pub(crate) struct Rights {
    pub all: Catalog<RightId, Right>,
    pub choices: Vec<Choice>,
    /// Whether some right cannot be granted by its code alone.
    pub has_required_parameters: bool,
}

impl Rights {
    /// Ignores ASCII case.
    #[inline]
    pub(crate) fn find(&self, code: &str) -> Option<RightId> {
        self.all.find(code).or_else(|| self.find_in_lower_case(code))
    }

    fn find_in_lower_case(&self, code: &str) -> Option<RightId> {
        if !code.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return None;
        }
        let mut buffer = [0; limits::RIGHT_CODE_BYTES];
        let lower = buffer.get_mut(..code.len())?;
        lower.copy_from_slice(code.as_bytes());
        lower.make_ascii_lowercase();
        self.all.names.find_bytes(lower)
    }

    /// All the rights that an entry allows or denies by naming these.
    pub(crate) fn closure(&self, named: &[(RightId, super::Fields)], denies: bool) -> RightSet {
        let each = named.iter().map(|(right, _)| &self.all[*right]);
        each.flat_map(|right| if denies { &right.implied_by } else { &right.implies }.iter()).collect()
    }

    pub(crate) fn code(&self, right: RightId) -> &str {
        &self.all[right].code
    }

    pub(crate) fn choice(&self, name: &str) -> Option<&Choice> {
        self.choices.iter().find(|choice| choice.name.eq_ignore_ascii_case(name))
    }
}
