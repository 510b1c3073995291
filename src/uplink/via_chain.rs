//! Keeps registries that are each other's uplink from passing a request round for ever.

/// What precedes a registry's id in the `CDN-Loop` header (RFC 8586).
const MARK: &str = "fhir-registry-";
const MAX_HOPS: usize = 8;

/// The registries that a request has come through.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ViaChain {
    hops: Vec<String>,
    ends_here: bool,
}

impl ViaChain {
    pub const HEADER: &str = "cdn-loop";
    /// Marks an answer for which no uplink was asked, since the via_chain ended. It is used once, and not kept.
    pub const PARTIAL_HEADER: &str = "fhir-registry-local-only";

    /// Reads the values of [`Self::HEADER`]. Those of content delivery networks are passed over.
    pub fn read<'a>(values: impl Iterator<Item = &'a str>, own_id: &str) -> Self {
        let ids = values
            .flat_map(|value| value.split(','))
            .filter_map(|hop| hop.trim().strip_prefix(MARK));
        let is_id = |id: &&str| id.len() <= 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let hops: Vec<String> = ids
            .filter(is_id)
            .take(MAX_HOPS)
            .map(str::to_owned)
            .collect();
        Self {
            ends_here: hops.len() == MAX_HOPS || hops.iter().any(|hop| hop == own_id),
            hops,
        }
    }

    /// For a request that is to be answered from what is stored here.
    pub fn local() -> Self {
        Self {
            hops: Vec::new(),
            ends_here: true,
        }
    }

    pub fn ends_here(&self) -> bool {
        self.ends_here
    }

    pub(super) fn extended_by(&self, own_id: &str) -> String {
        let ids = self.hops.iter().map(String::as_str).chain([own_id]);
        ids.map(|id| format!("{MARK}{id}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}
