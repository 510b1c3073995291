//! Decides which resource of the old version is which resource of the new one.

use std::collections::{HashMap, VecDeque};

use crate::store::PackEntry;

/// The rows that one resource has in the tables of the two versions.
#[derive(Debug, PartialEq)]
pub enum RowPair {
    Both { old_row: usize, new_row: usize },
    OnlyOld(usize),
    OnlyNew(usize),
}

/// A way to recognise a resource in both versions. Its type must be the same too.
#[derive(Clone, Copy)]
enum PairingRule {
    Content,
    UrlAndVersion,
    Url,
    Id,
}

/// The surest rule comes first. Each pairs only the resources that those before it have left.
const PAIRING_RULES: [PairingRule; 4] = [
    PairingRule::Content,
    PairingRule::UrlAndVersion,
    PairingRule::Url,
    PairingRule::Id,
];

#[derive(PartialEq, Eq, Hash)]
struct PairingKey<'a> {
    resource_type: &'a str,
    value: String,
}

impl PairingRule {
    /// Returns `None` if the resource lacks what this rule goes by.
    fn key(self, entry: &PackEntry) -> Option<PairingKey<'_>> {
        let head = &entry.head;
        let value = match self {
            Self::Content => entry.content.to_string(),
            Self::UrlAndVersion => head.canonical()?.to_string(),
            Self::Url => head.canonical()?.url,
            Self::Id => head.id.clone()?,
        };
        Some(PairingKey {
            resource_type: &head.resource_type,
            value,
        })
    }
}

/// Lists the pairs, then the rows that only the old table has, and then those of only the new one.
pub fn pair_rows(old: &[PackEntry], new: &[PackEntry]) -> Vec<RowPair> {
    let mut pairs = Vec::new();
    let mut is_old_paired = vec![false; old.len()];
    let mut is_new_paired = vec![false; new.len()];

    for rule in PAIRING_RULES {
        let mut old_rows_by_key: HashMap<_, VecDeque<usize>> = HashMap::new();
        for old_row in unpaired_rows(&is_old_paired) {
            if let Some(key) = rule.key(&old[old_row]) {
                old_rows_by_key.entry(key).or_default().push_back(old_row);
            }
        }

        for new_row in unpaired_rows(&is_new_paired) {
            if let Some(key) = rule.key(&new[new_row])
                && let Some(old_rows) = old_rows_by_key.get_mut(&key)
                && let Some(old_row) = old_rows.pop_front()
            {
                is_old_paired[old_row] = true;
                is_new_paired[new_row] = true;
                pairs.push(RowPair::Both { old_row, new_row });
            }
        }
    }

    pairs.extend(
        unpaired_rows(&is_old_paired)
            .into_iter()
            .map(RowPair::OnlyOld),
    );
    pairs.extend(
        unpaired_rows(&is_new_paired)
            .into_iter()
            .map(RowPair::OnlyNew),
    );
    pairs
}

fn unpaired_rows(is_paired: &[bool]) -> Vec<usize> {
    (0..is_paired.len())
        .filter(|&row| !is_paired[row])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::ResourceHead;
    use crate::package::Sha256;

    fn library(id: &str, url: &str, version: &str) -> PackEntry {
        PackEntry {
            head: ResourceHead {
                resource_type: "Library".to_owned(),
                id: Some(id.to_owned()),
                url: Some(url.to_owned()),
                version: Some(version.to_owned()),
                ..ResourceHead::default()
            },
            content: Sha256::of(format!("{id} {url} {version}").as_bytes()),
            is_example: false,
            local_id: id.to_owned(),
        }
    }

    fn both(old_row: usize, new_row: usize) -> RowPair {
        RowPair::Both { old_row, new_row }
    }

    #[test]
    fn the_url_counts_before_the_id() {
        let old = [library("a", "urn:a", "1")];
        let new = [
            library("a", "urn:other", "2"),
            library("renamed", "urn:a", "2"),
        ];
        assert_eq!(pair_rows(&old, &new), [both(0, 1), RowPair::OnlyNew(0)]);
    }

    #[test]
    fn among_several_versions_of_a_url_the_same_version_is_paired() {
        let old = [library("a1", "urn:a", "1"), library("a2", "urn:a", "2")];
        let new = [library("a", "urn:a", "2")];
        assert_eq!(pair_rows(&old, &new), [both(1, 0), RowPair::OnlyOld(0)]);
    }

    #[test]
    fn a_resource_whose_url_changed_is_paired_by_its_id() {
        let old = [library("a", "urn:old", "1")];
        let new = [library("a", "urn:new", "1")];
        assert_eq!(pair_rows(&old, &new), [both(0, 0)]);
    }
}
