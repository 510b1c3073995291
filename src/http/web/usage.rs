//! The commands and settings with which npm, SUSHI and the IG Publisher get a package from here.

use maud::{Markup, html};
use serde_json::{Value, json};

use super::components::snippet;
use super::site::Site;
use crate::browse::PackageHeading;
use crate::package::PackageId;

/// The snippets for one version. Those for a private package leave room for a token.
pub fn snippets(site: &Site, package: &PackageHeading) -> Markup {
    let url = &site.server_url;
    html! {
        (snippet("npm", &npm_commands(url, package)))
        @if package.tarball.is_fhir() {
            (snippet("SUSHI: in sushi-config.yaml", &sushi_config(package.tarball.id())))
            (snippet("SUSHI: to build", &sushi_command(url, package)))
            (snippet("IG Publisher: in ~/.fhir/fhir-settings.json", &fhir_settings(url, package)))
        }
    }
}

fn npm_commands(url: &str, package: &PackageHeading) -> String {
    let spec = shell_argument(package.tarball.id());
    let install = format!("npm install --registry {url} {spec}");
    if package.is_public {
        return install;
    }
    format!("npm login --registry {url}\n{install}")
}

/// `name@version`, in quotes if the version has characters that a shell would act on.
fn shell_argument(id: &PackageId) -> String {
    let version = id.version.npm_spelling();
    let spec = format!("{}@{version}", id.name);
    let is_plain = |c: char| c.is_ascii_alphanumeric() || ".+-".contains(c);
    if version.chars().all(is_plain) {
        return spec;
    }
    format!("'{}'", spec.replace('\'', r"'\''"))
}

fn sushi_config(id: &PackageId) -> String {
    // A JSON string is a YAML string too, whatever characters it has.
    let name = Value::from(id.name.as_str());
    let version = Value::from(id.version.as_str());
    format!("dependencies:\n  {name}: {version}")
}

fn sushi_command(url: &str, package: &PackageHeading) -> String {
    if package.is_public {
        format!("FPL_REGISTRY={url} sushi build")
    } else {
        format!("FPL_REGISTRY={url} FPL_REGISTRY_TOKEN=… sushi build")
    }
}

fn fhir_settings(url: &str, package: &PackageHeading) -> String {
    let mut server = json!({
        "url": url,
        "type": "fhir-package",
        "authenticationType": "token",
        "token": if package.is_public { "none" } else { "…" },
    });
    if url.starts_with("http:") {
        server["allowHttp"] = true.into();
        server["allowPrivateNetwork"] = true.into();
    }
    let settings = json!({ "ignoreDefaultPackageServers": true, "servers": [server] });
    format!("{settings:#}")
}
