//! The `settings` and `views` sections.

use super::{Compiler, graph};
use crate::index::ids::{AliasId, IdVec};
use crate::index::names::Names;
use crate::policy::document::{AndGroups, ContextInheritance, ObjectContexts, ObjectIds, Settings, UserIds};
use crate::policy::read::At;

impl<'a> Compiler<'a> {
    pub(super) fn settings(&mut self) {
        self.index.settings = crate::index::Settings {
            single_entry: self.setting("and_groups", |all| all.and_groups) == Some(AndGroups::SingleEntry),
            read_implies_create: self
                .setting("read_implies_create", |all| all.read_implies_create)
                .unwrap_or(true),
            ignores_user_case: self.setting("user_ids", |all| all.user_ids) == Some(UserIds::IgnoreCase),
            has_user_entries: self.setting("user_entries", |all| all.user_entries) == Some(true),
            has_ids_per_type: self.setting("ids", |all| all.ids) == Some(ObjectIds::PerType),
            accumulates_contexts: self.setting("contexts", |all| all.contexts)
                == Some(ContextInheritance::Accumulate),
            has_fixed_object_contexts: self.setting("object_contexts", |all| all.object_contexts)
                == Some(ObjectContexts::Fixed),
        };
    }

    fn setting<T>(&mut self, key: &str, field: impl Fn(&Settings<'a>) -> Option<At<'a, T>>) -> Option<T> {
        let mut values = self.documents.iter().filter_map(|document| field(document.settings.as_ref()?));
        let At(first, value) = values.next()?;
        for At(again, _) in values {
            let problem = self.report.error(again, format!("the setting `{key}` is defined twice"));
            problem
                .related(first, "first defined here")
                .hint("a setting holds for the whole policy, so keep one");
        }
        Some(value)
    }

    pub(super) fn views(&mut self) {
        let mut lists =
            self.documents.iter().filter_map(|document| document.views.as_ref()?.public.as_ref()).peekable();
        let default = lists.peek().is_none().then_some("acePublic");
        let named: Vec<_> = lists.flat_map(|list| list.iter().copied()).collect();
        named.iter().for_each(|view| self.warn_of_odd_name(*view));
        self.index.views.public =
            named.iter().map(|view| view.as_str()).chain(default).map(Box::from).collect();

        let mut names = Names::<AliasId>::default();
        let aliases = self.define("the view", &mut names, |document| {
            document.views.as_ref().map_or(&[], |views| &views.aliases)
        });
        let aliases: IdVec<AliasId, _> = aliases.into();
        let next: IdVec<AliasId, _> = aliases.iter().map(|(_, target)| names.find(target.as_str())).collect();
        let order = graph::order(aliases.len(), |alias| next[alias].as_slice());
        order.report_cycles("symbolic views", &mut self.report, |alias| Some(aliases[alias].0.0));

        let mut resolves_to_public: IdVec<AliasId, _> = vec![false; aliases.len()].into();
        for alias in order.ids {
            let is_public = || self.index.views.public.contains(aliases[alias].1.as_str());
            resolves_to_public[alias] =
                next[alias].map_or_else(is_public, |target| resolves_to_public[target]);
        }
        let public = aliases.ids().filter(|alias| resolves_to_public[*alias]);
        self.index.views.public.extend(public.map(|alias| names.name(alias).into()));
    }
}
