//! A stored copy of a resource, with the facts about its origin that version choice goes by.

use crate::fhir::Release;
use crate::package::Sha256;
use crate::store::Hit;

/// One copy of a resource that a reference may mean.
pub struct Candidate {
    pub hit: Hit,
    pub(super) origin: CandidateOrigin,
    /// Whether the url lies under the canonical base of the package that holds this copy. Such a
    /// package is the url's publisher, and any other has only borrowed the resource.
    pub(super) is_authoritative: bool,
}

/// How a copy came to this server. Between copies of the same version, the earlier variant wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum CandidateOrigin {
    /// It was written over FHIR.
    Written,
    /// It is in a package that was published here.
    Published,
    /// It is in a package that was fetched from an uplink.
    Cached,
}

/// Identifies the exact bytes of a resource, for use as the key of a cache or a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ContentKey {
    /// The hash of a packaged resource's bytes, or of a written resource's key.
    pub hash: Sha256,
    /// The position of the record that wrote the resource, or 0 if the hash alone fixes the bytes.
    pub position: u64,
}

impl Candidate {
    /// Returns a key that identical copies share, and that changes when a resource is rewritten.
    pub fn content_key(&self) -> ContentKey {
        let position = if self.is_written() {
            self.hit.position
        } else {
            0
        };
        ContentKey {
            hash: self.hit.identity,
            position,
        }
    }

    /// Whether the resource was written over FHIR, and so can change.
    pub fn is_written(&self) -> bool {
        self.origin == CandidateOrigin::Written
    }

    /// Whether this is a release's own definition, in its core package such as `hl7.fhir.r4.core`.
    pub(super) fn is_core_of(&self, release: Release) -> bool {
        if !self.is_authoritative {
            return false;
        }
        let Some(holder) = self.hit.holder() else {
            return false;
        };
        let Some(after_prefix) = holder.name.as_str().strip_prefix("hl7.fhir.") else {
            return false;
        };
        after_prefix.strip_suffix(".core") == Some(release.name())
    }
}

/// Whether a url is a path below a package's canonical base.
pub(super) fn is_under_canonical_base(url: &str, base: &str) -> bool {
    url.strip_prefix(base.trim_end_matches('/'))
        .is_some_and(|path| path.starts_with('/'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_is_under_a_base_only_at_a_slash() {
        let url = "http://example.org/fhir/ValueSet/a";
        assert!(is_under_canonical_base(url, "http://example.org/fhir"));
        assert!(is_under_canonical_base(url, "http://example.org/fhir/"));
        assert!(!is_under_canonical_base(url, "http://example.org/fh"));
        assert!(!is_under_canonical_base(url, url));
    }
}
