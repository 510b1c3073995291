//! The statuses that warn against using a concept or a designation.

/// The status of a concept, from its `status` property or its standards-status extension.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum ConceptStatus {
    /// The concept has no status, or one that needs no warning, such as `active`.
    #[default]
    Current,
    Deprecated,
    Inactive,
    Retired,
    Withdrawn,
}

impl ConceptStatus {
    pub fn parse(code: &str) -> Self {
        let code = code.trim();
        for status in [
            Self::Deprecated,
            Self::Inactive,
            Self::Retired,
            Self::Withdrawn,
        ] {
            if status
                .code()
                .is_some_and(|known| known.eq_ignore_ascii_case(code))
            {
                return status;
            }
        }
        Self::Current
    }

    /// FHIR's code for the status, if it is one that needs a warning.
    pub fn code(self) -> Option<&'static str> {
        match self {
            Self::Current => None,
            Self::Deprecated => Some("deprecated"),
            Self::Inactive => Some("inactive"),
            Self::Retired => Some("retired"),
            Self::Withdrawn => Some("withdrawn"),
        }
    }

    /// A deprecated concept is discouraged, but still active.
    pub fn is_inactive(self) -> bool {
        !matches!(self, Self::Current | Self::Deprecated)
    }
}
