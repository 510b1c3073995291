//! Tests of version choice, on copies of one ValueSet that are made up without a store.

use jiff::Timestamp;

use super::*;
use crate::fhir::{Parameters, VersionManifest};
use crate::package::Sha256;
use crate::store::{BlobRange, Hit, HitSource};

const URL: &str = "http://example.org/ValueSet/a";

const NO_REFERRER: Ranking<'static> = Ranking {
    release: Release::R4,
    preferred_status: PublicationStatus::Active,
    referrer_packages: &[],
};

fn package(id: &str) -> PackageId {
    let (name, version) = id.split_once('@').unwrap();
    PackageId {
        name: name.parse().unwrap(),
        version: version.parse().unwrap(),
    }
}

fn head(version: &str) -> ResourceHead {
    ResourceHead {
        resource_type: "ValueSet".to_owned(),
        url: Some(URL.to_owned()),
        version: Some(version.to_owned()),
        status: Some("active".to_owned()),
        ..ResourceHead::default()
    }
}

/// An active copy that was written over FHIR.
fn written(version: &str) -> Candidate {
    let hit = Hit {
        head: head(version),
        id: "a".to_owned(),
        releases: vec![Release::R4],
        identity: Sha256::of(version.as_bytes()),
        stored_at: Timestamp::UNIX_EPOCH,
        position: 1,
        source: HitSource::Written {
            blob: Sha256::of(b""),
            range: BlobRange {
                start: 0,
                length: 0,
            },
            number: 1,
        },
    };
    Candidate {
        hit,
        origin: CandidateOrigin::Written,
        is_authoritative: false,
    }
}

/// An active copy in a package from an uplink, whose canonical base the url is not under.
fn cached(version: &str, holder: &str) -> Candidate {
    let mut candidate = written(version);
    candidate.origin = CandidateOrigin::Cached;
    candidate.hit.identity = Sha256::of(format!("{version} {holder}").as_bytes());
    candidate.hit.source = HitSource::Packaged {
        holder: package(holder),
        tarball: Sha256::of(holder.as_bytes()),
        row: 0,
        local_id: "a".to_owned(),
        is_example: false,
    };
    candidate
}

fn published(version: &str, holder: &str) -> Candidate {
    Candidate {
        origin: CandidateOrigin::Published,
        ..cached(version, holder)
    }
}

fn authoritative(mut candidate: Candidate) -> Candidate {
    candidate.is_authoritative = true;
    candidate
}

fn with_status(status: &str, mut candidate: Candidate) -> Candidate {
    candidate.hit.head.status = Some(status.to_owned());
    candidate
}

fn describe(candidates: &[Arc<Candidate>]) -> Vec<String> {
    let mut descriptions = Vec::new();
    for candidate in candidates {
        let hit = &candidate.hit;
        let holder = hit.holder().map(PackageId::to_string);
        descriptions.push(format!("{:?} in {holder:?}", hit.head.version));
    }
    descriptions
}

/// Asserts that copies are ranked in the given order, whichever order they are found in.
#[track_caller]
fn assert_ranked(ranking: Ranking<'_>, best_first: impl IntoIterator<Item = Candidate>) {
    let expected: Vec<_> = best_first.into_iter().map(Arc::new).collect();
    for rotation in 0..expected.len() {
        let mut found = expected.clone();
        found.reverse();
        found.rotate_left(rotation);
        sort_by_tie_break(&mut found);
        ranking.sort(&mut found);
        assert_eq!(describe(&found), describe(&expected));
    }
}

fn referred_from(packages: &[PackageId]) -> Ranking<'_> {
    Ranking {
        referrer_packages: packages,
        ..NO_REFERRER
    }
}

fn pin(parameter: &str, version: &str) -> Arc<Pins> {
    let mut parameters = Parameters::default();
    parameters.add_text(parameter, &format!("{URL}|{version}"));
    Arc::new(Pins::read(&parameters).unwrap())
}

fn context_with_guides(pins: impl IntoIterator<Item = Arc<Pins>>) -> PackageContext {
    let mut context = PackageContext::default();
    for pins in pins {
        context.guides.push(Arc::new(VersionManifest {
            pins,
            ..VersionManifest::default()
        }));
    }
    context
}

/// Returns the version that a reference to [`URL`] asks for, or "any".
fn wanted(version: Option<&str>, pins: &[Arc<Pins>], referrer: &PackageContext) -> String {
    let wanted = wanted_version(&Canonical::new(URL, version), pins, referrer);
    wanted.version.unwrap_or_else(|| "any".to_owned())
}

#[test]
fn without_pins_the_reference_decides() {
    let context = PackageContext::default();
    assert_eq!(wanted(Some("1"), &[], &context), "1");
    assert_eq!(wanted(None, &[], &context), "any");
}

#[test]
fn a_forcing_pin_overrides_the_reference_and_a_default_pin_does_not() {
    let context = PackageContext::default();
    let forcing = [pin("force-canonical-version", "2")];
    let default = [pin("default-canonical-version", "2")];
    assert_eq!(wanted(Some("1"), &forcing, &context), "2");
    assert_eq!(wanted(Some("1"), &default, &context), "1");
    assert_eq!(wanted(None, &default, &context), "2");
}

#[test]
fn the_requests_pins_come_before_the_guides_and_a_guide_before_its_dependencies() {
    let default = |version| pin("default-canonical-version", version);
    let context = context_with_guides([Arc::default(), default("3"), default("4")]);
    assert_eq!(wanted(None, &[default("1"), default("2")], &context), "1");
    assert_eq!(wanted(None, &[], &context), "3");
}

#[test]
fn the_first_pin_for_a_url_hides_a_stronger_later_one() {
    let context = context_with_guides([pin("force-canonical-version", "3")]);
    let default = [pin("default-canonical-version", "2")];
    assert_eq!(wanted(Some("1"), &default, &context), "1");
}

#[test]
fn a_copy_fits_by_type_and_by_version_or_wildcard() {
    let head = head("1.2.0");
    assert!(fits(&head, None, None));
    assert!(fits(&head, Some("ValueSet"), Some("1.2.0")));
    assert!(fits(&head, None, Some("1.x")));
    assert!(!fits(&head, None, Some("1.2.1")));
    assert!(!fits(&head, Some("CodeSystem"), None));
}

#[test]
fn a_resource_that_is_no_artifact_fits_only_if_its_type_is_asked_for() {
    let mut patient = head("1");
    patient.resource_type = "Patient".to_owned();
    assert!(fits(&patient, Some("Patient"), None));
    assert!(!fits(&patient, None, None));
}

#[test]
fn the_latest_active_version_wins_and_a_retired_one_comes_last() {
    assert_ranked(
        NO_REFERRER,
        [
            written("1.10.0"),
            written("1.9.0"),
            with_status("draft", written("2.0.0")),
            with_status("retired", written("3.0.0")),
        ],
    );
}

#[test]
fn a_draft_wins_where_drafts_are_preferred() {
    let ranking = Ranking {
        preferred_status: PublicationStatus::Draft,
        ..NO_REFERRER
    };
    assert_ranked(ranking, [with_status("draft", written("1")), written("2")]);
}

#[test]
fn the_referrers_package_beats_its_dependencies_and_those_beat_any_later_version() {
    let packages = ["own@1", "near@1", "far@1"].map(package);
    assert_ranked(
        referred_from(&packages),
        [
            cached("1", "own@1"),
            cached("2", "near@1"),
            cached("3", "far@1"),
            written("4"),
        ],
    );
}

#[test]
fn the_publisher_of_a_url_beats_a_nearer_dependency_but_not_the_referrers_package() {
    let packages = ["own@1", "hl7.fhir.r4.core@4.0.1", "hl7.terminology@6"].map(package);
    assert_ranked(
        referred_from(&packages),
        [
            cached("1", "own@1"),
            authoritative(cached("2", "hl7.terminology@6")),
            cached("3", "hl7.fhir.r4.core@4.0.1"),
        ],
    );
}

#[test]
fn a_wildcard_asks_for_the_latest_wherever_it_is() {
    let packages = [package("own@1")];
    let ranking = referred_from(&packages);
    assert_ranked(
        ranking.for_version(Some("1.x")),
        [cached("1.2.0", "other@1"), cached("1.1.0", "own@1")],
    );
    assert_ranked(
        ranking.for_version(None),
        [cached("1.1.0", "own@1"), cached("1.2.0", "other@1")],
    );
}

#[test]
fn what_was_written_or_published_here_beats_a_later_version_from_an_uplink() {
    assert_ranked(
        NO_REFERRER,
        [published("2", "a@1"), written("1"), cached("3", "b@1")],
    );
}

#[test]
fn the_core_package_of_the_bases_release_wins_for_the_urls_that_it_publishes() {
    assert_ranked(
        NO_REFERRER,
        [
            authoritative(cached("4.0.1", "hl7.fhir.r4.core@4.0.1")),
            authoritative(cached("5.0.0", "hl7.fhir.r5.core@5.0.0")),
        ],
    );
    assert_ranked(
        NO_REFERRER,
        [cached("2", "a@1"), cached("1", "hl7.fhir.r4.core@4.0.1")],
    );
}

#[test]
fn a_tie_goes_by_origin_then_to_the_publisher_then_to_the_later_package() {
    assert_ranked(
        NO_REFERRER,
        [
            written("1"),
            published("1", "a@1.0.0"),
            authoritative(cached("1", "b@1.0.0")),
            cached("1", "c@3.0.0"),
            cached("1", "c@2.0.0"),
        ],
    );
}

#[test]
fn an_owner_means_the_component_with_its_holder_then_its_status_then_its_version() {
    let owner = with_status("draft", written("2"));
    let best_first = [
        with_status("draft", written("2")),
        with_status("draft", written("3")),
        written("2"),
        with_status("draft", cached("2", "a@1")),
    ]
    .map(Arc::new);

    for (index, expected) in best_first.iter().enumerate() {
        let worst_first = best_first[index..].iter().rev().cloned().collect();
        let chosen = choose_component(&owner, worst_first).unwrap();
        assert!(Arc::ptr_eq(&chosen, expected), "{index}");
    }
}

#[test]
fn among_equally_fitting_components_the_best_ranked_is_chosen() {
    let ranked = vec![Arc::new(written("3")), Arc::new(written("2"))];
    let chosen = choose_component(&written("1"), ranked).unwrap();
    assert_eq!(chosen.hit.head.version.as_deref(), Some("3"));
}
