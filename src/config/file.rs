//! Loads the settings from the TOML file. Every error is reported with its line and, where that can
//! be guessed, with its correction.

use std::path::{Path, PathBuf};

use super::setting_error::SettingError;
use super::settings::{Settings, SettingsOverrides};
use super::uplink::UplinkSettings;
use crate::error::{Error, ErrorContext, Result};
use crate::text::{self, quote};

/// The text of the default configuration, with comments that explain each setting.
pub const DEFAULT_FILE: &str = include_str!("../../config/default.toml");

/// The file in the working folder that is read, if it exists, when no other is named.
const IMPLICIT_FILE: &str = "fhir-registry.toml";

impl Settings {
    /// Returns the file that is named, or else the one in the working folder if there is one.
    pub fn find_file(named: Option<PathBuf>) -> Option<PathBuf> {
        if named.is_some() {
            return named;
        }
        let implicit = PathBuf::from(IMPLICIT_FILE);
        implicit.exists().then_some(implicit)
    }

    /// Reads the settings from a file, or takes the defaults if none is given, and applies the
    /// overrides.
    pub fn load(path: Option<&Path>, overrides: SettingsOverrides) -> Result<Self> {
        let flag_uplinks = overrides.uplinks.as_deref().unwrap_or_default();
        let settings = match path {
            Some(path) => read(path, flag_uplinks)?,
            None => Self::default(),
        };
        Ok(settings.with_overrides(overrides))
    }
}

/// Reads and checks a file. `flag_uplinks` are those given by flag, which its rules may name too.
fn read(path: &Path, flag_uplinks: &[UplinkSettings]) -> Result<Settings> {
    let shown_path = path.display();
    let bytes = std::fs::read(path).map_err(|error| {
        Error::invalid(format!(
            "cannot read the configuration file {shown_path}: {error}; \
             check the path, or write one with `fhir-registry default-config`"
        ))
    })?;
    let text = text::decode(&bytes).context(|| path.display())?;

    let mut settings = parse(&text, flag_uplinks).map_err(|error| {
        let line = error.line_in(&text);
        let message = error.message;
        Error::invalid(format!("{shown_path}:{line}: {message} (line {line})"))
    })?;

    // Paths are relative to the file, so that it means the same from any working folder.
    let folder = path.parent().unwrap_or(Path::new(""));
    for setting in paths_in(&mut settings) {
        *setting = folder.join(&setting);
    }
    Ok(settings)
}

/// Returns every setting that is the path of a file or a folder.
fn paths_in(settings: &mut Settings) -> Vec<&mut PathBuf> {
    let mut paths = Vec::new();
    if settings.is_storage_set() {
        paths.push(&mut settings.storage);
    }
    if let Some(tls) = &mut settings.tls {
        paths.push(&mut tls.cert_file);
        paths.push(&mut tls.key_file);
    }
    if let Some(signing) = &mut settings.signing {
        paths.push(&mut signing.key_file);
        paths.extend(&mut signing.earlier_key_files);
    }

    if let Some(upstream) = &mut settings.terminology.upstream {
        paths.extend(&mut upstream.ca_file);
    }
    for uplink in &mut settings.uplinks {
        paths.extend(&mut uplink.ca_file);
    }
    for issuer in &mut settings.issuers {
        paths.extend(&mut issuer.ca_file);
    }
    for publisher in &mut settings.trusted_publishers {
        paths.extend(&mut publisher.ca_file);
    }
    for feed in &mut settings.feeds {
        paths.extend(&mut feed.ca_file);
    }
    paths
}

/// Parses the text of a file, and makes the checks that span several settings.
fn parse(text: &str, flag_uplinks: &[UplinkSettings]) -> Result<Settings, SettingError> {
    let settings: Settings = toml::from_str(text).map_err(|error| SettingError {
        span: error.span().unwrap_or_default(),
        message: reword_serde_error(error.message()),
    })?;

    for (index, uplink) in settings.uplinks.iter().enumerate() {
        uplink.check(&settings.uplinks[..index])?;
    }
    for (index, issuer) in settings.issuers.iter().enumerate() {
        issuer.check(&settings.issuers[..index])?;
    }
    for (index, feed) in settings.feeds.iter().enumerate() {
        feed.check(&settings.feeds[..index])?;
    }
    for publisher in &settings.trusted_publishers {
        publisher.check()?;
    }
    check_proxy_names(&settings, flag_uplinks)?;
    Ok(settings)
}

/// Checks that every name in a rule's `proxy` list is that of an uplink.
fn check_proxy_names(
    settings: &Settings,
    flag_uplinks: &[UplinkSettings],
) -> Result<(), SettingError> {
    let uplinks = settings.uplinks.iter().chain(flag_uplinks);
    let known: Vec<&str> = uplinks.map(UplinkSettings::name).collect();

    for rule in settings.rules.iter() {
        for spanned_name in rule.proxy.as_deref().unwrap_or_default() {
            let name = spanned_name.get_ref().as_str();
            if !known.contains(&name) {
                let advice = suggest(name, &known);
                return Err(SettingError {
                    span: spanned_name.span(),
                    message: format!("no uplink is named {}; {advice}", quote(name)),
                });
            }
        }
    }
    Ok(())
}

/// Puts the commonest of serde's messages in an operator's words. One of them is "unknown field
/// `a`, expected one of `b`, `c`".
fn reword_serde_error(message: &str) -> String {
    let quoted_names: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
    if let [name, expected @ ..] = &quoted_names[..] {
        if message.starts_with("unknown field") {
            return format!("unknown setting `{name}`; {}", suggest(name, expected));
        }
        if message.starts_with("missing field") {
            return format!("this section needs the setting `{name}`");
        }
    }

    if message.contains("map, expected a sequence") {
        let advice = "write its name in double brackets, as in [[uplinks]]";
        return format!("this section can be repeated, so {advice}");
    }
    if message.contains("string") && message.contains("expected a sequence") {
        return "this setting is a list, so write it in brackets, as in [\"$all\"]".to_owned();
    }
    message.trim_end().replace('\n', "; ")
}

/// Advises what to write in place of a word that is not among the known ones.
fn suggest(word: &str, known: &[&str]) -> String {
    match text::closest(word, known.iter().copied()) {
        Some(closest) => format!("did you mean `{closest}`?"),
        None if known.is_empty() => "none is configured".to_owned(),
        None => format!("use one of: {}", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commented_default_file_states_the_real_defaults() {
        let stated = parse(DEFAULT_FILE, &[]).unwrap();
        let real = Settings::default();
        assert_eq!(stated.listen, real.listen);
        assert_eq!(stated.limits, real.limits);
        assert_eq!(stated.cache, real.cache);
        assert_eq!(stated.uplinks, real.uplinks);
        assert_eq!(stated.auth, real.auth);
        assert_eq!(stated.fhir, real.fhir);
        assert_eq!(stated.terminology, real.terminology);
        assert_eq!(stated.cluster, real.cluster);
        assert_eq!(stated.metrics, real.metrics);
    }

    /// An example is a setting or a section with `#` directly before it. Prose has a space there.
    fn uncomment_example(line: &str) -> &str {
        match line.strip_prefix('#') {
            Some(rest) if rest.starts_with(|c: char| c == '[' || c.is_lowercase()) => rest,
            _ => line,
        }
    }

    #[test]
    fn the_default_file_still_parses_with_its_examples_switched_on() {
        let lines: Vec<_> = DEFAULT_FILE.lines().map(uncomment_example).collect();
        let settings = parse(&lines.join("\n"), &[]).unwrap();
        assert!(settings.rules.iter().count() > 0);
        assert!(!settings.mirrors.is_empty());
    }

    #[test]
    fn a_misspelled_setting_is_reported_with_its_line_and_the_nearest_name() {
        let text = "offline = true\nlistne = \"127.0.0.1:1\"\n";
        let error = parse(text, &[]).unwrap_err();
        assert_eq!(error.line_in(text), 2);
        assert_eq!(
            error.message,
            "unknown setting `listne`; did you mean `listen`?"
        );
    }
}
