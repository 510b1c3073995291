//! The command line. `serve` runs the registry, and most other commands call one that is running.

mod audit;
mod backup;
mod bundles;
mod client;
mod config;
mod diff;
mod environment;
mod example;
mod export;
mod export_archive;
mod flags;
mod greeting;
mod import;
mod logging;
mod maintenance;
mod mirror;
mod output_file;
mod package;
mod progress;
mod project;
mod publish;
mod serve;
mod services;
mod terminal;
mod text_file;
mod tokens;
mod upload;
mod users;

use std::io::Write;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Result;

/// A private npm registry, caching mirror and FHIR server for FHIR packages.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true)]
// `--config` and `--storage` are not passed down: each command that needs them declares them.
#[command(mut_arg("config", |flag| flag.global(false)))]
#[command(mut_arg("storage", |flag| flag.global(false)))]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: flags::ServerFlags,
}

#[derive(Subcommand)]
enum Command {
    /// Run the registry. This is the default command.
    Serve(flags::ServerFlags),
    /// Publish tarballs, folders that hold a package, or FHIR Bundles.
    Publish(publish::PublishCommand),
    /// Write an artifact and all that it needs to a Bundle or an npm package.
    Package(package::PackageCommand),
    /// Show what has changed between two versions of a package, and what can break a user.
    Diff(diff::DiffCommand),
    /// Fetch packages and their dependencies from the uplinks, and keep them for good.
    Mirror(mirror::MirrorCommand),
    /// Write packages and their dependencies to one archive, for a network with no internet.
    Export(export::ExportCommand),
    /// Load an export, tarballs, a FHIR package cache or a Verdaccio storage folder.
    Import(import::ImportCommand),
    /// Forget cached versions, so that they are fetched afresh.
    Purge(mirror::PurgeCommand),
    /// Add, list, change, remove or import users.
    User(users::UserCommand),
    /// Create, list, change or revoke tokens.
    Token(tokens::TokenCommand),
    /// Show who changed what, when and from where.
    Audit(audit::AuditCommand),
    /// Check every blob and index against the journal.
    Verify(maintenance::VerifyCommand),
    /// Free the blobs that nothing refers to.
    Gc(maintenance::GcCommand),
    /// Write one consistent archive of the whole registry, while it serves.
    Backup(backup::BackupCommand),
    /// Check a backup, and write it to an empty storage folder, or to an empty database and blob
    /// store.
    Restore(backup::RestoreCommand),
    /// Make a new admin token, and print it. Run it on the registry's machine.
    ResetAdminToken(flags::LocationFlags),
    /// Succeed if the registry is ready, for health checks.
    Ping(client::RegistryFlags),
    /// Write an example package and a SUSHI project that uses it.
    Example(example::ExampleCommand),
    /// Check the settings, and print them as a start would take them, with secrets hidden.
    Config(config::ConfigCommand),
    /// Print the completions for a shell.
    Completions { shell: clap_complete::Shell },
    /// Print the default configuration file, with comments.
    DefaultConfig,
}

/// Runs the command that the process was started with.
pub fn run() -> ExitCode {
    let arguments = Arguments::try_parse().unwrap_or_else(|error| with_advice(error).exit());
    let command = arguments.command.unwrap_or(Command::Serve(arguments.serve));
    match run_on_new_runtime(command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::print_notice(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

fn run_on_new_runtime(command: Command) -> Result<()> {
    environment::check_for_typos()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(execute(command));
    // Downloads that nobody waits for are dropped. None of them has been acknowledged to a client.
    runtime.shutdown_background();
    outcome
}

/// When a command follows a flag, clap says only that this is wrong. This adds what to do.
fn with_advice(mut error: clap::Error) -> clap::Error {
    if error.kind() == ErrorKind::ArgumentConflict
        && error.get(ContextKind::InvalidSubcommand).is_some()
    {
        error.insert(
            ContextKind::Suggested,
            ContextValue::StyledStrs(vec!["put the flags after the command".into()]),
        );
    }
    error
}

async fn execute(command: Command) -> Result<()> {
    match command {
        Command::Serve(flags) => serve::run(flags).await,
        Command::Publish(command) => command.run().await,
        Command::Package(command) => command.run().await,
        Command::Diff(command) => command.run().await,
        Command::Mirror(command) => command.run().await,
        Command::Export(command) => command.run().await,
        Command::Import(command) => command.run().await,
        Command::Purge(command) => command.run().await,
        Command::User(command) => command.run().await,
        Command::Token(command) => command.run().await,
        Command::Audit(command) => command.run().await,
        Command::Verify(command) => command.run().await,
        Command::Gc(command) => command.run().await,
        Command::Backup(command) => command.run().await,
        Command::Restore(command) => command.run().await,
        Command::ResetAdminToken(location) => maintenance::reset_admin_token(&location).await,
        Command::Config(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
        Command::Ping(flags) => flags.connect()?.ping().await,
        Command::Example(command) => command.run(),
        Command::DefaultConfig => config::print_default(),
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    // clap panics if its output fails, so the script goes to memory first.
    let mut script = Vec::new();
    let program = env!("CARGO_PKG_NAME");
    clap_complete::generate(shell, &mut Arguments::command(), program, &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}
