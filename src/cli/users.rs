use std::io::Read;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::{Value, json};

use super::project::with_text;
use super::remote::{Remote, Target};
use super::{note, say_table};
use crate::access::{UserOrder, UserView};
use crate::config::{TeamName, UserName};
use crate::error::{Error, Kind, Result};
use crate::text;

/// More than a password of the longest kind takes, even as UTF-16.
const MAX_INPUT_BYTES: u64 = 8192;

#[derive(Args)]
pub struct Users {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Subcommand)]
enum Action {
    /// Add a user. One without a password can only use tokens.
    Add(Details),
    /// List the users and their teams.
    List,
    /// Change a user's password, teams or role.
    Change {
        #[command(flatten)]
        details: Details,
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
struct Details {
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

impl Users {
    pub async fn run(self) -> Result<()> {
        let remote = self.target.connect()?;
        let users = match self.action {
            Action::Add(details) => {
                vec![save(&remote, Method::POST, &details.name, &details.order()?).await?]
            }
            Action::List => remote.json(remote.api(Method::GET, &["users"])).await?,
            Action::Change {
                details,
                remove_team,
                no_admin,
            } => {
                let mut order = UserOrder {
                    remove_teams: remove_team,
                    ..details.order()?
                };
                order.admin = order.admin.or(no_admin.then_some(false));
                vec![save(&remote, Method::PATCH, &details.name, &order).await?]
            }
            Action::Remove { name } => {
                remote
                    .json::<Value>(remote.api(Method::DELETE, &["users", name.as_str()]))
                    .await?;
                self.target
                    .print(json!({ "removed": name }), format_args!("removed {name}"));
                return Ok(());
            }
            Action::Import { file, team } => {
                let (users, failed) = import(
                    &remote,
                    &with_text(&file, |text| Ok(text.to_owned()))?,
                    &team,
                )
                .await?;
                show(&users, self.target.json);
                return if failed == 0 {
                    Ok(())
                } else {
                    Err(Error::invalid(format!(
                        "{failed} lines of {} were left out",
                        file.display()
                    )))
                };
            }
        };
        show(&users, self.target.json);
        Ok(())
    }
}

impl Details {
    fn order(&self) -> Result<UserOrder> {
        let password = self.password_stdin.then(read_password).transpose()?;
        let (email, add_teams) = (self.email.clone(), self.team.clone());
        Ok(UserOrder {
            password,
            email,
            admin: self.admin.then_some(true),
            add_teams,
            ..UserOrder::default()
        })
    }
}

fn read_password() -> Result<String> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .take(MAX_INPUT_BYTES)
        .read_to_end(&mut bytes)?;
    let password = text::decode(&bytes)?
        .trim_end_matches(['\r', '\n'])
        .to_owned();
    if password.contains(['\r', '\n']) {
        Err(Error::invalid(
            "standard input has more than one line; give only the password",
        ))
    } else {
        Ok(password)
    }
}

async fn save(
    remote: &Remote,
    method: Method,
    name: &UserName,
    order: &UserOrder,
) -> Result<UserView> {
    remote
        .json(remote.api(method, &["users", name.as_str()]).json(order))
        .await
}

/// Returns those who were added, and how many lines failed. A user who exists is left as they are.
async fn import(
    remote: &Remote,
    htpasswd: &str,
    teams: &[TeamName],
) -> Result<(Vec<UserView>, usize)> {
    let (mut added, mut failed) = (Vec::new(), 0);
    let lines = htpasswd.replace("\r\n", "\n");
    for (number, line) in (1..)
        .zip(lines.split(['\r', '\n']).map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    {
        let add = async {
            // Verdaccio adds a third field, with the date.
            let (name, rest) = line
                .split_once(':')
                .ok_or_else(|| Error::invalid("it is not `name:hash`"))?;
            let bcrypt = rest.split(':').next().map(|hash| hash.trim().to_owned());
            let order = UserOrder {
                bcrypt,
                add_teams: teams.to_vec(),
                ..UserOrder::default()
            };
            save(remote, Method::POST, &name.parse()?, &order)
                .await
                .map_err(|error| error.about(name))
        };
        match add.await {
            Ok(user) => added.push(user),
            Err(error) if error.kind() == Kind::Conflict => {
                note(format_args!("warning: line {number}: {error}"))
            }
            Err(error) if error.kind() == Kind::Invalid => {
                note(format_args!("error: line {number}: {error}"));
                failed += 1;
            }
            Err(error) => return Err(error),
        }
    }
    Ok((added, failed))
}

fn show(users: &[UserView], as_json: bool) {
    let row = |user: &UserView| {
        let teams: Vec<_> = user.teams.iter().map(ToString::to_string).collect();
        [
            user.name.clone(),
            if user.admin { "admin" } else { "user" }.to_owned(),
            teams.join(", "),
            user.email.clone().unwrap_or_default(),
        ]
    };
    if as_json {
        super::say(json!(users))
    } else {
        say_table(["NAME", "ROLE", "TEAMS", "EMAIL"], users.iter().map(row))
    }
}
