//! Finds the parts of a query that no principal could pass, such as a mistyped right.
//!
//! A list is empty or short when its query has such a part, and nothing else would say so.

use std::time::SystemTime;

use super::causes;
use crate::engine::trace::{Tracer, Visited};
use crate::engine::{Check, Evaluation, Evaluator, Fault, Principal, Query, Resource, Verdict};
use crate::index::Snapshot;
use crate::text::Speller;

const SHOWN: usize = 10;

/// `kind` is the type of the resources that the query is asked of, or empty if they have several.
pub(crate) fn mistakes(index: &Snapshot, query: &Query<'_>, kind: &str) -> Vec<String> {
    let resource = index.types.find(kind).map(|_| Resource::of_type(kind));
    let (nobody, check) = (Principal::default(), Check { resource, ..Check::new(query.clone()) });
    let mut finder = Finder::default();
    Evaluator::new(index, &nobody, SystemTime::UNIX_EPOCH).trace(&check, &mut finder);
    finder.messages
}

#[derive(Default)]
struct Finder {
    messages: Vec<String>,
    speller: Speller,
    /// For each node under evaluation, where its messages begin.
    starts: Vec<usize>,
}

impl Tracer for Finder {
    const IS_EXHAUSTIVE: bool = true;

    fn enter(&mut self) {
        self.starts.push(self.messages.len());
    }

    fn leave(&mut self, eval: &Evaluation<'_, '_>, node: Visited<'_>, verdict: Verdict<'_>) {
        let start = self.starts.pop().unwrap_or_default();
        // Rules were checked when the policy loaded, and one rule may serve several types.
        if matches!(node, Visited::Rule(_)) && !matches!(verdict, Verdict::Undecided(_)) {
            self.messages.truncate(start);
        }
        let Verdict::Undecided(cause) = verdict else { return };
        let depends_on_resource = match cause.fault {
            Fault::NoType | Fault::RelativePathWithoutBase => eval.resource.is_none(),
            Fault::Condition(_) | Fault::InRule(_) | Fault::TooMuchWork => true,
            _ => false,
        };
        if !depends_on_resource && self.messages.len() < SHOWN {
            let step = causes::step(eval, verdict, &mut self.speller);
            let message =
                step.hints.iter().fold(step.summary.clone(), |message, hint| format!("{message}; {hint}"));
            if !self.messages.iter().any(|known| known.starts_with(&step.summary)) {
                self.messages.push(message);
            }
        }
    }
}
