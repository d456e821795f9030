//! Turns a check that flips into the arguments of a `rightsd check` command.
//!
//! The check was found by assuming the outcomes of conditions. Real values make a better witness, so some are tried
//! first, and the assumptions are kept only if none of them will do.

use serde::Serialize;

use super::{Asked, Question};
use crate::diff::{Comparison, Side};
use crate::engine::flags::Flags;
use crate::index::condition::likely_data;

/// A check that the two policies decide differently.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Witness {
    /// What follows `rightsd check --policy PATH`.
    pub arguments: Vec<String>,
    /// The reasons that the old policy and the new one give.
    pub old: &'static str,
    pub new: &'static str,
}

impl<'a> Comparison<'a> {
    /// `question` is allowed on `side` alone.
    pub(super) fn witness(&self, question: &Question<'a>, side: Side) -> Witness {
        let real = self.with_real_values(question, side);
        let question = real.as_ref().unwrap_or(question);
        let answers = self.ask(question);
        let mut flags = Flags::of(&question.to_principal(self), &question.to_check(self));
        if let Asked::Request(_) = question.asked {
            flags.add("request", &question.asked.text());
        }
        flags.add_time(question.time(self));
        for key in answers.consulted.iter().filter(|_| question.data.is_none()) {
            flags.add("assume", &format!("{}:{}", question.assumed.contains(key), self.conditions[*key].1));
        }
        Witness { arguments: flags.0, old: answers.reasons.old.name(), new: answers.reasons.new.name() }
    }

    /// The question, if it is allowed on `side` alone.
    ///
    /// One condition may follow from another, so real values must show a flip that takes one of them to be false.
    pub(super) fn flip(&self, question: Question<'a>, side: Side) -> Option<Question<'a>> {
        let answers = Some(self.ask(&question)).filter(|answers| answers.allows_only(side))?;
        let is_plain = answers.consulted.is_subset(&question.assumed);
        if is_plain { Some(question) } else { self.with_real_values(&question, side) }
    }

    /// The same question with conditions evaluated, and with values for which it is still allowed on `side` alone.
    pub(super) fn with_real_values(&self, question: &Question<'a>, side: Side) -> Option<Question<'a>> {
        if question.data.is_some() && self.ask(question).allows_only(side) {
            return Some(question.clone());
        }
        let conditions = self.ask(question).consulted.into_iter().map(|key| self.conditions[key].0);
        // A route makes its own resource and `env`.
        let can_be_sent = |variable: &str| match variable {
            "resource" => question.resource.is_some(),
            "env" => !matches!(question.asked, Asked::Request(_)),
            _ => true,
        };
        let each =
            likely_data(conditions, question.principal_id(self), can_be_sent).take_while(|_| self.spend(0));
        each.map(|data| Question { data: Some(data), ..question.clone() })
            .find(|it| self.ask(it).allows_only(side))
    }
}
