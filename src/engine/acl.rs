//! Rights: expressions, specifications, and the entries that decide them.

use super::trace::{Tracer, Visited};
use super::{Cause, Evaluation, Fault, Verdict};
use crate::index::Fields;
use crate::index::acl::{Entry, Scopes};
use crate::index::expression::{Expression, Term};
use crate::index::ids::{Id, RightId};
use crate::index::rules::Junction;

/// One right, and what an allow entry must have to grant it.
#[derive(Clone, Copy)]
pub(crate) struct RequestedRight<'w> {
    pub right: RightId,
    pub modifiers: Scopes,
    pub values: Option<&'w Fields>,
}

impl RequestedRight<'_> {
    pub(crate) fn plain(right: RightId) -> Self {
        Self { right, modifiers: Scopes::NONE, values: None }
    }

    pub(crate) fn of(term: &Term) -> Option<Self> {
        Some(Self { modifiers: term.modifiers, ..Self::plain(term.right?) })
    }
}

impl<'a> Evaluation<'_, 'a> {
    pub(super) fn rights<T: Tracer>(&self, text: &'a str, tracer: &mut T) -> Verdict<'a> {
        // Most queries are one code, which needs neither the parser nor its cache.
        match self.index.rights.all.find(text) {
            Some(right) => self.term(text, Some(RequestedRight::plain(right)), tracer),
            None => self.expression(text, &self.index.expressions.get(text, &self.index.rights), tracer),
        }
    }

    pub(super) fn expression<T: Tracer>(
        &self,
        text: &'a str,
        expression: &Expression,
        tracer: &mut T,
    ) -> Verdict<'a> {
        self.traced(tracer, Visited::Expression(text), |tracer| {
            let options = expression.options().map(|terms| self.option(text, terms, tracer));
            Verdict::combine(Junction::Any, "the rights expression", T::IS_EXHAUSTIVE, options)
        })
    }

    fn option<T: Tracer>(&self, text: &'a str, terms: &[Term], tracer: &mut T) -> Verdict<'a> {
        self.traced(tracer, Visited::Option(text, terms), |tracer| {
            let each = terms.iter().map(|term| self.term(term.text(text), RequestedRight::of(term), tracer));
            let verdict = Verdict::combine(Junction::All, "the option", T::IS_EXHAUSTIVE, each);
            // With an unknown term the option stays undecided: failing it could open access under `none`.
            let is_known = |term: &Term| term.right.is_some_and(|right| self.unaskable(right).is_none());
            if self.index.settings.single_entry && terms.len() > 1 && terms.iter().all(is_known) {
                verdict.and(self.traced(tracer, Visited::OneEntry(terms), |_| self.one_entry(terms)))
            } else {
                verdict
            }
        })
    }

    #[inline(always)]
    fn term(
        &self,
        text: &'a str,
        requested: Option<RequestedRight<'_>>,
        tracer: &mut impl Tracer,
    ) -> Verdict<'a> {
        self.traced(
            tracer,
            Visited::Right(text, requested),
            #[inline(always)]
            |_| match requested {
                Some(requested) => self.right(requested),
                None => Verdict::undecided(Fault::UnknownRight, text),
            },
        )
    }

    pub(super) fn specification<T: Tracer>(&self, specification: &'a Fields, tracer: &mut T) -> Verdict<'a> {
        self.traced(tracer, Visited::Specification, |tracer| {
            let each = specification.iter().map(|(code, values)| {
                let requested = self.index.rights.find(code).map(|right| RequestedRight {
                    values: values.as_object(),
                    ..RequestedRight::plain(right)
                });
                match requested.and_then(|requested| {
                    self.unaskable(requested.right).or_else(|| self.invalid_values(code, requested))
                }) {
                    Some(invalid) => self.traced(tracer, Visited::Right(code, requested), |_| invalid),
                    None => self.term(code, requested, tracer),
                }
            });
            Verdict::combine(Junction::All, "the rights specification", T::IS_EXHAUSTIVE, each)
        })
    }

    fn invalid_values(&self, code: &'a str, requested: RequestedRight<'a>) -> Option<Verdict<'a>> {
        let Some(values) = requested.values else {
            return Some(Verdict::undecided(Fault::ParametersNotAMap, code));
        };
        let right = &self.index.rights.all[requested.right];
        let name = right.invalid(values).next()?;
        let fault =
            if right.parameter(name).is_some() { Fault::InvalidParameter } else { Fault::UnknownParameter };
        Some(Verdict::undecided_in(fault, name, code))
    }

    /// Why the right cannot be asked of this resource, if it cannot.
    #[inline(always)]
    pub(crate) fn unaskable(&self, right: RightId) -> Option<Verdict<'a>> {
        match self.resource.as_ref()?.kind {
            Some(kind) if self.index.types[kind].rights.contains(right) => None,
            Some(_) => Some(Verdict::undecided_in(
                Fault::RightNotOfType,
                self.index.rights.code(right),
                self.kind_name(),
            )),
            None => Some(self.without_type(self.index.rights.code(right))),
        }
    }

    /// Some allow applies and no deny does.
    pub(crate) fn right(&self, requested: RequestedRight<'_>) -> Verdict<'a> {
        if let Some(undecided) = self.unaskable(requested.right) {
            return undecided;
        }
        if self.is_over_limit() {
            return Verdict::OVER_LIMIT;
        }
        if requested.values.is_some_and(|values| !values.is_empty()) {
            return self.weigh_entries(requested);
        }
        let key = requested.right.index() * Scopes::MODIFIER_SETS + requested.modifiers.bits();
        if let Some(known) = self.memo.borrow().terms.get(key) {
            return known.unwrap_or_else(|condition| self.erred(condition));
        }
        let verdict = self.weigh_entries(requested);
        let remembered = match verdict {
            Verdict::Undecided(Cause { fault: Fault::Condition(condition), .. }) => Some(Err(condition)),
            other => other.settled().map(Ok),
        };
        remembered.into_iter().for_each(|remembered| self.memo.borrow_mut().terms.set(key, remembered));
        verdict
    }

    fn weigh_entries(&self, requested: RequestedRight<'_>) -> Verdict<'a> {
        let (mut allowed, mut denied) = (Verdict::NoGrant, Verdict::NoGrant);
        self.each_entry_naming(requested.right, |entry, is_cut| {
            let found = if entry.denies { &mut denied } else { &mut allowed };
            if !found.is_passed() && self.skip_reason(entry, is_cut, requested).is_none() {
                *found = found.or(self.entry_condition(entry));
            }
        });
        match denied {
            Verdict::Passed => Verdict::Denied,
            Verdict::Undecided(_) => allowed.and(denied),
            Verdict::NoGrant | Verdict::Denied => allowed,
        }
    }

    fn one_entry(&self, terms: &[Term]) -> Verdict<'a> {
        if self.is_over_limit() {
            return Verdict::OVER_LIMIT;
        }
        let mut verdict = Verdict::NoGrant;
        let Some(first) = terms.first().and_then(|term| term.right) else { return verdict };
        self.each_entry_naming(first, |entry, is_cut| {
            self.spend(terms.len());
            if self.grants_all(entry, is_cut, terms) {
                verdict = verdict.or(self.entry_condition(entry));
            }
        });
        verdict
    }

    pub(crate) fn grants_all(&self, entry: &Entry, is_cut: bool, terms: &[Term]) -> bool {
        let grants = |requested: RequestedRight<'_>| {
            entry.names(requested.right) && self.skip_reason(entry, is_cut, requested).is_none()
        };
        !entry.denies && terms.iter().all(|term| RequestedRight::of(term).is_some_and(grants))
    }
}
