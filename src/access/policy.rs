//! The settings that say who may do what, checked and gathered in one value.

use crate::config::{PackageRules, Principal, Settings};
use crate::error::{Error, Result};

/// Who may do what. It can be replaced while the server runs.
pub struct AccessPolicy {
    /// The `[[packages]]` rules.
    pub(super) rules: PackageRules,
    /// Who may read the resources that were written over FHIR.
    pub(super) fhir_readers: Vec<Principal>,
    pub(super) fhir_writers: Vec<Principal>,
    /// Who may read the metrics, besides administrators.
    pub(super) metrics_readers: Vec<Principal>,
}

impl AccessPolicy {
    /// Reports the rules that cannot work. Such a rule would leave its packages open, or closed,
    /// with no sign of it.
    pub fn from_settings(settings: &Settings) -> Result<Self> {
        warn_of_unreachable_rule(&settings.rules);

        let metrics_readers = match &settings.metrics.access {
            Some(readers) => readers.clone(),
            None if is_everything_public(settings) => vec![Principal::All],
            None => Vec::new(),
        };
        let policy = Self {
            rules: settings.rules.clone(),
            fhir_readers: settings.fhir.access.clone(),
            fhir_writers: settings.fhir.write.clone(),
            metrics_readers,
        };
        policy.check_issuers_exist(settings)?;
        Ok(policy)
    }

    /// Every principal that any list of the policy names.
    pub(super) fn principals(&self) -> impl Iterator<Item = &Principal> {
        self.rules
            .iter()
            .flat_map(|rule| rule.principals())
            .chain(&self.fhir_readers)
            .chain(&self.fhir_writers)
            .chain(&self.metrics_readers)
    }

    /// Fails if a list names `issuer:user`, and there is no such issuer.
    fn check_issuers_exist(&self, settings: &Settings) -> Result<()> {
        for principal in self.principals() {
            let Principal::Federated(user) = principal else {
                continue;
            };
            let issuer_name = user.split(':').next().unwrap_or_default();
            if !settings
                .issuers
                .iter()
                .any(|issuer| issuer.name() == issuer_name)
            {
                return Err(Error::invalid(format!(
                    "a rule admits {principal}, but no [[issuers]] section has that name; for a \
                     team, write team:NAME"
                )));
            }
        }
        Ok(())
    }
}

/// The first rule that matches a name applies, so a rule after one for every name never does.
fn warn_of_unreachable_rule(rules: &PackageRules) {
    let mut follows_catch_all = false;
    for rule in rules.iter() {
        if follows_catch_all {
            tracing::warn!(
                "the [[packages]] rule for {} never applies, since one for * comes before it",
                rule.pattern
            );
            return;
        }
        follows_catch_all = matches!(rule.pattern.to_string().as_str(), "*" | "**");
    }
}

/// Whether anyone may read every package, and the resources that were written over FHIR.
fn is_everything_public(settings: &Settings) -> bool {
    let mut package_readers = settings
        .rules
        .iter()
        .filter_map(|rule| rule.access.as_ref());
    package_readers.all(|readers| readers.contains(&Principal::All))
        && settings.fhir.access.contains(&Principal::All)
}
