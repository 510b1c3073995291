//! The configured uplinks, and the rules that say which of them may be asked about a package.

use std::sync::Arc;

use super::client::Uplink;
use super::connection::NetworkMode;
use super::health::UplinkHealth;
use super::via_chain::ViaChain;
use crate::config::{PackageRules, Settings};
use crate::error::{ErrorContext, Result};
use crate::package::PackageName;

/// Every configured uplink, in order of precedence, with the `[[packages]]` rules.
pub struct Uplinks {
    all: Vec<Arc<Uplink>>,
    rules: PackageRules,
    network: NetworkMode,
}

impl Uplinks {
    /// Reads credentials and certificates. It sends no request.
    pub fn new(settings: &Settings, registry_id: &str) -> Result<Self> {
        let network = NetworkMode::of(settings);
        let mut all = Vec::new();
        for uplink_settings in &settings.uplinks {
            let uplink = Uplink::new(uplink_settings, registry_id, network)
                .context(|| format!("uplink {}", uplink_settings.name()))?;
            all.push(Arc::new(uplink));
        }
        Ok(Self {
            all,
            rules: settings.rules.clone(),
            network,
        })
    }

    pub fn health(&self) -> Vec<UplinkHealth> {
        self.all.iter().map(|uplink| uplink.health()).collect()
    }

    /// Whether a request that came through `via_chain` may be passed on to any uplink.
    pub fn may_forward(&self, via_chain: &ViaChain) -> bool {
        self.network == NetworkMode::Online && !via_chain.ends_here()
    }

    /// Every uplink, or none if a request that came through `via_chain` may not be passed on.
    pub fn reachable_by(&self, via_chain: &ViaChain) -> &[Arc<Uplink>] {
        if self.may_forward(via_chain) {
            &self.all
        } else {
            &[]
        }
    }

    /// The uplinks that may be asked about a package, in order of precedence.
    pub fn for_package(&self, name: &PackageName) -> Vec<Arc<Uplink>> {
        let Some(allowed) = self.rules.for_name(name).and_then(|rule| rule.proxy()) else {
            return self.all.clone();
        };
        allowed
            .filter_map(|allowed| self.all.iter().find(|uplink| uplink.name() == allowed))
            .cloned()
            .collect()
    }

    /// Whether the rules let `uplink` be asked about a package.
    pub fn may_proxy(&self, uplink: &Uplink, name: &PackageName) -> bool {
        match self.rules.for_name(name).and_then(|rule| rule.proxy()) {
            Some(mut allowed) => allowed.any(|allowed| allowed == uplink.name()),
            None => true,
        }
    }

    /// Whether `word` is the prefix of names that are kept from `uplink`, as `acme` is of `acme.*`.
    pub fn is_private_prefix(&self, uplink: &Uplink, word: &str) -> bool {
        self.rules.iter().any(|rule| {
            let excludes_uplink = rule
                .proxy()
                .is_some_and(|mut allowed| allowed.all(|allowed| allowed != uplink.name()));
            excludes_uplink && bare_word(rule.pattern.literal_prefix()) == bare_word(word)
        })
    }

    /// Whether a package may have published and proxied versions side by side.
    pub fn allows_overlay(&self, name: &PackageName) -> bool {
        self.rules.for_name(name).is_some_and(|rule| rule.overlay)
    }
}

/// The text in lower case and without punctuation at either end, so that `@Acme/` gives `acme`.
fn bare_word(text: &str) -> String {
    text.trim_matches(|c: char| !c.is_alphanumeric())
        .to_lowercase()
}
