//! Keeps registries that are each other's uplink from passing a request round for ever.

/// What precedes a registry's id in the `CDN-Loop` header (RFC 8586).
const HOP_PREFIX: &str = "fhir-registry-";
const MAX_HOPS: usize = 8;
const MAX_ID_BYTES: usize = 64;

/// The registries that a request has come through.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ViaChain {
    /// The ids of those registries, the earliest first.
    hops: Vec<String>,
    ends_here: bool,
}

impl ViaChain {
    /// The request header that carries the chain.
    pub const HEADER: &str = "cdn-loop";
    /// Marks a response for which no uplink was asked, since the chain ended. The registry that
    /// receives such a response uses it once, and does not cache it.
    pub const PARTIAL_HEADER: &str = "fhir-registry-local-only";

    /// Parses the values of [`Self::HEADER`]. Hops of content delivery networks are ignored.
    pub fn parse<'a>(values: impl Iterator<Item = &'a str>, own_id: &str) -> Self {
        let hops: Vec<String> = values
            .flat_map(|value| value.split(','))
            .filter_map(registry_id_in)
            .take(MAX_HOPS)
            .map(str::to_owned)
            .collect();
        let is_loop = hops.iter().any(|hop| hop == own_id);
        Self {
            ends_here: is_loop || hops.len() == MAX_HOPS,
            hops,
        }
    }

    /// The chain for a request that is to be answered from what is stored here.
    pub fn local_only() -> Self {
        Self {
            hops: Vec::new(),
            ends_here: true,
        }
    }

    /// Whether the request must not be passed on: it has looped, or has made too many hops.
    pub fn ends_here(&self) -> bool {
        self.ends_here
    }

    /// The value of [`Self::HEADER`] for an outgoing request, with this registry as the last hop.
    pub(super) fn header_value(&self, own_id: &str) -> String {
        let ids = self.hops.iter().map(String::as_str).chain([own_id]);
        let hops: Vec<String> = ids.map(|id| format!("{HOP_PREFIX}{id}")).collect();
        hops.join(", ")
    }
}

/// The id in one item of the header, if a fhir-registry added that item.
fn registry_id_in(hop: &str) -> Option<&str> {
    let id = hop.trim().strip_prefix(HOP_PREFIX)?;
    let is_id = id.len() <= MAX_ID_BYTES && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then_some(id)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chain(header: &str) -> ViaChain {
        ViaChain::parse([header].into_iter(), "ff")
    }

    #[test]
    fn only_registries_are_passed_on_and_this_one_comes_last() {
        let chain = chain("cloudflare, fhir-registry-a1, fhir-registry-not-hex");
        assert!(!chain.ends_here());
        assert_eq!(
            chain.header_value("ff"),
            "fhir-registry-a1, fhir-registry-ff"
        );
    }

    #[test]
    fn a_chain_ends_at_a_loop_or_after_too_many_hops() {
        assert!(chain("fhir-registry-ff, fhir-registry-a1").ends_here());
        assert!(!chain(&"fhir-registry-a1,".repeat(MAX_HOPS - 1)).ends_here());
        assert!(chain(&"fhir-registry-a1,".repeat(MAX_HOPS)).ends_here());
    }
}
