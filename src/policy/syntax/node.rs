//! A handle on one value of a tree, with aliases and merge keys resolved.

use std::collections::HashSet;
use std::ops::Range;

use serde_json::{Number, Value};

use super::{Kind, Slot, Tree};
use crate::policy::diagnostic::Location;
use crate::text::Quoted;

#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    tree: &'a Tree,
    index: u32,
}

const MISSING: Slot = Slot { kind: Kind::Null, start: 0, end: 0, link: 0 };

impl<'a> Node<'a> {
    pub(super) fn new(tree: &'a Tree, index: u32) -> Self {
        Self { tree, index }
    }

    fn slot(self) -> &'a Slot {
        self.tree.values.slots.get(self.index as usize).unwrap_or(&MISSING)
    }

    pub(super) fn siblings(tree: &'a Tree, mut range: Range<u32>) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let node = Self::new(tree, range.next()?);
            let slot = node.slot();
            match slot.kind {
                Kind::Alias => return Some(Self::new(tree, slot.link)),
                Kind::List | Kind::Map | Kind::MergingMap => range.start = slot.link,
                Kind::Plain | Kind::Quoted | Kind::Null => {}
            }
            Some(node)
        })
    }

    fn children(self) -> impl Iterator<Item = Self> {
        let end = if self.is_list() || self.is_map() { self.slot().link } else { 0 };
        Self::siblings(self.tree, self.index + 1..end)
    }

    pub(crate) fn is_list(self) -> bool {
        self.slot().kind == Kind::List
    }

    pub(crate) fn is_map(self) -> bool {
        matches!(self.slot().kind, Kind::Map | Kind::MergingMap)
    }

    pub(crate) fn is_null(self) -> bool {
        self.slot().kind == Kind::Null || matches!(self.plain(), Some("" | "~" | "null" | "Null" | "NULL"))
    }

    /// Whether a YAML key has nothing after it. That is often a mistake, unlike an explicit `null`.
    pub(crate) fn is_omitted(self) -> bool {
        self.plain() == Some("")
    }

    pub(super) fn is_followed_by_colon(self) -> bool {
        self.tree
            .text
            .get(self.slot().end as usize..)
            .is_some_and(|after| after.trim_start_matches([' ', '"', '\'']).starts_with(':'))
    }

    /// A scalar as it was typed.
    pub(crate) fn text(self) -> Option<&'a str> {
        let slot = self.slot();
        match (slot.kind, slot.link) {
            (Kind::Plain | Kind::Quoted, 0) => self.tree.text.get(slot.start as usize..slot.end as usize),
            (Kind::Plain | Kind::Quoted, link) => {
                self.tree.values.unescaped.get(link as usize - 1).map(|text| &**text)
            }
            _ => None,
        }
    }

    fn plain(self) -> Option<&'a str> {
        if self.slot().kind == Kind::Plain { self.text() } else { None }
    }

    /// Reads the value of a field that takes only a boolean.
    pub(crate) fn boolean(self) -> Option<bool> {
        let text = self.text()?;
        let is_any = |words: [&str; 3]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
        is_any(["true", "yes", "on"])
            .then_some(true)
            .or_else(|| is_any(["false", "no", "off"]).then_some(false))
    }

    /// A list's items, or the value itself where one stands for a list of one.
    pub(crate) fn items(self) -> impl Iterator<Item = Self> {
        let single = (!self.is_list()).then_some(self);
        single.into_iter().chain(self.children().take_while(move |_| single.is_none()))
    }

    /// A map's own keys and values, followed by those that it takes from other maps through `<<`.
    pub(crate) fn entries(self) -> impl Iterator<Item = (Self, Self)> {
        let merges = self.slot().kind == Kind::MergingMap;
        let merged = if merges { self.merged_entries() } else { Vec::new() };
        self.written_entries().filter(move |(key, value)| !(merges && is_merge(*key, *value))).chain(merged)
    }

    pub(super) fn written_entries(self) -> impl Iterator<Item = (Self, Self)> {
        let end = if self.is_map() { self.slot().link } else { 0 };
        let mut children = Self::siblings(self.tree, self.index + 1..end);
        std::iter::from_fn(move || Some((children.next()?, children.next()?)))
    }

    fn merged_entries(self) -> Vec<(Self, Self)> {
        let mut seen: HashSet<_> = self.written_entries().map(|(key, _)| key.text()).collect();
        let mut merged = Vec::new();
        for (_, sources) in self.written_entries().filter(|(key, value)| is_merge(*key, *value)) {
            merged.extend(sources.items().flat_map(Self::entries).filter(|(key, _)| seen.insert(key.text())));
        }
        merged
    }

    pub(crate) fn get(self, wanted: &str) -> Option<Self> {
        self.entries().find(|(key, _)| key.text() == Some(wanted)).map(|(_, value)| value)
    }

    /// Reads a value that may have any type. A scalar becomes a number only if it is one in JSON, so `007` stays text.
    pub(crate) fn to_json(self) -> Value {
        if self.is_null() {
            return Value::Null;
        }
        match (self.plain(), self.text()) {
            (Some("true" | "True" | "TRUE"), _) => Value::Bool(true),
            (Some("false" | "False" | "FALSE"), _) => Value::Bool(false),
            (Some(plain), _) => parse_number(plain).unwrap_or_else(|| plain.into()),
            (None, Some(text)) => text.into(),
            _ if self.is_list() => self.items().map(Self::to_json).collect(),
            _ => {
                self.entries().map(|(key, value)| (key.text().unwrap_or_default(), value.to_json())).collect()
            }
        }
    }

    /// What a message calls this value.
    pub(crate) fn describe(self) -> String {
        match self.text() {
            Some(text) if !text.is_empty() => Quoted(text).to_string(),
            _ if self.is_list() => "a list".into(),
            _ if self.is_map() => "a map".into(),
            _ => "nothing".into(),
        }
    }

    /// An id that no other node of the policy has.
    pub(crate) fn id(self) -> (u32, u32) {
        (self.tree.file, self.index)
    }

    pub(crate) fn file(self) -> u32 {
        self.tree.file
    }

    pub(crate) fn line(self) -> u32 {
        self.tree.line_of(self.slot().start)
    }

    pub(crate) fn location(self) -> Location {
        self.tree.location(self.slot().start as usize..self.slot().end as usize)
    }

    /// The location of some bytes of a scalar, or of all of it if escapes hide where they are.
    pub(crate) fn location_within(self, part: Range<usize>) -> Location {
        let start = self.slot().start as usize;
        match (self.text(), self.slot().link) {
            (Some(_), 0) => self.tree.location(start + part.start..start + part.end),
            _ => self.location(),
        }
    }
}

/// A `<<` with anything but maps stays an ordinary key, which its reader then refuses.
fn is_merge(key: Node<'_>, value: Node<'_>) -> bool {
    key.plain() == Some("<<") && value.items().all(Node::is_map)
}

fn parse_number(text: &str) -> Option<Value> {
    let parsed: Number = text.parse().ok()?;
    match parsed.as_f64() {
        // A whole number too large for 64 bits stays text. It is probably an id, and rounding could make two ids equal.
        Some(_) if parsed.is_f64() && text.bytes().all(|byte| byte.is_ascii_digit()) => None,
        Some(float) if parsed.is_f64() => Some(number(float)),
        _ => Some(parsed.into()),
    }
}

/// 2^53, the first size at which a double cannot hold every whole number.
pub(crate) const FIRST_INEXACT: f64 = (1u64 << 53) as f64;

/// A whole number is an integer however it arrived, since protobuf's `Struct` has only doubles.
pub(crate) fn number(float: f64) -> Value {
    if float.fract() == 0.0 && float.abs() < FIRST_INEXACT {
        return (float as i64).into();
    }
    // Infinity and NaN must not become null, since null means that a value is absent.
    Number::from_f64(float).map_or_else(|| float.to_string().into(), Value::Number)
}
