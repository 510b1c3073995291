//! The result of reading a resource by its id.

use bytes::Bytes;
use jiff::Timestamp;

/// One version of a resource, as it is served.
#[derive(Clone)]
pub struct Resource {
    /// The JSON text. It is empty if this version is a deletion.
    pub text: Bytes,
    /// FHIR's `versionId`: a written resource's version number, or the start of a packaged one's
    /// hash.
    pub version_id: String,
    pub modified: Timestamp,
}
