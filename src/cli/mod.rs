//! The command line.

mod ask;
mod backend;
mod bundle;
mod catalogue;
mod diff;
mod explore;
mod filter;
mod lookups;
mod output;
mod question;
mod scaffold;
mod serve;
mod source;
mod test;
mod validate;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::policy::diagnostic::LoadError;
use crate::server::{self, Settings};

/// A policy decision point for ACLs, rights with parameters, permission paths and content types
#[derive(Parser)]
#[command(
    name = "rightsd",
    version,
    after_help = "Try it: rightsd explain --demo --principal carl --resource acrobat --rights idel"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Serve a policy over gRPC, and reload it when it changes
    #[command(after_help = example("serve --policy policy"))]
    Serve(Box<Settings>),
    /// See a policy, ask why and review a change, in a browser
    #[command(after_help = example("explore --policy policy"))]
    Explore(explore::Explore),
    /// Decide one check. Exits 0 for allow, 1 for deny and 2 for an error
    #[command(after_help = example("check --policy policy --principal wendy --resource acrobat --rights iupd"))]
    Check(ask::Ask),
    /// Decide one check and say why. Exits as `check` does
    #[command(after_help = example("explain --policy policy --principal jamie --resource acrobat --rights idel"))]
    Explain(ask::Ask),
    /// Report every problem in a policy. Exits 1 if there is an error
    #[command(after_help = example("validate policy --strict"))]
    Validate(validate::Validate),
    /// Run a policy's tests. Exits 1 if one fails, or there is none
    #[command(after_help = example("test policy --coverage"))]
    Test(test::Test),
    /// Say who gains and who loses what between two policies
    #[command(after_help = example("diff old-policy policy --fail-on gain"))]
    Diff(diff::Diff),
    /// Validate and test a policy, and pack it as a bundle. Exits 1 if it has an error or a test fails
    #[command(after_help = example("bundle policy --out policy.tar.gz"))]
    Bundle(bundle::Bundle),
    /// List what a principal may do with a resource
    #[command(after_help = example("access --policy policy --principal wendy --resource acrobat"))]
    Access(lookups::Access),
    /// List the policy's objects that pass a query for a principal
    #[command(after_help = example("objects --policy policy --principal wendy --rights read"))]
    Objects(lookups::Objects),
    /// List the roles and users that pass a query on a resource, or with no query, who holds which local role there
    #[command(after_help = example("who --policy policy --resource catalogue --rights read"))]
    Who(lookups::Who),
    /// Say which rows of a type pass a query for a principal, as a tree or as SQL
    #[command(after_help = example("filter --policy policy --principal dora --type service --rights read"))]
    Filter(filter::Filter),
    /// Give the contexts that new content gets when its creator names none
    #[command(after_help = example("contexts --policy policy --principal wendy --type article"))]
    Contexts(lookups::Contexts),
    /// List the rights that the policy declares
    #[command(after_help = example("rights --policy policy --type service"))]
    Rights(catalogue::Rights),
    /// List the roles that the policy defines
    #[command(after_help = example("roles --policy policy"))]
    Roles(catalogue::Roles),
    /// List the entries in force on an object, and where each comes from
    #[command(after_help = example("acl --policy policy acrobat"))]
    Acl(catalogue::Acl),
    /// Draw the tree of objects and the permission tree
    #[command(after_help = example("tree --policy policy objects"))]
    Tree(catalogue::Tree),
    /// Show a server's revision and how its last reload went. Exits 1 if it failed
    #[command(after_help = example("status --server 127.0.0.1:50051"))]
    Status(serve::Probe),
    /// Ask whether a server is serving. Exits 0 if it is, and otherwise 1
    #[command(after_help = example("health --server 127.0.0.1:50051"))]
    Health(serve::Probe),
    /// Write an example policy, with tests, to start from
    #[command(after_help = example("init my-policy --template saas"))]
    Init(scaffold::Init),
    /// Print the JSON Schema of policy, test, table or settings files
    #[command(after_help = example("schema tests"))]
    Schema(scaffold::Schema),
    /// Print shell completions
    #[command(after_help = example("completions bash"))]
    Completions { shell: clap_complete::Shell },
}

/// The end of a command's help. Each example works on the directory that `rightsd init policy` writes.
fn example(arguments: &str) -> String {
    format!("Example:\n  rightsd {arguments}")
}

/// Why a command could not do its work.
#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{0}")]
    Policy(#[from] LoadError),
    #[error("{}", .0.message())]
    Call(#[from] tonic::Status),
    #[error("{0}")]
    Output(#[from] std::io::Error),
    #[error("{0}")]
    Other(String),
    /// The server has logged the error already. Printing it again would put plain text into a JSON log.
    #[error("see the log")]
    Logged,
}

impl From<String> for Error {
    fn from(message: String) -> Self {
        Self::Other(message)
    }
}

/// Whether the answer was yes: allowed, valid, passed, unchanged.
type Outcome = Result<bool, Error>;

fn command() -> clap::Command {
    Cli::command().mut_subcommand("serve", server::settings::with_variables)
}

fn serve_command() -> clap::Command {
    command().find_subcommand("serve").cloned().unwrap_or_default()
}

fn parse(arguments: &[OsString]) -> Result<Cli, Error> {
    let read = |command: clap::Command| {
        Cli::from_arg_matches(&command.get_matches_from(arguments)).unwrap_or_else(|error| error.exit())
    };
    let cli = read(command());
    let Command::Serve(settings) = &cli.command else { return Ok(cli) };
    let Some(file) = &settings.config else { return Ok(cli) };
    let (with_defaults, warnings) = server::settings_file::apply(serve_command(), file)?;
    let mut merged = read(command().mut_subcommand("serve", |_| with_defaults));
    if let Command::Serve(merged) = &mut merged.command {
        merged.config_warnings = warnings;
        // `--policy` and `--demo` count as one setting, so either flag overrides both keys of the settings file.
        if settings.demo || settings.policy.is_some() {
            (merged.demo, merged.policy) = (settings.demo, settings.policy.clone());
        }
    }
    Ok(merged)
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Serve(settings) => serve::serve(&settings),
        Command::Explore(explore) => explore.run(),
        Command::Check(ask) => ask.check(),
        Command::Explain(ask) => ask.explain(),
        Command::Validate(validate) => validate.run(),
        Command::Test(test) => test.run(),
        Command::Diff(diff) => diff.run(),
        Command::Bundle(bundle) => bundle.run(),
        Command::Access(access) => access.run(),
        Command::Objects(objects) => objects.run(),
        Command::Who(who) => who.run(),
        Command::Filter(filter) => filter.run(),
        Command::Contexts(contexts) => contexts.run(),
        Command::Rights(rights) => rights.run(),
        Command::Roles(roles) => roles.run(),
        Command::Acl(acl) => acl.run(),
        Command::Tree(tree) => tree.run(),
        Command::Status(probe) => probe.status(),
        Command::Health(probe) => probe.health(),
        Command::Init(init) => init.run(),
        Command::Schema(schema) => schema.run(),
        Command::Completions { shell } => scaffold::completions(shell),
    }
}

/// Runs the `rightsd` command with this process's arguments.
pub fn run_cli() -> ExitCode {
    // It fails only if the embedding program has chosen a provider already.
    let _ = server::credentials::provider().install_default();
    match parse(&Vec::from_iter(std::env::args_os())).and_then(|cli| dispatch(cli.command)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            output::report(&error);
            ExitCode::from(2)
        }
    }
}
