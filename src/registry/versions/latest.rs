//! The rule that picks `latest` for a name whose versions may come from here and from uplinks.

use crate::package::Version;

/// What this registry and the uplinks each say of a name's `latest`.
#[derive(Default)]
pub struct LatestRule {
    /// The version that was tagged `latest` here.
    pub local_tag: Option<Version>,
    /// The version that the most trusted uplink has tagged `latest`.
    pub uplink_tag: Option<Version>,
    /// Whether only the versions that were published here may be chosen.
    pub is_local_only: bool,
}

/// A version that could become `latest`.
#[derive(Clone, Copy)]
pub struct LatestCandidate<'a> {
    pub version: &'a Version,
    /// Whether it was published here, as opposed to being cached or only on an uplink.
    pub is_published: bool,
}

impl LatestRule {
    /// Each side nominates the version that it has tagged, or else all of its versions. The
    /// highest stable nominee wins, or the highest if none is stable.
    pub fn choose<'a>(
        &self,
        candidates: impl Iterator<Item = LatestCandidate<'a>>,
    ) -> Option<&'a Version> {
        let nominees = candidates
            .filter(|candidate| self.nominates(*candidate))
            .map(|candidate| candidate.version);
        Version::latest(nominees)
    }

    fn nominates(&self, candidate: LatestCandidate<'_>) -> bool {
        let tagged = if candidate.is_published {
            &self.local_tag
        } else if self.is_local_only {
            return false;
        } else {
            &self.uplink_tag
        };
        tagged
            .as_ref()
            .is_none_or(|tagged| tagged == candidate.version)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(text: &str) -> Option<Version> {
        Some(text.parse().unwrap())
    }

    fn choose(rule: &LatestRule, published: &[&str], proxied: &[&str]) -> Option<Version> {
        let texts = published.iter().chain(proxied);
        let versions: Vec<Version> = texts.map(|text| text.parse().unwrap()).collect();
        let candidates = versions.iter().map(|version| LatestCandidate {
            version,
            is_published: published.contains(&version.as_str()),
        });
        rule.choose(candidates).cloned()
    }

    #[test]
    fn without_tags_the_highest_stable_version_wins() {
        let rule = LatestRule::default();

        assert_eq!(
            choose(&rule, &["1.0.0"], &["1.1.0", "2.0.0-ballot"]),
            version("1.1.0")
        );
    }

    #[test]
    fn a_prerelease_wins_if_nothing_is_stable() {
        let rule = LatestRule::default();

        assert_eq!(
            choose(&rule, &[], &["1.0.0-a", "1.0.0-b"]),
            version("1.0.0-b")
        );
    }

    #[test]
    fn a_tag_hides_the_higher_versions_of_its_own_side_only() {
        let rule = LatestRule {
            local_tag: version("1.0.0"),
            ..LatestRule::default()
        };

        assert_eq!(choose(&rule, &["1.0.0", "3.0.0"], &[]), version("1.0.0"));
        assert_eq!(
            choose(&rule, &["1.0.0", "3.0.0"], &["2.0.0"]),
            version("2.0.0")
        );
    }

    #[test]
    fn of_two_tagged_versions_the_higher_wins() {
        let rule = LatestRule {
            local_tag: version("1.5.0"),
            uplink_tag: version("1.0.0"),
            is_local_only: false,
        };

        assert_eq!(
            choose(&rule, &["1.5.0"], &["1.0.0", "2.0.0"]),
            version("1.5.0")
        );
    }

    #[test]
    fn a_cached_version_is_never_nominated_for_a_local_only_name() {
        let rule = LatestRule {
            is_local_only: true,
            ..LatestRule::default()
        };

        assert_eq!(choose(&rule, &["1.0.0"], &["9.0.0"]), version("1.0.0"));
        assert_eq!(choose(&rule, &[], &["9.0.0"]), None);
    }
}
