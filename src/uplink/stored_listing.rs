//! The form in which a cached listing is kept in soft state.
//!
//! The types here are frozen: other releases read what this one writes. Add only optional members,
//! and rename or remove none. Large parts are borrowed while writing, so that none is copied.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};
use url::Url;

use super::cached_listing::CachedListing;
use super::listing::{Listing, VersionOffer};
use crate::package::{
    ClaimedDigests, DistTag, PackageId, PackageJson, PackageName, Sha256, Version,
};

/// The frozen form of [`CachedListing`].
#[derive(Serialize, Deserialize)]
struct CachedListingWire<'a> {
    listing: Option<ListingWire<'a>>,
    etag: Option<String>,
    asked: Timestamp,
}

/// The frozen form of [`Listing`].
#[derive(Serialize, Deserialize)]
struct ListingWire<'a> {
    fingerprint: Sha256,
    offers: BTreeMap<Version, OfferWire<'a>>,
    tags: BTreeMap<DistTag, Version>,
    spellings: Vec<PackageName>,
}

/// The frozen form of one offered version.
#[derive(Serialize, Deserialize)]
struct OfferWire<'a> {
    manifest: OfferPackageJsonWire<'a>,
    states_dependencies: bool,
    digests: OfferDigestsWire,
    tarball: Url,
    released: Option<Timestamp>,
    unlisted: Option<String>,
}

/// The frozen form of an offer's package.json.
#[derive(Serialize, Deserialize)]
struct OfferPackageJsonWire<'a> {
    id: OfferIdWire,
    members: Cow<'a, Map<String, Value>>,
}

/// The frozen form of an offer's name and version.
#[derive(Serialize, Deserialize)]
struct OfferIdWire {
    name: PackageName,
    version: Version,
}

/// The frozen form of an offer's digests.
#[derive(Serialize, Deserialize)]
struct OfferDigestsWire {
    #[serde(skip_serializing_if = "Option::is_none")]
    shasum: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    integrity: Option<String>,
}

// The conversions run inside serde, and so on the blocking thread that reads or writes the value.

impl Serialize for CachedListing {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let wire = CachedListingWire {
            listing: self.listing.as_deref().map(ListingWire::new),
            etag: self.etag.clone(),
            asked: self.checked_at,
        };
        wire.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CachedListing {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wire = CachedListingWire::deserialize(deserializer)?;
        Ok(Self {
            listing: wire.listing.map(|listing| Arc::new(listing.into_listing())),
            etag: wire.etag,
            checked_at: wire.asked,
        })
    }
}

impl<'a> ListingWire<'a> {
    fn new(listing: &'a Listing) -> Self {
        let offers = listing
            .offers
            .iter()
            .map(|(version, offer)| (version.clone(), OfferWire::new(offer)))
            .collect();
        Self {
            fingerprint: listing.fingerprint,
            offers,
            tags: listing.tags.clone(),
            spellings: listing.spellings.clone(),
        }
    }

    fn into_listing(self) -> Listing {
        let offers = self
            .offers
            .into_iter()
            .map(|(version, offer)| (version, offer.into_offer()))
            .collect();
        Listing {
            fingerprint: self.fingerprint,
            offers,
            tags: self.tags,
            spellings: self.spellings,
        }
    }
}

impl<'a> OfferWire<'a> {
    fn new(offer: &'a VersionOffer) -> Self {
        Self {
            manifest: OfferPackageJsonWire {
                id: OfferIdWire {
                    name: offer.manifest.id.name.clone(),
                    version: offer.manifest.id.version.clone(),
                },
                members: Cow::Borrowed(offer.manifest.members()),
            },
            states_dependencies: offer.states_dependencies,
            digests: OfferDigestsWire {
                shasum: offer.digests.shasum.clone(),
                integrity: offer.digests.integrity.clone(),
            },
            tarball: offer.tarball.clone(),
            released: offer.released,
            unlisted: offer.unlisted.clone(),
        }
    }

    fn into_offer(self) -> VersionOffer {
        let id = PackageId {
            name: self.manifest.id.name,
            version: self.manifest.id.version,
        };
        VersionOffer {
            manifest: PackageJson::new(id, self.manifest.members.into_owned()),
            states_dependencies: self.states_dependencies,
            digests: ClaimedDigests {
                shasum: self.digests.shasum,
                integrity: self.digests.integrity,
            },
            tarball: self.tarball,
            released: self.released,
            unlisted: self.unlisted,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = concat!(
        r#"{"listing":{"#,
        r#""fingerprint":"00112233445566778899aabbccddeeff00112233445566778899aabbccddeeff","#,
        r#""offers":{"#,
        r#""2.0.0":{"manifest":{"id":{"name":"A.b","version":"2.0.0"},"#,
        r#""members":{"title":"T","dependencies":{"c.d":"1.0.0"}}},"#,
        r#""states_dependencies":true,"digests":{"shasum":"ab","integrity":"sha512-cd"},"#,
        r#""tarball":"https://uplink.test/a.b/2.0.0","#,
        r#""released":"2024-01-02T03:04:05Z","unlisted":"true"},"#,
        r#""10.0.0":{"manifest":{"id":{"name":"a.b","version":"10.0.0"},"members":{}},"#,
        r#""states_dependencies":false,"digests":{},"#,
        r#""tarball":"https://uplink.test/a.b/10.0.0","released":null,"unlisted":null}},"#,
        r#""tags":{"latest":"10.0.0"},"spellings":["A.b","a.b"]},"#,
        r#""etag":"\"e\"","asked":"2024-06-07T08:09:10.5Z"}"#,
    );

    #[test]
    fn the_stored_form_of_a_listing_is_frozen() {
        let cached: CachedListing = serde_json::from_str(STORED).unwrap();
        let listing = cached.listing.as_ref().unwrap();
        let offer = listing.offer(&"2.0.0".parse().unwrap()).unwrap();
        assert_eq!(offer.manifest.id.name.as_str(), "A.b");
        assert_eq!(offer.digests.shasum.as_deref(), Some("ab"));

        assert_eq!(serde_json::to_string(&cached).unwrap(), STORED);
    }
}
