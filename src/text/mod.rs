//! Users' text in messages: kept inert, kept short, and matched against near spellings.

mod sentence;

use std::borrow::Cow;
use std::fmt::{self, Display, Write};

pub(crate) use sentence::{Sentence, say};
use unicode_normalization::UnicodeNormalization;

/// Longer names are cut in messages, and never compared for spelling.
const NAME_CHARS: usize = 160;

/// Whether a terminal or log reader would act on the character instead of showing it.
pub(crate) fn is_active(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// Escapes line breaks, terminal controls and direction overrides.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_active) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_active(c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    Cow::Owned(escaped)
}

/// Shows a name in backticks, printable and of bounded length.
#[derive(Clone, Copy)]
pub(crate) struct Quoted<'a>(pub &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.0.char_indices().nth(NAME_CHARS).map_or(self.0.len(), |(at, _)| at);
        let (shown, rest) = self.0.split_at(end);
        write!(f, "`{}{}`", printable(shown), if rest.is_empty() { "" } else { "…" })
    }
}

/// Quotes and joins names, and counts those past the first dozen.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let mut text =
        names.by_ref().take(12).map(|name| Quoted(name).to_string()).collect::<Vec<_>>().join(", ");
    let rest = names.count();
    if rest > 0 {
        let _ = write!(text, " and {} more", grouped(rest));
    }
    text
}

/// One word of a command for bash or zsh, in which nothing is expanded.
pub(crate) fn shell_word(text: &str) -> Cow<'_, str> {
    if !text.is_empty()
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:=+@,".contains(c))
        && !text.starts_with('=')
    {
        return Cow::Borrowed(text);
    }
    if !text.contains(is_active) {
        return format!("'{}'", text.replace('\'', r"'\''")).into();
    }
    let escape = |c: char| match c {
        '\\' | '\'' => format!("\\{c}"),
        _ if is_active(c) => c.to_string().bytes().map(|byte| format!("\\x{byte:02x}")).collect(),
        _ => c.to_string(),
    };
    format!("$'{}'", String::from_iter(text.chars().map(escape))).into()
}

/// `1204` as `1,204`.
pub(crate) fn grouped(number: impl Display) -> String {
    let digits = number.to_string();
    let mut text = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            text.push(',');
        }
        text.push(digit);
    }
    text
}

/// `1 user`, `1,204 users`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    match (count, noun) {
        (1, _) => format!("1 {noun}"),
        (_, "entry") => format!("{} entries", grouped(count)),
        _ => format!("{} {noun}s", grouped(count)),
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn fold(name: &str) -> String {
    if name.is_ascii() {
        name.to_ascii_lowercase()
    } else {
        name.nfkc().flat_map(char::to_lowercase).collect()
    }
}

/// Names that are further apart, such as `deleted_at` and `deleted_by`, are often both meant.
pub(crate) fn is_one_slip_from(name: &str, other: &str) -> bool {
    let [name, other] = [name, other].map(|name| name.to_lowercase().replace('_', ""));
    name.len().abs_diff(other.len()) <= 1 && strsim::osa_distance(&name, &other) <= 1
}

/// Finds near spellings within a budget, so that many typos in a large policy stay cheap.
pub(crate) struct Speller {
    comparisons_left: usize,
}

impl Default for Speller {
    fn default() -> Self {
        Self { comparisons_left: 2_000_000 }
    }
}

impl Speller {
    pub(crate) fn nearest<'a>(
        &mut self,
        wrong: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Option<&'a str> {
        if wrong.len() > NAME_CHARS {
            return None;
        }
        let folded = fold(wrong.trim());
        let tolerance = (folded.chars().count() / 3).clamp(1, 3);
        let mut best = None;
        for name in known.into_iter().take(self.comparisons_left) {
            self.comparisons_left -= 1;
            if name == wrong
                || name.len().abs_diff(folded.len()) > if name.is_ascii() { tolerance } else { NAME_CHARS }
            {
                continue;
            }
            let near = (strsim::osa_distance(&folded, &fold(name)), name);
            if near.0 <= tolerance && best.is_none_or(|best| near < best) {
                best = Some(near);
            }
        }
        best.map(|(_, name)| name)
    }

    pub(crate) fn suggest<'a>(
        &mut self,
        wrong: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Option<String> {
        let name = self.nearest(wrong, known)?;
        let note = if name.nfkc().eq(wrong.nfkc()) {
            " It looks the same, but is made of other Unicode characters"
        } else {
            ""
        };
        Some(format!("did you mean {}?{note}", Quoted(name)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_are_escaped_and_letters_kept() {
        assert_eq!(Quoted("é\n\x1b[2J\u{202e}").to_string(), "`é\\n\\u{1b}[2J\\u{202e}`");
    }

    #[test]
    fn numbers_are_grouped() {
        assert_eq!([0, 999, 1204, 1_000_000].map(grouped), ["0", "999", "1,204", "1,000,000"]);
    }

    #[test]
    fn only_near_names_are_suggested() {
        let mut speller = Speller::default();
        assert_eq!(speller.nearest("mange", ["read", "manage"]), Some("manage"));
        assert_eq!(speller.nearest("publish", ["read", "manage"]), None);
    }
}
