//! The `user` command, which adds, lists, changes, removes and imports users.

use std::io::Read;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::client::{RegistryClient, RegistryFlags};
use super::terminal::{OutputFormat, print_line, print_notice, print_table};
use super::text_file::read_text_file;
use crate::access::{UserFields, UserView};
use crate::config::{TeamName, UserName};
use crate::error::{Error, ErrorKind, Result};
use crate::text;

/// Enough for the longest password that is allowed, even in UTF-16.
const MAX_INPUT_BYTES: u64 = 8192;

#[derive(Args)]
pub struct UserCommand {
    #[command(subcommand)]
    action: UserAction,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

#[derive(Subcommand)]
enum UserAction {
    /// Add a user. One without a password can only use tokens.
    Add(UserFlags),
    /// List the users and their teams.
    List,
    /// Change a user's password, teams or role.
    Change {
        #[command(flatten)]
        details: UserFlags,
        /// Take the user out of this team
        #[arg(long, value_name = "TEAM")]
        remove_team: Vec<TeamName>,
        /// Make the user an ordinary one again
        #[arg(long, conflicts_with = "admin")]
        no_admin: bool,
    },
    /// Remove a user, and all of their tokens.
    Remove { name: UserName },
    /// Add the users of an htpasswd file whose entries are bcrypt, as Verdaccio's are.
    Import {
        file: PathBuf,
        /// Put each of them in this team
        #[arg(long)]
        team: Vec<TeamName>,
    },
}

#[derive(Args)]
struct UserFlags {
    name: UserName,
    /// Read the password from standard input
    #[arg(long)]
    password_stdin: bool,
    /// Put the user in this team
    #[arg(long)]
    team: Vec<TeamName>,
    #[arg(long)]
    email: Option<String>,
    /// Make the user an administrator, to whom no rule applies
    #[arg(long)]
    admin: bool,
}

/// The outcome of importing an htpasswd file.
#[derive(Default)]
struct HtpasswdImport {
    added: Vec<UserView>,
    failed_lines: usize,
}

impl UserCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let format = self.registry_flags.output_format();
        match self.action {
            UserAction::Add(details) => {
                let request = details.to_request()?;
                let added = save_user(&client, Method::POST, &details.name, &request).await?;
                print_users(&[added], format);
            }
            UserAction::List => {
                let users: Vec<UserView> = client.json(client.api(Method::GET, &["users"])).await?;
                print_users(&users, format);
            }
            UserAction::Change {
                details,
                remove_team,
                no_admin,
            } => {
                let mut request = details.to_request()?;
                request.remove_teams = remove_team;
                if no_admin {
                    request.admin = Some(false);
                }
                let changed = save_user(&client, Method::PATCH, &details.name, &request).await?;
                print_users(&[changed], format);
            }
            UserAction::Remove { name } => {
                let request = client.api(Method::DELETE, &["users", name.as_str()]);
                client.json::<Value>(request).await?;
                format.print(json!({ "removed": name }), format_args!("removed {name}"));
            }
            UserAction::Import { file, team } => {
                let import = import_htpasswd(&client, &read_text_file(&file)?, &team).await?;
                print_users(&import.added, format);
                if import.failed_lines > 0 {
                    return Err(Error::invalid(format!(
                        "{} lines of {} were left out",
                        import.failed_lines,
                        file.display()
                    )));
                }
            }
        }
        Ok(())
    }
}

impl UserFlags {
    /// A flag that was not given is left out, so that a change keeps what the user has.
    fn to_request(&self) -> Result<UserFields> {
        let mut request = UserFields {
            email: self.email.clone(),
            add_teams: self.team.clone(),
            ..UserFields::default()
        };
        if self.password_stdin {
            request.password = Some(read_password()?);
        }
        if self.admin {
            request.admin = Some(true);
        }
        Ok(request)
    }
}

fn read_password() -> Result<String> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .take(MAX_INPUT_BYTES)
        .read_to_end(&mut bytes)?;
    let input = text::decode(&bytes)?;
    let password = input.trim_end_matches(['\r', '\n']);
    if password.contains(['\r', '\n']) {
        return Err(Error::invalid(
            "standard input has more than one line; give only the password",
        ));
    }
    Ok(password.to_owned())
}

/// `POST` adds a user, and `PATCH` changes one.
async fn save_user(
    client: &RegistryClient,
    method: Method,
    name: &UserName,
    details: &UserFields,
) -> Result<UserView> {
    let request = client.api(method, &["users", name.as_str()]).json(details);
    client.json(request).await
}

/// Adds the user of each line. A user who exists already gets a warning, and is not changed.
async fn import_htpasswd(
    client: &RegistryClient,
    htpasswd: &str,
    teams: &[TeamName],
) -> Result<HtpasswdImport> {
    let mut import = HtpasswdImport::default();
    let htpasswd = htpasswd.replace("\r\n", "\n");
    for (index, line) in htpasswd.split(['\r', '\n']).enumerate() {
        let line = line.trim();
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let number = index + 1;
        match add_htpasswd_user(client, line, teams).await {
            Ok(user) => import.added.push(user),
            Err(error) if error.kind() == ErrorKind::Conflict => {
                print_notice(format_args!("warning: line {number}: {error}"));
            }
            Err(error) if error.kind() == ErrorKind::Invalid => {
                print_notice(format_args!("error: line {number}: {error}"));
                import.failed_lines += 1;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(import)
}

async fn add_htpasswd_user(
    client: &RegistryClient,
    line: &str,
    teams: &[TeamName],
) -> Result<UserView> {
    // Verdaccio adds a third field, with the date, which is ignored.
    let mut fields = line.split(':');
    let name = fields.next().unwrap_or_default();
    let Some(hash) = fields.next() else {
        return Err(Error::invalid("it is not `name:hash`"));
    };
    let request = UserFields {
        bcrypt: Some(hash.trim().to_owned()),
        add_teams: teams.to_vec(),
        ..UserFields::default()
    };
    save_user(client, Method::POST, &name.parse()?, &request)
        .await
        .map_err(|error| error.about(name))
}

fn print_users(users: &[UserView], format: OutputFormat) {
    match format {
        OutputFormat::Json => print_line(json!(users)),
        OutputFormat::Text => print_table(
            ["NAME", "ROLE", "TEAMS", "EMAIL"],
            users.iter().map(table_row),
        ),
    }
}

fn table_row(user: &UserView) -> [String; 4] {
    let role = if user.admin { "admin" } else { "user" };
    let teams: Vec<String> = user.teams.iter().map(ToString::to_string).collect();
    [
        user.name.clone(),
        role.to_owned(),
        teams.join(", "),
        user.email.clone().unwrap_or_default(),
    ]
}
