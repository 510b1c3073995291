//! The server's settings: their types, their defaults, and how the configuration file, environment
//! variables and flags combine.
//!
//! `settings.rs` has the whole, `file.rs` loads it, and the other files each have a section of the
//! configuration file or a kind of value that sections are written in.

mod addresses;
mod auth;
mod blobs_url;
mod byte_size;
mod cluster;
mod database_url;
mod feeds;
mod fhir;
mod file;
mod issuers;
mod limits;
mod mirror;
mod monitoring;
mod principal;
mod rules;
mod setting_error;
mod settings;
mod terminology;
mod time;
pub mod tls;
mod uplink;

pub use addresses::{BaseUrl, ListenAddress};
pub use auth::AuthSettings;
pub use blobs_url::BlobsUrl;
pub use byte_size::ByteSize;
pub use database_url::{DatabaseUrl, SslMode};
pub use feeds::FeedSettings;
pub use fhir::SigningSettings;
pub use file::DEFAULT_FILE;
pub use issuers::{AllowedAlgorithms, IssuerSettings, TrustedPublisher};
pub use limits::{Limit, Limits};
pub use mirror::{CacheSettings, MirrorSchedule};
pub use monitoring::LogFormat;
pub use principal::{Principal, TeamName, UserName};
pub use rules::PackageRules;
pub use settings::{Settings, SettingsOverrides, SharedStorage};
pub use terminology::{TerminologySettings, UpstreamSettings};
pub use time::{Moment, Period};
pub use uplink::UplinkSettings;
