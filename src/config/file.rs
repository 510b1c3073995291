//! Reads the TOML file. Every fault is reported with its line and, where we can guess, its fix.

use std::ops::Range;
use std::path::Path;

use super::{Settings, TrustedPublisher, UplinkSettings};
use crate::error::{Context, Error, Result};
use crate::text::{self, quote};

/// A wrong setting, and the bytes of the file that hold it.
pub struct Fault {
    pub span: Range<usize>,
    pub message: String,
}

/// `other_uplinks` are those given by flag, which rules may name too.
pub fn read(path: &Path, other_uplinks: &[UplinkSettings]) -> Result<Settings> {
    let bytes = std::fs::read(path)
        .map_err(|error| Error::invalid(format!("cannot read the configuration file {}: {error}; check the path, or write one with `fhir-registry default-config`", path.display())))?;
    let text = text::decode(&bytes).context(|| path.display())?;
    let mut file = parse(&text, other_uplinks).map_err(|fault| {
        let line = text
            .as_bytes()
            .iter()
            .take(fault.span.start)
            .filter(|byte| **byte == b'\n')
            .count()
            + 1;
        Error::invalid(format!(
            "{}:{line}: {} (line {line})",
            path.display(),
            fault.message
        ))
    })?;
    // Paths are relative to the file, so that it means the same from any working folder.
    let folder = path.parent().unwrap_or(Path::new(""));
    let ca_files = file.uplinks.iter_mut().map(|uplink| &mut uplink.ca_file);
    let ca_files = ca_files.chain(file.issuers.iter_mut().map(|issuer| &mut issuer.ca_file));
    let ca_files = ca_files.chain(
        file.trusted_publishers
            .iter_mut()
            .map(|publisher| &mut publisher.ca_file),
    );
    let ca_files = ca_files.chain(
        file.terminology
            .upstream
            .iter_mut()
            .map(|upstream| &mut upstream.ca_file),
    );
    let ca_files = ca_files.chain(file.feeds.iter_mut().map(|feed| &mut feed.ca_file));
    let keys = file.signing.iter_mut().flat_map(|signing| {
        signing
            .earlier_key_files
            .iter_mut()
            .chain([&mut signing.key_file])
    });
    let tls = file
        .tls
        .iter_mut()
        .flat_map(|tls| [&mut tls.cert_file, &mut tls.key_file]);
    let storage = Some(&mut file.storage).filter(|named| !named.as_os_str().is_empty());
    for path in ca_files.flatten().chain(keys).chain(tls).chain(storage) {
        *path = folder.join(&path);
    }
    Ok(file)
}

fn parse(text: &str, other_uplinks: &[UplinkSettings]) -> Result<Settings, Fault> {
    let file: Settings = toml::from_str(text).map_err(|error| Fault {
        span: error.span().unwrap_or_default(),
        message: explain(error.message()),
    })?;
    for (index, uplink) in file.uplinks.iter().enumerate() {
        uplink.check(&file.uplinks[..index])?;
    }
    for (index, issuer) in file.issuers.iter().enumerate() {
        issuer.check(&file.issuers[..index])?;
    }
    for (index, feed) in file.feeds.iter().enumerate() {
        feed.check(&file.feeds[..index])?;
    }
    file.trusted_publishers
        .iter()
        .try_for_each(TrustedPublisher::check)?;
    let known: Vec<&str> = file
        .uplinks
        .iter()
        .chain(other_uplinks)
        .map(UplinkSettings::name)
        .collect();
    for name in file
        .rules
        .iter()
        .flat_map(|rule| rule.proxy.iter().flatten())
    {
        if !known.contains(&name.get_ref().as_str()) {
            let message = format!(
                "no uplink is named {}; {}",
                quote(name.get_ref()),
                suggest(name.get_ref(), &known)
            );
            return Err(Fault {
                span: name.span(),
                message,
            });
        }
    }
    Ok(file)
}

/// Rewords serde's "unknown field `a`, expected one of `b`, `c`".
fn explain(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match quoted.next() {
        Some(name) if message.starts_with("unknown field") => {
            format!(
                "unknown setting `{name}`; {}",
                suggest(name, &quoted.collect::<Vec<_>>())
            )
        }
        Some(name) if message.starts_with("missing field") => {
            format!("this section needs the setting `{name}`")
        }
        _ if message.contains("map, expected a sequence") => {
            "this section can be repeated, so write its name in double brackets, as in [[uplinks]]"
                .to_owned()
        }
        _ if message.contains("string") && message.contains("expected a sequence") => {
            "this setting is a list, so write it in brackets, as in [\"$all\"]".to_owned()
        }
        _ => message.trim_end().replace('\n', "; "),
    }
}

fn suggest(word: &str, known: &[&str]) -> String {
    match text::closest(word, known.iter().copied()) {
        Some(meant) => format!("did you mean `{meant}`?"),
        None if known.is_empty() => "none is configured".to_owned(),
        None => format!("use one of: {}", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commented_default_file_states_the_real_defaults() {
        let stated = parse(crate::config::DEFAULT_FILE, &[]).ok().unwrap();
        let real = Settings::default();
        assert_eq!(
            (stated.listen, stated.limits, stated.cache),
            (real.listen, real.limits, real.cache)
        );
        assert_eq!(
            (stated.uplinks, stated.auth, stated.fhir),
            (real.uplinks, real.auth, real.fhir)
        );
        assert_eq!(
            (stated.terminology, stated.cluster, stated.metrics),
            (real.terminology, real.cluster, real.metrics)
        );
    }

    #[test]
    fn the_default_file_still_parses_with_its_examples_switched_on() {
        let is_example = |line: &str| {
            line.starts_with("#[") || line.chars().nth(1).is_some_and(char::is_lowercase)
        };
        let lines = crate::config::DEFAULT_FILE.lines();
        let text: Vec<_> = lines
            .map(|line| {
                line.strip_prefix('#')
                    .filter(|_| is_example(line))
                    .unwrap_or(line)
            })
            .collect();
        let file = parse(&text.join("\n"), &[])
            .map_err(|fault| fault.message)
            .unwrap();
        assert!(file.rules.iter().count() > 0 && !file.mirrors.is_empty());
    }
}
