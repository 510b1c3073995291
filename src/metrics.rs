//! What the process counts for Prometheus. Labels are fixed words and the operator's own names, never a package's.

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

const SECONDS: [f64; 9] = [0.001, 0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0];

static REQUESTS: LazyLock<Family<Outcome, Counter>> = LazyLock::new(Family::default);
static DURATIONS: LazyLock<Family<Route, Histogram>> =
    LazyLock::new(|| Family::new_with_constructor(|| Histogram::new(SECONDS)));

/// Whether a tarball that is asked for is stored, or must come from an uplink.
pub static TARBALLS: CacheUse = CacheUse::new("tarballs");
pub static BLOBS_IN_MEMORY: CacheUse = CacheUse::new("blobs_in_memory");
/// A node's copies of the shared blobs.
pub static BLOBS_ON_DISK: CacheUse = CacheUse::new("blobs_on_disk");
pub static DOCUMENTS: CacheUse = CacheUse::new("documents");
pub static LISTINGS: CacheUse = CacheUse::new("uplink_listings");

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Route {
    pub method: &'static str,
    /// The pattern, and not the path.
    pub route: &'static str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Outcome {
    method: &'static str,
    route: &'static str,
    status: u16,
}

pub struct CacheUse {
    name: &'static str,
    hits: AtomicU64,
    misses: AtomicU64,
}

type Labels = Vec<(&'static str, String)>;
type Families<M> = BTreeMap<(&'static str, &'static str), Family<Labels, M>>;

/// The values that are read off when Prometheus asks.
#[derive(Default)]
pub struct Readings {
    gauges: Families<Gauge>,
    counters: Families<Counter>,
}

impl Route {
    pub fn count(&self, status: u16, took: Duration) {
        REQUESTS
            .get_or_create(&Outcome {
                method: self.method,
                route: self.route,
                status,
            })
            .inc();
        DURATIONS.get_or_create(self).observe(took.as_secs_f64());
    }
}

impl CacheUse {
    const fn new(name: &'static str) -> Self {
        Self {
            name,
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        }
    }

    pub fn count(&self, is_hit: bool) {
        if is_hit { &self.hits } else { &self.misses }.fetch_add(1, Ordering::Relaxed);
    }
}

impl Readings {
    pub fn gauge(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: u64,
    ) {
        let family = self.gauges.entry((name, help)).or_default();
        family
            .get_or_create(&plain(labels))
            .set(value.try_into().unwrap_or(i64::MAX));
    }

    pub fn counter(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: u64,
    ) {
        self.counters
            .entry((name, help))
            .or_default()
            .get_or_create(&plain(labels))
            .inc_by(value);
    }

    /// These and all that the process has counted, in the OpenMetrics text format.
    pub fn into_text(mut self) -> Result<String> {
        for CacheUse { name, hits, misses } in [
            &TARBALLS,
            &BLOBS_IN_MEMORY,
            &BLOBS_ON_DISK,
            &DOCUMENTS,
            &LISTINGS,
        ] {
            self.counter(
                "cache_hits",
                "Look-ups that a cache answered",
                &[("cache", name)],
                hits.load(Ordering::Relaxed),
            );
            self.counter(
                "cache_misses",
                "Look-ups that it did not",
                &[("cache", name)],
                misses.load(Ordering::Relaxed),
            );
        }
        let (mut registry, mut output) = (Registry::with_prefix("fhir_registry"), String::new());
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
        self.gauges
            .into_iter()
            .for_each(|((name, help), family)| registry.register(name, help, family));
        self.counters
            .into_iter()
            .for_each(|((name, help), family)| registry.register(name, help, family));
        text::encode(&mut output, &registry).map_err(Error::internal)?;
        // Prometheus takes empty braces, and some other readers do not.
        Ok(output.replace("{} ", " "))
    }
}

/// An uplink's name may have characters that would end a label.
fn plain(labels: &[(&'static str, &str)]) -> Labels {
    labels
        .iter()
        .map(|(name, value)| (*name, value.replace(['"', '\\', '{', '}', '\n'], "_")))
        .collect()
}

/// In the format before OpenMetrics, a counter's description names it with its `_total`.
pub fn in_older_format(text: &str) -> String {
    let counters = text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    let rename =
        |text: String, name: &str| text.replace(&format!(" {name} "), &format!(" {name}_total "));
    counters.fold(text.replace("# EOF\n", ""), rename)
}
