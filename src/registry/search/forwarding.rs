//! Passes a search on to an uplink, unless that would give the name of a private package away.

use std::collections::HashSet;

use crate::package::{Dependency, PackageName};
use crate::uplink::{PackageSearchRow, Uplink, UplinkSearchRequest, Uplinks, ViaChain};

/// The characters of a package's name or version that are neither letters nor digits.
const NAME_PUNCTUATION: &str = "@/._-~";

/// A search as it is sent to the uplinks.
pub struct ForwardedSearch {
    /// Each request is tried if the uplink has no route for the one before.
    pub requests: Vec<UplinkSearchRequest>,
    /// The texts in the requests that could contain a package's name.
    pub words: Vec<String>,
    /// The texts in the requests that could contain a package's canonical.
    pub canonicals: Vec<String>,
}

/// The packages that are published here without `overlay`, whoever may see them.
#[derive(Default)]
pub struct LocalOnlyPackages {
    pub names: HashSet<PackageName>,
    /// Their canonicals, in lower case.
    pub canonicals: HashSet<String>,
}

impl ForwardedSearch {
    /// Whether the query mentions no name and no canonical that is kept from this uplink.
    pub fn may_be_sent_to(
        &self,
        uplink: &Uplink,
        uplinks: &Uplinks,
        local_only: &LocalOnlyPackages,
    ) -> bool {
        for word in self.possible_names() {
            if let Ok(Dependency { name, .. }) = word.parse()
                && (local_only.names.contains(&name) || !uplinks.may_proxy(uplink, &name))
            {
                return false;
            }
            if uplinks.is_private_prefix(uplink, word) {
                return false;
            }
        }
        !self
            .canonicals
            .iter()
            .any(|url| local_only.has_canonical_in(url))
    }

    /// The uplink's rows. A failure has been logged by the uplink, and costs only those rows.
    pub async fn send(&self, uplink: &Uplink, via_chain: &ViaChain) -> Vec<PackageSearchRow> {
        for request in &self.requests {
            if let Ok(Some(rows)) = uplink.search(request, via_chain).await {
                return rows;
            }
        }
        Vec::new()
    }

    /// A name may stand in quotes, after a qualifier or before a wildcard, so the texts are split
    /// at every character that no name has.
    fn possible_names(&self) -> impl Iterator<Item = &str> {
        self.words
            .iter()
            .flat_map(|text| text.split(is_outside_names))
            .map(|word| word.trim_matches(['.', '-', '/']))
            .filter(|word| !word.is_empty())
    }
}

impl LocalOnlyPackages {
    /// Whether a text contains one of the canonicals, under any scheme.
    fn has_canonical_in(&self, text: &str) -> bool {
        let text = text.to_lowercase();
        self.canonicals
            .iter()
            .filter_map(|canonical| canonical.rsplit("://").next())
            .any(|without_scheme| text.contains(without_scheme))
    }
}

fn is_outside_names(character: char) -> bool {
    !character.is_alphanumeric() && !NAME_PUNCTUATION.contains(character)
}
