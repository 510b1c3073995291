//! The uplinks that are in force, which reloading the settings can replace.

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::metrics::MetricsSnapshot;
use crate::package::PackageName;
use crate::store::Package;
use crate::uplink::{Uplink, UplinkHealth, Uplinks, ViaChain};

/// The configured uplinks and their rules, shared by all parts of the registry.
pub struct CurrentUplinks(ArcSwap<Uplinks>);

impl CurrentUplinks {
    pub(super) fn new(uplinks: Uplinks) -> Self {
        Self(ArcSwap::from_pointee(uplinks))
    }

    pub fn health(&self) -> Vec<UplinkHealth> {
        self.get().health()
    }

    /// Adds each uplink's request counts and state to the metrics.
    pub fn measure(&self, snapshot: &mut MetricsSnapshot) {
        for uplink in self.health() {
            for (outcome, count) in [("answered", uplink.answers), ("failed", uplink.failures)] {
                snapshot.counter(
                    "uplink_requests",
                    "Requests to uplinks",
                    &[("uplink", &uplink.name), ("outcome", outcome)],
                    count,
                );
            }
            snapshot.gauge(
                "uplink_rested",
                "Whether an uplink is left alone after failures",
                &[("uplink", &uplink.name)],
                uplink.is_paused.into(),
            );
        }
    }

    /// A snapshot that a reload does not change.
    pub(super) fn get(&self) -> Arc<Uplinks> {
        self.0.load_full()
    }

    pub(super) fn replace(&self, uplinks: Uplinks) {
        self.0.store(Arc::new(uplinks));
    }

    /// Whether there is any uplink that a request which came by `via_chain` may be passed on to.
    pub(super) fn can_reach_any(&self, via_chain: &ViaChain) -> bool {
        !self.0.load().reachable_by(via_chain).is_empty()
    }

    /// The uplinks that a request may ask about a name, the most trusted first.
    pub(super) fn for_name(
        &self,
        name: &PackageName,
        local: Option<&Package>,
        via_chain: &ViaChain,
    ) -> Vec<Arc<Uplink>> {
        if !self.0.load().may_forward(via_chain) || self.is_local_only(name, local) {
            return Vec::new();
        }
        self.0.load().for_package(name)
    }

    /// Whether a name is published here and has no `overlay` rule. Such a name is never sent to an
    /// uplink, and takes no versions from one.
    pub(super) fn is_local_only(&self, name: &PackageName, local: Option<&Package>) -> bool {
        local.is_some_and(Package::is_published) && !self.0.load().allows_overlay(name)
    }
}
