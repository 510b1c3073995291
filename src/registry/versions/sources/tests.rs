//! Tests the merging of stored versions with the uplinks' listings. No uplink is called.

use jiff::Timestamp;
use serde_json::Map;

use super::*;
use crate::package::ClaimedDigests;
use crate::uplink::{Listing, NetworkMode};

fn version(text: &str) -> Version {
    text.parse().unwrap()
}

fn offer(text: &str) -> VersionOffer {
    let id = PackageId {
        name: "a.b".parse().unwrap(),
        version: version(text),
    };
    VersionOffer {
        manifest: PackageJson::new(id, Map::new()),
        states_dependencies: true,
        digests: ClaimedDigests::default(),
        tarball: "http://127.0.0.1:1/a.tgz".parse().unwrap(),
        released: Some(Timestamp::UNIX_EPOCH),
        unlisted: None,
    }
}

/// The listing of an uplink with this name. `tags` has each tag with its version.
fn listing(name: &str, offers: Vec<VersionOffer>, tags: &[(&str, &str)]) -> UplinkListing {
    let settings = format!("name = '{name}'\nurl = 'http://127.0.0.1:1'\ntags = true");
    let settings = toml::from_str(&settings).unwrap();
    let uplink = Uplink::new(&settings, "test", NetworkMode::Offline).unwrap();

    let mut listing = Listing {
        fingerprint: Sha256::of(name.as_bytes()),
        offers: BTreeMap::new(),
        tags: BTreeMap::new(),
        spellings: Vec::new(),
    };
    for offer in offers {
        listing
            .offers
            .insert(offer.manifest.id.version.clone(), offer);
    }
    for (tag, tagged) in tags {
        listing.tags.insert(tag.parse().unwrap(), version(tagged));
    }
    UplinkListing {
        uplink: Arc::new(uplink),
        listing: Arc::new(listing),
    }
}

fn proxied(listings: Vec<UplinkListing>) -> PackageSources {
    let mut offers = PackageListings::default();
    offers.listings.extend(listings);
    PackageSources {
        name: "a.b".parse().unwrap(),
        local: None,
        offers,
        is_proxied: true,
        is_local_only: false,
    }
}

fn wanted(selector: &str) -> Dependency {
    format!("a.b@{selector}").parse().unwrap()
}

fn choose(sources: &PackageSources, selector: &str) -> Option<Version> {
    sources.choose(&wanted(selector)).map(|id| id.version)
}

#[test]
fn versions_are_merged_and_the_first_uplink_describes_a_shared_one() {
    let sources = proxied(vec![
        listing("first", vec![offer("1.0.0")], &[]),
        listing("second", vec![offer("1.0.0"), offer("1.1.0")], &[]),
    ]);

    let versions: Vec<&str> = sources
        .best_sources()
        .into_keys()
        .map(Version::as_str)
        .collect();
    let (uplink, _) = sources.offers_of(&version("1.0.0")).next().unwrap();

    assert_eq!(versions, ["1.0.0", "1.1.0"]);
    assert_eq!(uplink.name(), "first");
    assert_eq!(choose(&sources, "1.x"), Some(version("1.1.0")));
}

#[test]
fn the_first_uplink_that_offers_its_tagged_version_sets_the_tag() {
    let first_tags = [("latest", "1.0.0"), ("next", "9.0.0")];
    let second_tags = [("latest", "2.0.0"), ("next", "2.0.0")];
    let sources = proxied(vec![
        listing("first", vec![offer("1.0.0")], &first_tags),
        listing("second", vec![offer("2.0.0")], &second_tags),
    ]);

    assert_eq!(choose(&sources, "latest"), Some(version("1.0.0")));
    assert_eq!(choose(&sources, "next"), Some(version("2.0.0")));
}

#[test]
fn an_unlisted_version_is_chosen_only_when_it_is_named() {
    let unlisted = VersionOffer {
        unlisted: Some("withdrawn".to_owned()),
        ..offer("1.1.0")
    };
    let sources = proxied(vec![listing("first", vec![offer("1.0.0"), unlisted], &[])]);

    assert_eq!(choose(&sources, "latest"), Some(version("1.0.0")));
    assert_eq!(choose(&sources, "1.x"), Some(version("1.0.0")));
    assert_eq!(choose(&sources, "1.1.0"), Some(version("1.1.0")));
}

#[test]
fn a_version_that_was_unpublished_here_is_not_taken_from_an_uplink() {
    let mut local = Package::default();
    local
        .head
        .tombstones
        .insert(version("2.0.0"), Sha256::of(b"gone"));
    let mut sources = proxied(vec![listing(
        "first",
        vec![offer("1.0.0"), offer("2.0.0")],
        &[],
    )]);
    sources.local = Some(Arc::new(local));

    let error = sources.missing_version_error(&wanted("2.0.0"));

    assert_eq!(choose(&sources, "2.0.0"), None);
    assert_eq!(choose(&sources, "latest"), Some(version("1.0.0")));
    assert!(error.to_string().contains("was unpublished"));
}

#[test]
fn an_outage_is_not_reported_as_absence() {
    let mut sources = proxied(Vec::new());
    assert_eq!(sources.missing_package_error().kind(), ErrorKind::NotFound);

    sources.offers.failure = Some(Error::new(ErrorKind::Uplink, "it is down"));
    assert_eq!(sources.missing_package_error().kind(), ErrorKind::Uplink);
    assert_eq!(
        sources.missing_version_error(&wanted("1.0.0")).kind(),
        ErrorKind::Uplink
    );
}
