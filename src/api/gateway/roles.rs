//! Reads role names in the forms that identity providers and gateways write them.
//!
//! A role may carry a deny. So a value is read in full, or else it is an error: it is never an empty list.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde_json::Value;

use crate::index::Snapshot;

/// The most words in a role's name that is looked for inside a longer string.
const NAME_WORDS: usize = 16;

pub(super) struct RoleName<'a> {
    pub name: Cow<'a, str>,
    /// Whether the name may be only a word of another name, as `admin` is in `former admin`.
    pub is_doubtful: bool,
}

impl<'a> RoleName<'a> {
    pub(super) fn certain(name: impl Into<Cow<'a, str>>) -> Self {
        Self { name: name.into(), is_doubtful: false }
    }
}

/// A value whose form is not that of any list of roles.
pub(super) struct Unreadable;

pub(super) type Roles<'a> = Result<Vec<RoleName<'a>>, Unreadable>;

#[derive(Clone, Copy)]
pub(super) struct RoleReader<'i> {
    pub index: &'i Snapshot,
    /// Whether a space always separates names, so that no name is doubtful.
    pub is_space_separated: bool,
}

/// A string or a whole number, as text.
pub(super) fn name(value: &Value) -> Option<Cow<'_, str>> {
    value.as_str().map(Cow::Borrowed).or_else(|| value.as_i64().map(|id| id.to_string().into()))
}

pub(super) fn one_or_many(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// Reads Zitadel's `{role: {organisation: domain}}`, alone or in a list, as each role with its organisations.
///
/// Other providers' maps have the same shape and another meaning, so the caller must know that it is Zitadel's.
pub(super) fn by_organisation(value: &Value) -> Result<Vec<(&str, Vec<&str>)>, Unreadable> {
    let mut found = Vec::new();
    for map in one_or_many(value) {
        for (role, organisations) in map.as_object().ok_or(Unreadable)? {
            let each = organisations.as_object().ok_or(Unreadable)?.iter();
            let ids = each.map(|(id, domain)| domain.is_string().then_some(id.as_str()).ok_or(Unreadable));
            found.push((role.as_str(), ids.collect::<Result<_, _>>()?));
        }
    }
    Ok(found)
}

pub(super) fn zitadel_roles(value: &Value) -> Roles<'_> {
    let names = |found: Vec<_>| found.into_iter().map(|(role, _)| RoleName::certain(role)).collect();
    by_organisation(value).map(names).or_else(|Unreadable| structured(value))
}

/// The items of a list are whole names, and are never split. Some encoders write an empty list as `{}`.
fn structured(value: &Value) -> Roles<'_> {
    if value.as_object().is_some_and(|map| map.is_empty()) {
        return Ok(Vec::new());
    }
    one_or_many(value).iter().map(|item| name(item).map(RoleName::certain).ok_or(Unreadable)).collect()
}

fn owned<'a>(roles: Vec<RoleName<'_>>) -> Vec<RoleName<'a>> {
    roles.into_iter().map(|role| RoleName::certain(role.name.into_owned())).collect()
}

/// A header does not say which claim it is a copy of, so Zitadel's form is known by its ids, which are digits.
fn copied_claim<'a>(value: &Value) -> Roles<'a> {
    let is_id = |id: &&str| id.bytes().all(|byte| byte.is_ascii_digit());
    let has_ids = |(_, ids): &(&str, Vec<&str>)| !ids.is_empty() && ids.iter().all(is_id);
    let is_zitadels = by_organisation(value).is_ok_and(|found| found.iter().all(has_ids));
    if is_zitadels { zitadel_roles(value) } else { structured(value) }.map(owned)
}

/// Envoy's `claim_to_headers` writes a list or a map as JSON in base64. These are the letters that `[` and `{` become.
fn from_base64(text: &str) -> Option<Value> {
    let text = Some(text.trim()).filter(|text| text.starts_with(['W', 'e']))?;
    let value: Value =
        serde_json::from_slice(&STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok()?).ok()?;
    (value.is_array() || value.is_object()).then_some(value)
}

impl RoleReader<'_> {
    /// A local role does not count, or a group called `sales editor` would pass for the role `sales` beside it.
    fn is_defined(&self, name: &str) -> bool {
        self.index.claimable_role(name).is_some()
    }

    pub(super) fn claim<'a>(&self, value: &'a Value) -> Roles<'a> {
        value.as_str().map_or_else(|| structured(value), |text| self.text(text))
    }

    pub(super) fn header<'a>(&self, text: &'a str) -> Roles<'a> {
        if let Ok(value @ Value::Object(_)) = serde_json::from_str(text) {
            return copied_claim(&value);
        }
        if self.is_defined(text.trim()) || text.split(',').all(|part| from_base64(part).is_none()) {
            return self.text(text);
        }
        let mut roles = Vec::new();
        for part in text.split(',') {
            let encoded = from_base64(part).filter(|_| !self.is_defined(part.trim()));
            roles.extend(encoded.map_or_else(|| self.text(part), |value| copied_claim(&value))?);
        }
        Ok(roles)
    }

    fn text<'a>(&self, text: &'a str) -> Roles<'a> {
        if let Some(whole) = [text, text.trim()].into_iter().find(|whole| self.is_defined(whole)) {
            return Ok(vec![RoleName::certain(whole)]);
        }
        if text.trim_start().starts_with(['[', '{']) {
            return structured(&serde_json::from_str(text).map_err(|_| Unreadable)?).map(owned);
        }
        Ok(self.split(text))
    }

    /// Splits at commas, semicolons and spaces, but keeps together the longest run of words that is a defined role.
    fn split<'a>(&self, text: &'a str) -> Vec<RoleName<'a>> {
        let is_separator = |c: char| matches!(c, ',' | ';' | '"') || c.is_whitespace();
        let (mut words, mut start) = (Vec::new(), 0);
        for (at, separator) in text.match_indices(is_separator).chain([(text.len(), "")]) {
            words.extend((start < at).then_some(start..at));
            start = at + separator.len();
        }
        let (mut roles, mut rest, mut are_all_defined) = (Vec::new(), words.as_slice(), true);
        while let Some(first) = rest.first() {
            let up_to = |end: usize| text.get(first.start..end).unwrap_or_default();
            let mut runs = rest.iter().take(NAME_WORDS).enumerate().rev();
            let defined = runs.find(|(_, last)| self.is_defined(up_to(last.end)));
            are_all_defined &= defined.is_some();
            let (extra_words, last) = defined.unwrap_or((0, first));
            let before = text.split_at(first.start).0.trim_end().chars().next_back();
            let after = text.split_at(last.end).1.trim_start().chars().next();
            let is_between_commas = [before, after].iter().all(|next| next.is_none_or(|c| c == ','));
            roles.push(RoleName { name: up_to(last.end).into(), is_doubtful: !is_between_commas });
            rest = rest.split_at(extra_words + 1).1;
        }
        if are_all_defined || self.is_space_separated {
            roles.iter_mut().for_each(|role| role.is_doubtful = false);
        }
        roles
    }
}
