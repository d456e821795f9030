//! The explorer's own URLs. A view keeps all of its state in one, so that it can be shared.

use std::fmt::{self, Display};

use maud::Render;

#[derive(Clone)]
pub(super) struct Url {
    pub path: &'static str,
    pairs: Vec<(String, String)>,
}

impl Url {
    pub(super) fn new(path: &'static str) -> Self {
        Self { path, pairs: Vec::new() }
    }

    pub(super) fn parse(path: &'static str, query: &str) -> Self {
        Self { path, pairs: form_urlencoded::parse(query.as_bytes()).into_owned().collect() }
    }

    pub(super) fn object(id: &str) -> Self {
        Self::new("/objects").with("id", id)
    }

    pub(super) fn user(id: &str) -> Self {
        Self::new("/people/user").with("id", id)
    }

    pub(super) fn role(name: &str) -> Self {
        Self::new("/people/role").with("name", name)
    }

    /// The first value of a parameter, or an empty text.
    pub(super) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    pub(super) fn all<'u, 'n>(&'u self, name: &'n str) -> impl Iterator<Item = &'u str> + use<'u, 'n> {
        self.pairs().filter(move |(key, _)| *key == name).map(|(_, value)| value)
    }

    pub(super) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Adds a value to a parameter. An empty value is left out.
    pub(super) fn with(mut self, name: &str, value: &str) -> Self {
        if !value.is_empty() {
            self.pairs.push((name.into(), value.into()));
        }
        self
    }

    /// Gives a parameter this one value, or removes it if the value is empty.
    pub(super) fn set(&self, name: &str, value: &str) -> Self {
        let pairs = self.pairs.iter().filter(|(key, value)| key != name && !value.is_empty());
        Self { path: self.path, pairs: pairs.cloned().collect() }.with(name, value)
    }

    pub(super) fn at(self, path: &'static str) -> Self {
        Self { path, ..self }
    }
}

impl Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.pairs).finish();
        write!(f, "{}{}{query}", self.path, if query.is_empty() { "" } else { "?" })
    }
}

impl Render for Url {
    fn render_to(&self, buffer: &mut String) {
        self.to_string().render_to(buffer);
    }
}
