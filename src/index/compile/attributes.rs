//! Declarations of attributes, and the attributes that the policy stores.

use foldhash::HashMap;

use super::Compiler;
use crate::index::attributes::{AttributeType, Declarations, Misfit, ROUTE_ENV, misfits};
use crate::index::ids::{AttributesId, TypeId};
use crate::limits;
use crate::policy::document::Attributes;
use crate::policy::read::{Free, Name, Table};
use crate::policy::report::Report;
use crate::text::{Quoted, grouped, is_one_slip_from};

impl<'a> Compiler<'a> {
    pub(super) fn declare_attributes(&mut self) {
        let sections = || self.documents.iter().filter_map(|document| document.attributes.as_ref());
        let declare = |report: &mut Report, table: for<'t> fn(&'t Attributes<'a>) -> &'t Table<'a, _>| {
            declarations(sections().flat_map(|section| table(section).iter()), report)
        };
        self.index.principal_attributes = declare(&mut self.report, |section| &section.principal);
        self.index.env_attributes = declare(&mut self.report, |section| &section.env);
        let has_routes = self.documents.iter().any(|document| !document.routes.is_empty());
        for (name, declared) in sections().flat_map(|section| section.env.iter()).filter(|_| has_routes) {
            if let Some((_, filled)) =
                ROUTE_ENV.iter().find(|(key, filled)| *key == name.as_str() && filled != declared)
            {
                let message = format!(
                    "routes fill {} with a `{}`, so their checks would be invalid",
                    name.quoted(),
                    filled.word()
                );
                self.report
                    .error(name.0, message)
                    .hint("declare it with that type, or give your own value another name");
            }
        }
    }

    pub(super) fn user_attributes(&mut self, written: Option<Free<'a>>) -> Option<AttributesId> {
        report_misfits(&self.index.principal_attributes, written?, &mut self.report);
        self.store(written?)
    }

    pub(super) fn object_attributes(
        &mut self,
        kind: Option<TypeId>,
        written: Option<Free<'a>>,
    ) -> Option<AttributesId> {
        self.check_resource_attributes(kind, written?);
        self.store(written?)
    }

    pub(super) fn check_resource_attributes(&mut self, kind: Option<TypeId>, written: Free<'a>) {
        if let Some(kind) = kind {
            report_misfits(&self.index.types[kind].attributes, written, &mut self.report);
        }
    }

    fn store(&mut self, written: Free<'a>) -> Option<AttributesId> {
        let stored = &mut self.index.objects.attributes;
        // Aliases can make attributes far larger than the files.
        if stored.text_bytes() as u64 > limits::POLICY_BYTES {
            let message = format!("attributes are over the limit of {} bytes", grouped(limits::POLICY_BYTES));
            self.report.error(written.0, message).hint("let callers send them with each check");
            return None;
        }
        let fields = Some(written.to_map()).filter(|fields| !fields.is_empty())?;
        Some(stored.intern(&serde_json::Value::Object(fields).to_string()).0)
    }
}

pub(super) fn declarations<'t, 'a: 't>(
    written: impl Iterator<Item = &'t (Name<'a>, AttributeType)>,
    report: &mut Report,
) -> Declarations {
    let mut first_places = HashMap::default();
    let mut declarations = Declarations::new();
    for (name, kind) in written {
        if let Some(first) = first_places.insert(name.as_str(), name.0) {
            report.defined_twice("the attribute", name.0, first);
        }
        declarations.insert(name.as_str().into(), *kind);
    }
    declarations
}

fn report_misfits(declarations: &Declarations, written: Free<'_>, report: &mut Report) {
    if declarations.is_empty() {
        return;
    }
    // A key that is not declared passes, so a slip in it would leave the declared one absent.
    for (key, _) in written.0.entries() {
        let name = key.text().filter(|name| !declarations.contains_key(*name));
        let is_meant = |declared: &&str| {
            name.is_some_and(|name| is_one_slip_from(name, declared)) && written.0.get(declared).is_none()
        };
        if let Some(meant) = declarations.keys().map(|key| &**key).find(is_meant) {
            report
                .warn(key, format!("{} is not declared", key.describe()))
                .hint(format!("did you mean {}?", Quoted(meant)));
        }
    }
    for Misfit { key, declared, found } in misfits(declarations, &written.to_map()) {
        let message = format!("{} is declared as `{}`, but this is {found}", Quoted(key), declared.word());
        let hint = match declared {
            AttributeType::String => "put the value in quotes, or change the declaration",
            AttributeType::List => "write a list, with quotes around any number in it",
            AttributeType::Timestamp => "write it in full, such as `2030-01-31T00:00:00Z`",
            _ => "change the value, or the declaration",
        };
        report.error(written.0.get(key).unwrap_or(written.0), message).hint(hint);
    }
}
