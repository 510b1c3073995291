use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::json;

use super::remote::Target;
use super::{say, say_table};
use crate::access::{TokenOrder, TokenView};
use crate::config::{Period, UserName};
use crate::error::Result;
use crate::package::NamePattern;

#[derive(Args)]
pub struct Tokens {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    target: Target,
}

#[derive(Subcommand)]
enum Action {
    /// Make a token and print it. It is never shown again.
    #[command(alias = "add")]
    Create {
        /// Whose rights it has
        #[arg(long, value_name = "NAME")]
        user: UserName,
        #[command(flatten)]
        limits: Limits,
    },
    /// List tokens by their keys.
    List {
        #[arg(long, value_name = "NAME")]
        user: Option<UserName>,
    },
    /// Change a token's name or limits.
    Change {
        key: String,
        #[command(flatten)]
        limits: Limits,
        /// Let it write again
        #[arg(long, conflicts_with = "read_only")]
        read_write: bool,
    },
    /// End a token, given its key or the token itself.
    #[command(alias = "remove")]
    Revoke { key: String },
}

#[derive(Args)]
struct Limits {
    /// What it is for
    #[arg(long)]
    name: Option<String>,
    /// Let it read only
    #[arg(long)]
    read_only: bool,
    /// Limit it to names that match, as in 'acme.*'; repeat it for more
    #[arg(long = "match", value_name = "PATTERN")]
    patterns: Vec<NamePattern>,
    /// End it this long from now, as in 90d
    #[arg(long, value_name = "TIME")]
    expires: Option<Period>,
}

impl Tokens {
    pub async fn run(self) -> Result<()> {
        let remote = self.target.connect()?;
        match self.action {
            Action::Create { user, limits } => {
                let made: TokenView = remote
                    .json(
                        remote
                            .api(Method::POST, &["users", user.as_str(), "tokens"])
                            .json(&limits.order(false)),
                    )
                    .await?;
                self.target.print(json!(made), &made.token);
            }
            Action::List { user } => {
                let mut tokens: Vec<TokenView> =
                    remote.json(remote.api(Method::GET, &["tokens"])).await?;
                tokens.retain(|token| user.as_ref().is_none_or(|user| token.user == user.as_str()));
                show(&tokens, self.target.json);
            }
            Action::Change {
                key,
                limits,
                read_write,
            } => {
                let request = remote
                    .api(Method::PATCH, &["tokens", &key])
                    .json(&limits.order(read_write));
                show(&[remote.json(request).await?], self.target.json);
            }
            Action::Revoke { key } => {
                let revoked: TokenView = remote
                    .json(remote.api(Method::DELETE, &["tokens", &key]))
                    .await?;
                self.target
                    .print(json!(revoked), format_args!("revoked {}", revoked.key));
            }
        }
        Ok(())
    }
}

impl Limits {
    fn order(self, read_write: bool) -> TokenOrder {
        let patterns = Some(self.patterns).filter(|patterns| !patterns.is_empty());
        TokenOrder {
            name: self.name,
            read_only: (self.read_only || read_write).then_some(self.read_only),
            patterns,
            expires: self.expires,
            is_session: false,
        }
    }
}

fn show(tokens: &[TokenView], as_json: bool) {
    let row = |token: &TokenView| {
        let patterns: Vec<_> = token.patterns.iter().map(ToString::to_string).collect();
        [
            token.key.clone(),
            token.user.clone(),
            if token.readonly { "read" } else { "write" }.to_owned(),
            if patterns.is_empty() {
                "*".to_owned()
            } else {
                patterns.join(", ")
            },
            token
                .expires
                .map_or("never".to_owned(), |end| format!("{end:.0}")),
            token.name.clone(),
        ]
    };
    if as_json {
        say(json!(tokens))
    } else {
        say_table(
            ["KEY", "USER", "MAY", "MATCH", "EXPIRES", "NAME"],
            tokens.iter().map(row),
        )
    }
}
