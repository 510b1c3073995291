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

pub use cached_listing::{ABSENCE_LASTS, Freshness};
pub use client::{Download, Uplink};
pub use connection::NetworkMode;
pub use credentials::secret_variable;
pub use endpoint::{Endpoint, EndpointClient};
pub use health::UplinkHealth;
pub use listing::{Listing, Offer};
pub use listings::{Listings, Offers, UplinkListing};
pub use response::Document;
pub use search::{Question, Row};
pub use terminology::TerminologyServer;
pub use tls::{TrustedRoots, client_builder};
pub use uplinks::Uplinks;
pub use via_chain::ViaChain;
