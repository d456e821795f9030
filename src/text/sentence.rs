//! Sentences that keep users' text apart from our words, so that each kind of output can quote it.

use serde::{Serialize, Serializer};

use super::grouped;

/// A longer list ends with a count of the rest.
const SHOWN: usize = 8;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    Words(String),
    Name(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sentence(Vec<Part>);

/// Fills each `{}` of our words with a name or with another sentence.
macro_rules! say {
    ($words:expr $(, $part:expr)* $(,)?) => {
        $crate::text::Sentence::fill(&$words, vec![$($part.into()),*])
    };
}
pub(crate) use say;

impl Sentence {
    pub(crate) fn fill(words: &str, parts: Vec<Self>) -> Self {
        let mut parts = parts.into_iter();
        let mut all = Vec::new();
        for words in words.split("{}") {
            all.extend((!words.is_empty()).then(|| Part::Words(words.into())));
            all.extend(parts.next().unwrap_or_default().0);
        }
        Self(all)
    }

    /// Leaves out the empty ones.
    pub(crate) fn join(parts: impl IntoIterator<Item = impl Into<Self>>, joint: &str) -> Self {
        let parts = Vec::from_iter(parts.into_iter().map(|it| it.into().0).filter(|it| !it.is_empty()));
        Self(parts.join(&Part::Words(joint.into())))
    }

    pub(crate) fn list(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        let mut items = items.into_iter();
        let shown = Self::join(items.by_ref().take(SHOWN), ", ");
        match items.count() {
            0 => shown,
            rest => say!(format!("{{}} and {} more", grouped(rest)), shown),
        }
    }

    /// As in "the role a" and "the roles a, b". Empty if there are no items.
    pub(crate) fn titled(noun: &str, items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        match Vec::from_iter(items) {
            none if none.is_empty() => Self::default(),
            all => say!(format!("{noun}{} {{}}", if all.len() == 1 { "" } else { "s" }), Self::list(all)),
        }
    }

    /// Puts the sentence in place of the `{}`, unless it is empty.
    pub(crate) fn within(self, words: &str) -> Self {
        if self.0.is_empty() { self } else { say!(words, self) }
    }

    /// `quote` writes a name, or any other text of the user's.
    pub(crate) fn show(&self, quote: &dyn Fn(&str) -> String) -> String {
        let each = self.0.iter().map(|part| match part {
            Part::Words(words) => words.clone(),
            Part::Name(name) => quote(name),
        });
        each.collect()
    }
}

impl<T: AsRef<str>> From<T> for Sentence {
    fn from(name: T) -> Self {
        Self(Vec::from_iter((!name.as_ref().is_empty()).then(|| Part::Name(name.as_ref().into()))))
    }
}

impl Serialize for Sentence {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.show(&str::to_owned))
    }
}
