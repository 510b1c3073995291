//! A backup's last entry, which says what it holds and so shows that it is whole.

use jiff::Timestamp;
use serde::Serialize;

use crate::package::Sha256;
use crate::store::wire::{BackupSummaryV1, OmittedBlobV1};

/// The commands `backup` and `restore` print this as their JSON. It is stored as
/// [`BackupSummaryV1`].
#[derive(Serialize)]
pub struct BackupSummary {
    /// The registry's id.
    pub id: String,
    pub created: Timestamp,
    /// The number of records.
    pub records: u64,
    /// The digest of all the records' lines.
    pub journal_sha256: Sha256,
    /// The number of blobs.
    pub blobs: u64,
    /// The blobs that were damaged or missing when the backup was made.
    pub left_out: Vec<OmittedBlob>,
}

/// A blob that a backup lacks.
#[derive(Serialize)]
pub struct OmittedBlob {
    pub blob: Sha256,
    /// What it was needed for, in words.
    #[serde(rename = "of")]
    pub purpose: String,
}

impl From<BackupSummary> for BackupSummaryV1 {
    fn from(summary: BackupSummary) -> Self {
        let left_out = summary.left_out.into_iter().map(|omitted| OmittedBlobV1 {
            blob: omitted.blob.into(),
            of: omitted.purpose,
        });
        Self {
            id: summary.id,
            created: summary.created,
            records: summary.records,
            journal_sha256: summary.journal_sha256.into(),
            blobs: summary.blobs,
            left_out: left_out.collect(),
        }
    }
}

impl From<BackupSummaryV1> for BackupSummary {
    fn from(stored: BackupSummaryV1) -> Self {
        let left_out = stored.left_out.into_iter().map(|omitted| OmittedBlob {
            blob: omitted.blob.into(),
            purpose: omitted.of,
        });
        Self {
            id: stored.id,
            created: stored.created,
            records: stored.records,
            journal_sha256: stored.journal_sha256.into(),
            blobs: stored.blobs,
            left_out: left_out.collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summarys_json_never_changes() {
        let json = concat!(
            r#"{"id":"e85b","created":"2026-01-31T12:00:00Z","records":32,"#,
            r#""journal_sha256":"SHA256","blobs":9,"#,
            r#""left_out":[{"blob":"SHA256","of":"the password of ada"}]}"#,
        );
        let json = json.replace("SHA256", &"a1".repeat(32));

        let stored: BackupSummaryV1 = serde_json::from_str(&json).unwrap();
        let stored_again = BackupSummaryV1::from(BackupSummary::from(stored));

        assert_eq!(serde_json::to_string(&stored_again).unwrap(), json);
    }
}
