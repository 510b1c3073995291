//! The command line. `serve` runs the registry, and most other commands call one that is running.

mod archive;
mod audit;
mod backup;
mod bundles;
mod diff;
mod environment;
mod example;
mod export;
mod greeting;
mod import;
mod logging;
mod maintenance;
mod mirror;
mod output;
mod package;
mod progress;
mod project;
mod publish;
mod remote;
mod serve;
mod services;
mod settings;
mod tokens;
mod uploads;
mod users;

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Result;

/// A private npm registry, caching mirror and FHIR server for FHIR packages.
#[derive(Parser)]
#[command(version, args_conflicts_with_subcommands = true)]
// Each command that has a use for these two names them itself.
#[command(mut_arg("config", |flag| flag.global(false)), mut_arg("storage", |flag| flag.global(false)))]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: settings::ServerFlags,
}

#[derive(Subcommand)]
enum Command {
    /// Run the registry. This is the default command.
    Serve(settings::ServerFlags),
    /// Publish tarballs, folders that hold a package, or FHIR Bundles.
    Publish(publish::Publish),
    /// Write an artifact and all that it needs to a Bundle or an npm package.
    Package(package::Package),
    /// Show what has changed between two versions of a package, and what can break a user.
    Diff(diff::Diff),
    /// Fetch packages and their dependencies from the uplinks, and keep them for good.
    Mirror(mirror::Mirror),
    /// Write packages and their dependencies to one archive, for a network with no internet.
    Export(export::Export),
    /// Load an export, tarballs, a FHIR package cache or a Verdaccio storage folder.
    Import(import::Import),
    /// Forget cached versions, so that they are fetched afresh.
    Purge(mirror::Purge),
    /// Add, list, change, remove or import users.
    User(users::Users),
    /// Create, list, change or revoke tokens.
    Token(tokens::Tokens),
    /// Show who changed what, when and from where.
    Audit(audit::Audit),
    /// Check every blob and index against the journal.
    Verify(maintenance::Verify),
    /// Free the blobs that nothing refers to.
    Gc(maintenance::Gc),
    /// Write one consistent archive of the whole registry, while it serves.
    Backup(backup::Backup),
    /// Check a backup, and write it to an empty storage folder, or to an empty database and blob store.
    Restore(backup::Restore),
    /// Make a new admin token, and print it. Run it on the registry's machine.
    ResetAdminToken(settings::Location),
    /// Succeed if the registry is ready, for health checks.
    Ping(remote::Target),
    /// Write an example package and a SUSHI project that uses it.
    Example(example::Example),
    /// Check the settings, and print them as a start would take them, with secrets hidden.
    Config(settings::ShowConfig),
    /// Print the completions for a shell.
    Completions { shell: clap_complete::Shell },
    /// Print the default configuration file, with comments.
    DefaultConfig,
}

/// Runs the command that the process was started with.
pub fn run() -> ExitCode {
    let arguments = Arguments::try_parse().unwrap_or_else(|error| with_advice(error).exit());
    let outcome = environment::check_names().and_then(|()| {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .enable_all()
            .build()?;
        let outcome = runtime.block_on(execute(
            arguments.command.unwrap_or(Command::Serve(arguments.serve)),
        ));
        // Downloads that nobody waits for are dropped: none of them has been promised.
        runtime.shutdown_background();
        outcome
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            note(format_args!("error: {error}"));
            ExitCode::FAILURE
        }
    }
}

/// clap says only that a command cannot follow a flag.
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
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut Arguments::command(),
                env!("CARGO_PKG_NAME"),
                &mut script,
            );
            Ok(std::io::stdout().write_all(&script)?)
        }
        Command::Ping(target) => target.connect()?.ping().await,
        Command::Example(command) => command.run(),
        Command::DefaultConfig => {
            Ok(std::io::stdout().write_all(crate::config::DEFAULT_FILE.as_bytes())?)
        }
    }
}

/// A line of the result. A reader that has gone, as `head` does, is no reason to stop.
fn say(line: impl Display) {
    writeln!(std::io::stdout(), "{}", printable(line)).ok();
}

fn say_table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    let rows: Vec<_> = [header.map(str::to_owned)]
        .into_iter()
        .chain(rows)
        .collect();
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
            .min(60)
    });
    for row in rows {
        let cells: String = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{:width$}  ", cell.replace('\n', " ")))
            .collect();
        say(cells.trim_end());
    }
}

/// A line of progress, or a warning.
fn note(line: impl Display) {
    writeln!(std::io::stderr(), "{}", printable(line)).ok();
}

/// Text from a package or a server must not drive the terminal.
fn printable(text: impl Display) -> String {
    text.to_string()
        .replace(|c: char| c.is_control() && c != '\n', " ")
}
