//! Builds a tree from a parser's events, within the limits on size, nesting and aliases.

use std::collections::HashMap;
use std::ops::Range;

use super::{Kind, Slot, Slots, SyntaxError};
use crate::limits;
use crate::text::grouped;

/// For reserving the tree's memory from the file's size. That avoids copying as it grows, and unused pages cost
/// nothing.
const USUAL_VALUE_BYTES: usize = 8;
const MOST_RESERVED_SLOTS: usize = 1 << 20;

/// How much of the limits on size the files of one policy have used so far.
#[derive(Default)]
pub(crate) struct Budget {
    written: u64,
    aliased: u64,
}

/// A value with a YAML anchor. Aliases to it are counted and never copied, so nested aliases cannot exhaust memory.
#[derive(Clone, Copy)]
struct Anchored {
    slot: u32,
    weight: u64,
    height: usize,
}

struct Open {
    slot: u32,
    anchor: usize,
    weight_before: u64,
    height: usize,
    children: u32,
}

pub(super) struct Builder<'a> {
    text: &'a str,
    budget: &'a mut Budget,
    values: Slots,
    open: Vec<Open>,
    anchors: HashMap<usize, Anchored>,
    /// The number of values so far, as if aliases were expanded. A long scalar counts as several values.
    weight: u64,
}

impl<'a> Builder<'a> {
    pub(super) fn new(text: &'a str, budget: &'a mut Budget) -> Self {
        let slots = Vec::with_capacity((text.len() / USUAL_VALUE_BYTES).min(MOST_RESERVED_SLOTS));
        Self {
            text,
            budget,
            values: Slots { slots, unescaped: Vec::new() },
            open: Vec::new(),
            anchors: HashMap::new(),
            weight: 0,
        }
    }

    /// `anchor` is 0 for a value that has none.
    pub(super) fn scalar(
        &mut self,
        kind: Kind,
        value: &str,
        span: Range<usize>,
        anchor: usize,
    ) -> Result<(), SyntaxError> {
        let inside_quotes = span.start + 1..span.end.saturating_sub(1);
        let verbatim = [span.clone(), inside_quotes]
            .into_iter()
            .find(|range| range.len() == value.len() && self.text.get(range.clone()) == Some(value));
        let mut link = 0;
        if verbatim.is_none() {
            self.values.unescaped.push(value.into());
            link = self.values.unescaped.len() as u32;
        }
        if kind == Kind::Plain && value == "<<" {
            self.mark_merge();
        }
        let weight = 1 + value.len() as u64 / 32;
        let slot = self.push(kind, verbatim.unwrap_or(span), link, weight)?;
        self.complete(anchor, Anchored { slot, weight, height: 0 });
        Ok(())
    }

    fn mark_merge(&mut self) {
        if let Some(parent) = self.open.last().filter(|parent| parent.children % 2 == 0)
            && let Some(slot) =
                self.values.slots.get_mut(parent.slot as usize).filter(|slot| slot.kind == Kind::Map)
        {
            slot.kind = Kind::MergingMap;
        }
    }

    pub(super) fn open(&mut self, kind: Kind, span: Range<usize>, anchor: usize) -> Result<(), SyntaxError> {
        self.check_nesting(1, &span)?;
        let weight_before = self.weight;
        let slot = self.push(kind, span, 0, 1)?;
        self.open.push(Open { slot, anchor, weight_before, height: 1, children: 0 });
        Ok(())
    }

    pub(super) fn close(&mut self, end: usize) {
        let next = self.values.slots.len() as u32;
        let Some(open) = self.open.pop() else { return };
        if let Some(slot) = self.values.slots.get_mut(open.slot as usize) {
            slot.link = next;
            slot.end = slot.end.max(end as u32);
        }
        let weight = self.weight - open.weight_before;
        self.complete(open.anchor, Anchored { slot: open.slot, weight, height: open.height });
    }

    pub(super) fn alias(&mut self, anchor: usize, span: Range<usize>) -> Result<(), SyntaxError> {
        let Some(target) = self.anchors.get(&anchor).copied() else {
            return Err(SyntaxError::new(
                span,
                "an alias inside its own anchor",
                "a value cannot contain itself",
            ));
        };
        self.check_nesting(target.height, &span)?;
        self.budget.aliased += target.weight;
        if self.budget.aliased > limits::ALIAS_VALUES + limits::ALIAS_RATIO * self.budget.written {
            let message = format!(
                "aliases expand past the limit of {} values plus {} for each value written",
                grouped(limits::ALIAS_VALUES),
                limits::ALIAS_RATIO
            );
            return Err(SyntaxError::new(
                span,
                message,
                "share entries through a type or a parent object instead",
            ));
        }
        self.push(Kind::Alias, span, target.slot, target.weight)?;
        self.complete(0, target);
        Ok(())
    }

    pub(super) fn finish(self) -> Slots {
        self.values
    }

    fn push(&mut self, kind: Kind, span: Range<usize>, link: u32, weight: u64) -> Result<u32, SyntaxError> {
        self.budget.written += 1;
        if self.budget.written + self.budget.aliased > limits::POLICY_VALUES {
            let message =
                format!("the policy is over the limit of {} values", grouped(limits::POLICY_VALUES));
            return Err(SyntaxError::new(
                span,
                message,
                "let callers describe the resources that have no entries",
            ));
        }
        self.weight += weight;
        let slot = Slot { kind, start: span.start as u32, end: span.end as u32, link };
        self.values.slots.push(slot);
        Ok(self.values.slots.len() as u32 - 1)
    }

    fn complete(&mut self, anchor: usize, value: Anchored) {
        if anchor != 0 {
            self.anchors.insert(anchor, value);
        }
        if let Some(parent) = self.open.last_mut() {
            parent.children += 1;
            parent.height = parent.height.max(value.height + 1);
        }
    }

    fn check_nesting(&self, height: usize, span: &Range<usize>) -> Result<(), SyntaxError> {
        if self.open.len() + height > limits::FILE_NESTING { Err(too_deep(span.clone())) } else { Ok(()) }
    }
}

pub(super) fn too_deep(span: Range<usize>) -> SyntaxError {
    let message = format!("nesting is over the limit of {} levels", limits::FILE_NESTING);
    SyntaxError::new(span, message, "give an inner query a name under `rules`, and refer to it")
}
