//! Outgoing HTTP: other registries, in npm's dialect and in that of the public FHIR registries,
//! an upstream terminology server, and the FHIR endpoints that a request names.

mod address_guard;
mod breaker;
mod cached_listing;
mod client;
mod connection;
mod credentials;
mod endpoint;
mod fhir_response;
mod health;
mod listing;
mod listings;
mod response;
mod search;
mod spellings;
mod stored_listing;
mod terminology;
mod tls;
mod uplinks;
mod via_chain;

pub use cached_listing::{ListingFreshness, NOT_FOUND_TTL};
pub use client::{Uplink, UplinkDownload};
pub use connection::NetworkMode;
pub use credentials::secret_variable;
pub use endpoint::{AllowedEndpoint, EndpointClient};
pub use health::UplinkHealth;
#[cfg(test)]
pub use listing::Listing;
pub use listing::VersionOffer;
pub use listings::{ListingCache, PackageListings, UplinkListing};
pub use response::FetchedDocument;
pub use search::{PackageSearchRow, UplinkSearchRequest};
pub use terminology::TerminologyServer;
pub use tls::{TrustedRoots, client_builder};
pub use uplinks::Uplinks;
pub use via_chain::ViaChain;
