//! The metrics that Prometheus reads.
//!
//! Labels are fixed words or names from the settings. A package's name is never one, since it may
//! be private.

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::error::{Error, Result};

/// The bounds of the histogram of request durations, in seconds.
const DURATION_BUCKETS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];

static REQUESTS: LazyLock<Family<ResponseLabels, Counter>> = LazyLock::new(Family::default);
static DURATIONS: LazyLock<Family<RouteLabels, Histogram>> =
    LazyLock::new(|| Family::new_with_constructor(|| Histogram::new(DURATION_BUCKETS)));

/// A hit is a tarball that is stored, and a miss is one that must come from an uplink.
pub static TARBALLS: CacheCounter = CacheCounter::new("tarballs");
pub static BLOBS_IN_MEMORY: CacheCounter = CacheCounter::new("blobs_in_memory");
/// A hit is a shared blob of which this node has a copy.
pub static BLOBS_ON_DISK: CacheCounter = CacheCounter::new("blobs_on_disk");
pub static DOCUMENTS: CacheCounter = CacheCounter::new("documents");
pub static LISTINGS: CacheCounter = CacheCounter::new("uplink_listings");

/// The labels under which a request is counted and timed.
#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct RouteLabels {
    pub method: &'static str,
    /// The route's pattern, such as `/{name}`. The path itself may hold a private name.
    pub route: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct ResponseLabels {
    method: &'static str,
    route: &'static str,
    status: u16,
}

/// Counts the hits and misses of one cache.
pub struct CacheCounter {
    name: &'static str,
    hits: AtomicU64,
    misses: AtomicU64,
}

type Labels = Vec<(&'static str, String)>;
type Families<M> = BTreeMap<MetricName, Family<Labels, M>>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MetricName {
    name: &'static str,
    help: &'static str,
}

/// The values that the services report each time that Prometheus asks.
#[derive(Default)]
pub struct MetricsSnapshot {
    gauges: Families<Gauge>,
    counters: Families<Counter>,
}

impl RouteLabels {
    pub fn record_response(&self, status: u16, duration: Duration) {
        let labels = ResponseLabels {
            method: self.method,
            route: self.route,
            status,
        };
        REQUESTS.get_or_create(&labels).inc();
        DURATIONS
            .get_or_create(self)
            .observe(duration.as_secs_f64());
    }
}

impl CacheCounter {
    const fn new(name: &'static str) -> Self {
        Self {
            name,
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }

    pub fn record_hit(&self) {
        self.hits.fetch_add(1, Ordering::Relaxed);
    }

    pub fn record_miss(&self) {
        self.misses.fetch_add(1, Ordering::Relaxed);
    }
}

impl MetricsSnapshot {
    pub fn gauge(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: u64,
    ) {
        let family = self.gauges.entry(MetricName { name, help }).or_default();
        let value = i64::try_from(value).unwrap_or(i64::MAX);
        family.get_or_create(&sanitised(labels)).set(value);
    }

    pub fn counter(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: u64,
    ) {
        let family = self.counters.entry(MetricName { name, help }).or_default();
        family.get_or_create(&sanitised(labels)).inc_by(value);
    }

    /// Renders these values and the process's own counters in the OpenMetrics text format.
    pub fn into_text(mut self) -> Result<String> {
        self.add_cache_counters();

        let mut registry = Registry::with_prefix("fhir_registry");
        registry.register(
            "http_requests",
            "Requests that were answered",
            REQUESTS.clone(),
        );
        registry.register(
            "http_request_duration_seconds",
            "The time until an answer begins",
            DURATIONS.clone(),
        );
        for (MetricName { name, help }, family) in self.gauges {
            registry.register(name, help, family);
        }
        for (MetricName { name, help }, family) in self.counters {
            registry.register(name, help, family);
        }

        let mut output = String::new();
        text::encode(&mut output, &registry).map_err(Error::internal)?;
        // Prometheus accepts empty braces after a name, but some other readers do not.
        Ok(output.replace("{} ", " "))
    }

    fn add_cache_counters(&mut self) {
        let caches = [
            &TARBALLS,
            &BLOBS_IN_MEMORY,
            &BLOBS_ON_DISK,
            &DOCUMENTS,
            &LISTINGS,
        ];
        for cache in caches {
            let labels = [("cache", cache.name)];
            let hits = cache.hits.load(Ordering::Relaxed);
            let misses = cache.misses.load(Ordering::Relaxed);
            self.counter(
                "cache_hits",
                "Look-ups that a cache answered",
                &labels,
                hits,
            );
            self.counter("cache_misses", "Look-ups that it did not", &labels, misses);
        }
    }
}

/// Replaces the characters that would end a label, which an uplink's name may have.
fn sanitised(labels: &[(&'static str, &str)]) -> Labels {
    labels
        .iter()
        .map(|(name, value)| (*name, value.replace(['"', '\\', '{', '}', '\n'], "_")))
        .collect()
}

/// Converts OpenMetrics text to Prometheus's older format, which has no `# EOF` and in which a
/// counter's `# HELP` and `# TYPE` lines name it with its `_total`.
pub fn to_prometheus_format(open_metrics: &str) -> String {
    let mut converted = open_metrics.replace("# EOF\n", "");
    for line in open_metrics.lines() {
        if let Some(declaration) = line.strip_prefix("# TYPE ")
            && let Some(name) = declaration.strip_suffix(" counter")
        {
            converted = converted.replace(&format!(" {name} "), &format!(" {name}_total "));
        }
    }
    converted
}
