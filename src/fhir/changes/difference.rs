//! One difference between two versions, described for a person.

use serde::{Deserialize, Serialize};

use crate::text::shorten;

/// Descriptions quote values from resources, which can be of any length.
const MAX_DESCRIPTION_CHARS: usize = 400;

/// One thing that has changed. The API returns this as it is, so its fields are public names.
#[derive(Clone, Serialize, Deserialize)]
pub struct Difference {
    /// The id of the profile's element that has changed, if the difference is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub element: Option<String>,
    pub description: String,
    /// Whether what worked with the old version may fail with the new one.
    pub breaking: bool,
}

impl Difference {
    /// A difference that cannot break anything that worked with the old version.
    pub fn compatible(description: impl AsRef<str>) -> Self {
        Self {
            element: None,
            description: shorten(description.as_ref(), MAX_DESCRIPTION_CHARS).into_owned(),
            breaking: false,
        }
    }

    /// A difference that can break something that worked with the old version.
    pub fn breaking(description: impl AsRef<str>) -> Self {
        Self {
            breaking: true,
            ..Self::compatible(description)
        }
    }
}
