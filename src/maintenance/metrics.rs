//! Gathers the metrics of the registry and the store for Prometheus.

use std::sync::Arc;

use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::metrics::MetricsSnapshot;
use crate::task::blocking;

impl Maintenance {
    /// The text for Prometheus. It includes `snapshot`, which the HTTP layer has taken of itself.
    pub async fn metrics(
        self: &Arc<Self>,
        caller: &Caller,
        mut snapshot: MetricsSnapshot,
    ) -> Result<String> {
        self.access.check_metrics(caller)?;

        let service = self.clone();
        blocking(move |may_block| {
            let store = service.store.blocking(may_block);
            service.uploads.measure(&mut snapshot);
            service.uplinks.measure(&mut snapshot);
            store.measure(&mut snapshot);
            for part in service.disk_usage.sizes(&store) {
                snapshot.gauge(
                    "storage_bytes",
                    "The size of each part of the storage folder",
                    &[("part", part.name)],
                    part.bytes,
                );
            }
            snapshot.into_text()
        })
        .await
    }
}
