use crate::config::{Principal, Rules, Settings};
use crate::error::{Error, Result};

/// The settings that say who may do what. They can be replaced while the server runs.
pub struct Policy {
    pub(super) rules: Rules,
    pub(super) fhir_access: Vec<Principal>,
    pub(super) fhir_write: Vec<Principal>,
    pub(super) metrics: Vec<Principal>,
}

impl Policy {
    /// A rule that cannot work would leave its packages open, or closed, with no sign of it.
    pub fn of(settings: &Settings) -> Result<Self> {
        let mut shadowed = settings
            .rules
            .iter()
            .skip_while(|rule| !matches!(rule.pattern.to_string().as_str(), "*" | "**"))
            .skip(1);
        if let Some(rule) = shadowed.next() {
            tracing::warn!(
                "the [[packages]] rule for {} never applies, since one for * comes before it",
                rule.pattern
            );
        }
        let mut readers = settings
            .rules
            .iter()
            .filter_map(|rule| rule.access.as_ref())
            .chain([&settings.fhir.access]);
        let is_all_public = readers.all(|admitted| admitted.contains(&Principal::All));
        let policy = Self {
            rules: settings.rules.clone(),
            fhir_access: settings.fhir.access.clone(),
            fhir_write: settings.fhir.write.clone(),
            metrics: settings.metrics.access.clone().unwrap_or_else(|| {
                is_all_public
                    .then_some(Principal::All)
                    .into_iter()
                    .collect()
            }),
        };
        let is_configured = |user: &str| {
            settings
                .issuers
                .iter()
                .any(|issuer| user.split(':').next() == Some(&issuer.name()))
        };
        if let Some(unknown) = policy.principals().find(
            |principal| matches!(principal, Principal::Federated(user) if !is_configured(user)),
        ) {
            return Err(Error::invalid(format!(
                "a rule admits {unknown}, but no [[issuers]] section has that name; for a team, write team:NAME"
            )));
        }
        Ok(policy)
    }

    pub(super) fn principals(&self) -> impl Iterator<Item = &Principal> {
        self.rules
            .iter()
            .flat_map(|rule| rule.principals())
            .chain(&self.fhir_access)
            .chain(&self.fhir_write)
            .chain(&self.metrics)
    }
}
