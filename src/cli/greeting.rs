//! What a start prints: where the registry is, and how to try it.

use std::path::Path;

use super::say;
use crate::config::{BaseUrl, Settings};

pub fn greet(settings: &Settings, local_url: &str, token_file: Option<&Path>) {
    let url = settings
        .public_url
        .as_ref()
        .map_or(local_url, BaseUrl::as_str);
    let uplinks: Vec<_> = settings
        .uplinks
        .iter()
        .map(|uplink| uplink.url.as_str())
        .collect();
    let uplinks = match (&uplinks[..], settings.offline) {
        ([], _) => "none".to_owned(),
        (_, true) => "none, since the registry is offline".to_owned(),
        (all, false) => all.join(", "),
    };
    let token = token_file.map_or("FHIR_REGISTRY_ADMIN_TOKEN".to_owned(), |file| {
        file.display().to_string()
    });
    let program = shell_word(
        &std::env::args_os()
            .next()
            .unwrap_or_default()
            .to_string_lossy(),
    );
    let storage = match settings.storage.to_string_lossy() {
        default if default == "storage" => String::new(),
        other => format!(" --storage {}", shell_word(&other)),
    };
    let write_example = if Path::new("examples/package").is_dir() {
        String::new()
    } else {
        format!("  {program} example\n")
    };
    say(format_args!(
        "fhir-registry is listening on {local_url}\n\n\
         Storage:     {}\n\
         Admin token: in {token}\n\
         Uplinks:     {uplinks}\n\n\
         To try it, in another terminal in this folder:\n\n\
         {write_example}  {program} publish examples/package{storage}\n  \
         npm install --prefix demo --registry {url} @example/fhir.base\n",
        settings.storage.display(),
    ));
}

fn shell_word(text: &str) -> String {
    let is_plain = text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c));
    if is_plain {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
