//! Package documents: the JSON that lists a name's versions, for npm and for FHIR clients.

mod render;
mod render_version;
mod request;
mod service;

pub use request::{DocumentForm, DocumentRequest};
pub use service::PackageDocuments;
