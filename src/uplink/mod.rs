//! Talking to other registries, in npm's dialect and in that of the public FHIR registries.

mod answer;
mod breaker;
mod client;
mod connection;
mod endpoint;
mod guard;
mod listing;
mod listings;
mod search;
mod terminology;
mod tls;
mod via_chain;

use std::sync::Arc;

pub use client::{Document, Download, Uplink, UplinkHealth};
pub use connection::secret_variable;
pub use endpoint::{Endpoint, EndpointClient};
pub use listing::{Listing, Offer};
pub use listings::{ABSENCE_LASTS, Freshness, Listings, Offers};
pub use search::{Question, Row};
pub use terminology::TerminologyServer;
pub use tls::{Trust, client_builder};
pub use via_chain::ViaChain;

use crate::config::{Rules, Settings};
use crate::error::{Context, Result};
use crate::package::PackageName;

/// Every configured uplink, and the rules that say which of them may hear of a name.
pub struct Uplinks {
    all: Vec<Arc<Uplink>>,
    rules: Rules,
    offline: bool,
}

impl Uplinks {
    /// Reads credentials and certificates, and calls nobody.
    pub fn new(settings: &Settings, registry_id: &str) -> Result<Self> {
        let uplink = |uplink: &crate::config::UplinkSettings| {
            Uplink::new(uplink, registry_id, settings.offline)
                .map(Arc::new)
                .context(|| format!("uplink {}", uplink.name()))
        };
        let all = settings.uplinks.iter().map(uplink).collect::<Result<_>>()?;
        Ok(Self {
            all,
            rules: settings.rules.clone(),
            offline: settings.offline,
        })
    }

    pub fn health(&self) -> Vec<UplinkHealth> {
        self.all.iter().map(|uplink| uplink.health()).collect()
    }

    /// Whether a request that came by `via_chain` may be passed on at all.
    pub fn may_ask(&self, via_chain: &ViaChain) -> bool {
        !self.offline && !via_chain.ends_here()
    }

    pub fn reachable_by(&self, via_chain: &ViaChain) -> &[Arc<Uplink>] {
        if self.may_ask(via_chain) {
            &self.all
        } else {
            &[]
        }
    }

    /// The uplinks that the rules give a name, in the order in which they are believed.
    pub fn covering(&self, name: &PackageName) -> Vec<Arc<Uplink>> {
        match self.rules.for_name(name).and_then(|rule| rule.proxy()) {
            Some(chosen) => chosen
                .filter_map(|chosen| self.all.iter().find(|uplink| uplink.name() == chosen))
                .cloned()
                .collect(),
            None => self.all.clone(),
        }
    }

    pub fn covers(&self, uplink: &Uplink, name: &PackageName) -> bool {
        let chosen = self.rules.for_name(name).and_then(|rule| rule.proxy());
        chosen.is_none_or(|mut chosen| chosen.any(|chosen| chosen == uplink.name()))
    }

    /// Whether `word` is the stem of names that are kept from `uplink`, as `acme` is of `acme.*`.
    pub fn is_private_stem(&self, uplink: &Uplink, word: &str) -> bool {
        let bare = |text: &str| {
            text.trim_matches(|c: char| !c.is_alphanumeric())
                .to_lowercase()
        };
        self.rules.iter().any(|rule| {
            rule.proxy()
                .is_some_and(|mut chosen| chosen.all(|chosen| chosen != uplink.name()))
                && bare(rule.pattern.fixed_start()) == bare(word)
        })
    }

    /// Whether a name may have published and proxied versions side by side.
    pub fn overlays(&self, name: &PackageName) -> bool {
        self.rules.for_name(name).is_some_and(|rule| rule.overlay)
    }
}
