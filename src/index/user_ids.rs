//! How user ids are compared: exactly, or ignoring case and Unicode composition.

use std::borrow::Cow;

use unicode_normalization::UnicodeNormalization;

use super::Snapshot;
use super::ids::UserId;

/// The one spelling of all ids that differ only in case or composition.
///
/// It only lowers case. Going through upper case would also join letters that differ, such as `ı` and `i`.
pub(crate) fn fold(id: &str) -> Cow<'_, str> {
    if id.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        return Cow::Borrowed(id);
    }
    let lower = id.nfd().flat_map(char::to_lowercase).map(|c| if c == 'ς' { 'σ' } else { c });
    Cow::Owned(lower.nfc().collect())
}

impl Snapshot {
    /// The spelling under which the index keeps a user id, and in which conditions see it.
    #[inline]
    pub(crate) fn user_key<'t>(&self, id: &'t str) -> Cow<'t, str> {
        if self.settings.ignores_user_case { fold(id) } else { Cow::Borrowed(id) }
    }

    #[inline]
    pub(crate) fn find_user(&self, id: &str) -> Option<UserId> {
        self.users.find(&self.user_key(id))
    }

    #[inline]
    pub(crate) fn is_same_user(&self, a: &str, b: &str) -> bool {
        a == b || self.settings.ignores_user_case && fold(a) == fold(b)
    }
}
