//! The tables of soft state, and the keys under which their values are stored.

/// A kind of soft state. Each has keys of its own.
#[derive(Clone, Copy, Debug)]
pub enum SoftTable {
    /// What each uplink lists under a name.
    Listings,
    /// The `package.json` of tarballs that were read but are not stored.
    PackageJsons,
    /// How a name is spelled by the packages that depend on it.
    Spellings,
    /// When each cached tarball was last delivered.
    LastUse,
    /// How far each feed has been followed.
    FeedProgress,
    /// How often each version has been delivered.
    Downloads,
    /// The npm logins that a user has approved in a browser.
    Logins,
    /// The cache ids of terminology clients.
    CacheIds,
    /// The resources that terminology clients have sent under their cache ids.
    CachedResources,
}

impl SoftTable {
    /// What the table's keys begin with. These names are frozen: nodes of different releases share
    /// them through PostgreSQL.
    pub(super) fn stored_name(self) -> &'static str {
        match self {
            Self::Listings => "Listings",
            Self::PackageJsons => "Manifests",
            Self::Spellings => "Spellings",
            Self::LastUse => "LastUse",
            Self::FeedProgress => "Following",
            Self::Downloads => "Downloads",
            Self::Logins => "Logins",
            Self::CacheIds => "CacheIds",
            Self::CachedResources => "CachedResources",
        }
    }

    pub(super) fn stored_key(self, key: &str) -> Vec<u8> {
        format!("{}/{key}", self.stored_name()).into_bytes()
    }

    /// Whether each node keeps the table for itself. That goes for what is known of the uplinks,
    /// which must be at hand in any outage.
    pub(super) fn is_per_node(self) -> bool {
        matches!(self, Self::Listings | Self::PackageJsons | Self::Spellings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_keys_never_change() {
        for (table, expected) in [
            (SoftTable::Listings, "Listings/a|1"),
            (SoftTable::PackageJsons, "Manifests/a|1"),
            (SoftTable::Spellings, "Spellings/a|1"),
            (SoftTable::LastUse, "LastUse/a|1"),
            (SoftTable::FeedProgress, "Following/a|1"),
            (SoftTable::Downloads, "Downloads/a|1"),
            (SoftTable::Logins, "Logins/a|1"),
            (SoftTable::CacheIds, "CacheIds/a|1"),
            (SoftTable::CachedResources, "CachedResources/a|1"),
        ] {
            assert_eq!(table.stored_key("a|1"), expected.as_bytes());
        }
    }
}
