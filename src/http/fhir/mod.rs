//! The FHIR bases.
//!
//! `interactions` is the table of all that they serve. Each interaction takes a `FhirRequest` and
//! gives a `FhirResponse`, whether it came over HTTP by itself or as an entry of a Bundle.

mod bundle;
pub mod cors;
mod format;
mod history;
mod interaction;
mod interactions;
mod metadata;
mod operations;
mod paging;
mod posted_bundle;
mod read;
mod request;
mod request_body;
mod response;
mod response_bundle;
mod search;
mod serve;
mod terminology;
mod transactions;
mod writes;

pub use interaction::Interaction;
pub use interactions::{BASE_PATTERNS, INTERACTIONS};
pub use serve::{send_package, serve};
