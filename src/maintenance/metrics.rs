//! Gathers the metrics of the registry and the store for Prometheus.

use std::sync::Arc;

use super::service::Maintenance;
use crate::access::Caller;
use crate::error::Result;
use crate::metrics::MetricsSnapshot;
use crate::task::blocking;

impl Maintenance {
    /// The text for Prometheus. It includes `readings`, which the HTTP layer has taken of itself.
    pub async fn metrics(
        self: &Arc<Self>,
        caller: &Caller,
        mut readings: MetricsSnapshot,
    ) -> Result<String> {
        self.access.check_metrics(caller)?;

        let service = self.clone();
        blocking(move |may_block| {
            let store = service.store.blocking(may_block);
            service.uploads.measure(&mut readings);
            service.uplinks.measure(&mut readings);
            store.measure(&mut readings);
            for part in service.disk_usage.sizes(&store) {
                readings.gauge(
                    "storage_bytes",
                    "The size of each part of the storage folder",
                    &[("part", part.name)],
                    part.bytes,
                );
            }
            readings.into_text()
        })
        .await
    }
}
