//! The `token` command, which creates, lists, changes and revokes tokens.

use clap::{Args, Subcommand};
use reqwest::Method;
use serde_json::json;

use super::client::RegistryFlags;
use super::terminal::{OutputFormat, print_line, print_table};
use crate::access::{TokenFields, TokenView};
use crate::config::{Period, UserName};
use crate::error::Result;
use crate::package::NamePattern;

#[derive(Args)]
pub struct TokenCommand {
    #[command(subcommand)]
    action: TokenAction,
    #[command(flatten)]
    registry_flags: RegistryFlags,
}

#[derive(Subcommand)]
enum TokenAction {
    /// Make a token and print it. It is never shown again.
    #[command(alias = "add")]
    Create {
        /// Whose rights it has
        #[arg(long, value_name = "NAME")]
        user: UserName,
        #[command(flatten)]
        limits: TokenFlags,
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
        limits: TokenFlags,
        /// Let it write again
        #[arg(long, conflicts_with = "read_only")]
        read_write: bool,
    },
    /// End a token, given its key or the token itself.
    #[command(alias = "remove")]
    Revoke { key: String },
}

#[derive(Args)]
struct TokenFlags {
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

impl TokenCommand {
    pub async fn run(self) -> Result<()> {
        let client = self.registry_flags.connect()?;
        let format = self.registry_flags.output_format();
        match self.action {
            TokenAction::Create { user, limits } => {
                let request = client
                    .api(Method::POST, &["users", user.as_str(), "tokens"])
                    .json(&limits.into_request());
                let created: TokenView = client.json(request).await?;
                format.print(json!(created), &created.token);
            }
            TokenAction::List { user } => {
                let request = client.api(Method::GET, &["tokens"]);
                let mut tokens: Vec<TokenView> = client.json(request).await?;
                if let Some(user) = user {
                    tokens.retain(|token| token.user == user.as_str());
                }
                print_tokens(&tokens, format);
            }
            TokenAction::Change {
                key,
                limits,
                read_write,
            } => {
                let mut change = limits.into_request();
                if read_write {
                    change.read_only = Some(false);
                }
                let request = client.api(Method::PATCH, &["tokens", &key]).json(&change);
                let changed: TokenView = client.json(request).await?;
                print_tokens(&[changed], format);
            }
            TokenAction::Revoke { key } => {
                let request = client.api(Method::DELETE, &["tokens", &key]);
                let revoked: TokenView = client.json(request).await?;
                format.print(json!(revoked), format_args!("revoked {}", revoked.key));
            }
        }
        Ok(())
    }
}

impl TokenFlags {
    /// A flag that was not given is left out, so that a change keeps what the token has.
    fn into_request(self) -> TokenFields {
        let mut request = TokenFields {
            name: self.name,
            read_only: None,
            patterns: None,
            expires: self.expires,
            is_session: false,
        };
        if self.read_only {
            request.read_only = Some(true);
        }
        if !self.patterns.is_empty() {
            request.patterns = Some(self.patterns);
        }
        request
    }
}

fn print_tokens(tokens: &[TokenView], format: OutputFormat) {
    match format {
        OutputFormat::Json => print_line(json!(tokens)),
        OutputFormat::Text => print_table(
            ["KEY", "USER", "MAY", "MATCH", "EXPIRES", "NAME"],
            tokens.iter().map(table_row),
        ),
    }
}

fn table_row(token: &TokenView) -> [String; 6] {
    let right = if token.readonly { "read" } else { "write" };
    let mut patterns: Vec<String> = token.patterns.iter().map(ToString::to_string).collect();
    if patterns.is_empty() {
        patterns.push("*".to_owned());
    }
    let expires = match token.expires {
        Some(time) => format!("{time:.0}"),
        None => "never".to_owned(),
    };
    [
        token.key.clone(),
        token.user.clone(),
        right.to_owned(),
        patterns.join(", "),
        expires,
        token.name.clone(),
    ]
}
