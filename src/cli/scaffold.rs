//! `init`, `schema` and `completions`: what editors and shells need.

use std::fs;
use std::path::PathBuf;

use clap::Args;
use schemars::generate::SchemaSettings;

use super::Outcome;
use super::output::Out;
use crate::example;
use crate::policy::document::Document;
use crate::policy::test_file::TestFile;
use crate::server::settings_file;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Kind {
    Policy,
    #[value(alias = "test")]
    Tests,
    Settings,
    Table,
}

impl Kind {
    /// Draft 7 is the one that editors know best.
    fn schema(self) -> serde_json::Value {
        let generator = SchemaSettings::draft07().into_generator();
        match self {
            Self::Policy => generator.into_root_schema_for::<Document<'_>>().into(),
            Self::Tests => generator.into_root_schema_for::<TestFile<'_>>().into(),
            Self::Table => generator.into_root_schema_for::<crate::filter::table::Table<'_>>().into(),
            Self::Settings => settings_file::schema(&super::serve_command()),
        }
    }
}

#[derive(Args)]
pub(super) struct Schema {
    /// The kind of file
    #[arg(default_value = "policy")]
    kind: Kind,
}

impl Schema {
    pub(super) fn run(&self) -> Outcome {
        let mut out = Out::new();
        out.json(&self.kind.schema())?;
        out.finish(true)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Template {
    /// All four permission models, with users and objects in the policy
    Demo,
    /// Tenants, groups and shares that live in an application's database
    Saas,
}

#[derive(Args)]
pub(super) struct Init {
    /// The policy to start from
    #[arg(long, value_name = "NAME", default_value = "demo")]
    template: Template,
    /// Where to write it. No file is overwritten
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

impl Init {
    pub(super) fn run(&self) -> Outcome {
        // The directory's name begins with a dot, so that the schemas are not read as policy.
        let schemas = [(".schemas/policy.json", Kind::Policy), (".schemas/tests.json", Kind::Tests)]
            .map(|(name, kind)| (name, format!("{:#}\n", kind.schema())));
        let demo = [example::POLICY.1, example::NEW_SETTINGS].concat();
        let template = match self.template {
            Template::Demo => [(example::POLICY.0, demo.as_str()), example::TESTS],
            Template::Saas => example::SAAS,
        };
        let files: Vec<_> =
            template.map(|(name, text)| (name, text.to_owned())).into_iter().chain(schemas).collect();
        if let Some(path) = files
            .iter()
            .map(|(name, _)| self.directory.join(name))
            .find(|path| path.symlink_metadata().is_ok())
        {
            return Err(format!("{} exists already, so nothing was written", path.display()).into());
        }
        let mut out = Out::new();
        for (name, text) in files {
            let path = self.directory.join(name);
            let written =
                path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, text));
            written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
            out.line(format!("wrote {}", path.display()))?;
        }
        out.line(format!("next: rightsd test {}", self.directory.display()))?;
        out.finish(true)
    }
}

pub(super) fn completions(shell: clap_complete::Shell) -> Outcome {
    let (mut script, mut out) = (Vec::new(), Out::new());
    clap_complete::generate(shell, &mut super::command(), "rightsd", &mut script);
    out.raw(String::from_utf8_lossy(&script).trim_end())?;
    out.finish(true)
}
