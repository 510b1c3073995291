//! What the server prints when it starts: where the registry is, and how to try it.

use std::path::Path;

use super::terminal::print_line;
use crate::config::Settings;

/// `token_file` is `None` if the admin token comes from its variable.
pub fn greet(settings: &Settings, local_url: &str, token_file: Option<&Path>) {
    let token_source = match token_file {
        Some(file) => file.display().to_string(),
        None => "FHIR_REGISTRY_ADMIN_TOKEN".to_owned(),
    };
    print_line(format_args!(
        "fhir-registry is listening on {local_url}\n\n\
         Storage:     {}\n\
         Admin token: in {token_source}\n\
         Uplinks:     {}\n\n\
         To try it, in another terminal in this folder:\n\n\
         {}",
        settings.storage.display(),
        describe_uplinks(settings),
        commands_to_try(settings, local_url),
    ));
}

fn describe_uplinks(settings: &Settings) -> String {
    if settings.uplinks.is_empty() {
        return "none".to_owned();
    }
    if settings.offline {
        return "none, since the registry is offline".to_owned();
    }
    let urls: Vec<&str> = settings
        .uplinks
        .iter()
        .map(|uplink| uplink.url.as_str())
        .collect();
    urls.join(", ")
}

/// The commands that publish the example package and install it, one on each line.
fn commands_to_try(settings: &Settings, local_url: &str) -> String {
    let program = std::env::args_os().next().unwrap_or_default();
    let program = quote_for_shell(&program.to_string_lossy());
    let storage = settings.storage.to_string_lossy();
    let url = match &settings.public_url {
        Some(public_url) => public_url.as_str(),
        None => local_url,
    };

    let mut commands = String::new();
    if !Path::new("examples/package").is_dir() {
        commands.push_str(&format!("  {program} example\n"));
    }
    commands.push_str(&format!("  {program} publish examples/package"));
    if storage != "storage" {
        commands.push_str(&format!(" --storage {}", quote_for_shell(&storage)));
    }
    commands.push_str(&format!(
        "\n  npm install --prefix demo --registry {url} @example/fhir.base\n"
    ));
    commands
}

fn quote_for_shell(text: &str) -> String {
    let is_plain = text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
