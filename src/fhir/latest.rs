//! Decides which of an artifact's versions counts as the latest.

use std::cmp::Reverse;

use super::head::{PublicationStatus, ResourceHead};
use super::versions::VersionKey;

/// The key that puts the latest artifact first. The fields are compared in this order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LatestFirstKey {
    lacks_preferred_status: bool,
    status: PublicationStatus,
    version: Reverse<Option<VersionKey>>,
}

/// Sorts the versions of one artifact so that the latest comes first. The sort is stable.
///
/// Those with the `preferred` status lead, and the others follow as draft, active, retired. Within
/// a status, the highest version is first. Versions compare by the first algorithm that any of the
/// artifacts states.
pub fn sort_latest_first<T>(
    artifacts: &mut [T],
    preferred: PublicationStatus,
    head_of: impl Fn(&T) -> &ResourceHead,
) {
    let algorithm = artifacts
        .iter()
        .find_map(|artifact| head_of(artifact).version_algorithm);
    artifacts.sort_by_cached_key(|artifact| {
        let head = head_of(artifact);
        let version = head
            .version
            .as_deref()
            .map(|version| VersionKey::new(version, algorithm));
        LatestFirstKey {
            lacks_preferred_status: head.status() != preferred,
            status: head.status(),
            version: Reverse(version),
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::versions::VersionAlgorithm;

    fn head(status: &str, version: &str) -> ResourceHead {
        ResourceHead {
            status: Some(status.to_owned()),
            version: Some(version.to_owned()),
            ..ResourceHead::default()
        }
    }

    fn sorted_versions(mut heads: Vec<ResourceHead>, preferred: PublicationStatus) -> Vec<String> {
        sort_latest_first(&mut heads, preferred, |head| head);
        heads
            .into_iter()
            .map(|head| head.version.unwrap_or_default())
            .collect()
    }

    #[test]
    fn status_counts_before_version() {
        let heads = vec![
            head("retired", "12"),
            head("active", "9"),
            head("draft", "11"),
            head("active", "10"),
        ];
        assert_eq!(
            sorted_versions(heads.clone(), PublicationStatus::Active),
            ["10", "9", "11", "12"]
        );
        assert_eq!(
            sorted_versions(heads, PublicationStatus::Draft),
            ["11", "10", "9", "12"]
        );
    }

    #[test]
    fn an_unknown_status_counts_as_a_draft() {
        let heads = vec![
            head("retired", "3"),
            head("draft", "1"),
            head("unknown", "2"),
        ];
        assert_eq!(
            sorted_versions(heads, PublicationStatus::Active),
            ["2", "1", "3"]
        );
    }

    #[test]
    fn an_artifact_without_a_version_comes_last_within_its_status() {
        let unversioned = ResourceHead {
            version: None,
            ..head("active", "")
        };
        let heads = vec![unversioned, head("draft", "2"), head("active", "1")];
        assert_eq!(
            sorted_versions(heads, PublicationStatus::Active),
            ["1", "", "2"]
        );
    }

    #[test]
    fn an_algorithm_that_one_version_states_orders_them_all() {
        let alphabetical = ResourceHead {
            version_algorithm: Some(VersionAlgorithm::Alphabetical),
            ..head("active", "9")
        };
        let heads = vec![head("active", "10"), alphabetical];
        assert_eq!(
            sorted_versions(heads, PublicationStatus::Active),
            ["9", "10"]
        );
    }

    #[test]
    fn equal_versions_keep_their_order() {
        let heads = vec![
            head("active", "1.0"),
            head("active", "1"),
            head("active", "1.0.0"),
        ];
        assert_eq!(
            sorted_versions(heads, PublicationStatus::Active),
            ["1.0", "1", "1.0.0"]
        );
    }
}
