//! How a concept map relates two codes, in the words of R4 and of R5.

use crate::fhir::RawObject;

/// One of R4's `equivalence` codes, which make more distinctions than R5's `relationship` codes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Equivalence {
    RelatedTo,
    Equivalent,
    Wider,
    Narrower,
    Disjoint,
    Equal,
    Subsumes,
    Specializes,
    Inexact,
    Unmatched,
}

impl Equivalence {
    /// Where several have the same code in R5, that code is read as the first of them.
    const ALL: [Self; 10] = [
        Self::RelatedTo,
        Self::Equivalent,
        Self::Wider,
        Self::Narrower,
        Self::Disjoint,
        Self::Equal,
        Self::Subsumes,
        Self::Specializes,
        Self::Inexact,
        Self::Unmatched,
    ];

    /// Reads an element's `equivalence` or `relationship`. Without either, the codes are related.
    pub(super) fn read(element: &RawObject<'_>) -> Self {
        if let Some(code) = element.trimmed("equivalence")
            && let Some(found) = Self::ALL.into_iter().find(|known| known.r4_code() == code)
        {
            return found;
        }
        if let Some(code) = element.trimmed("relationship")
            && let Some(found) = Self::ALL.into_iter().find(|known| known.r5_code() == code)
        {
            return found;
        }
        Self::RelatedTo
    }

    pub fn r4_code(self) -> &'static str {
        match self {
            Self::RelatedTo => "relatedto",
            Self::Equivalent => "equivalent",
            Self::Wider => "wider",
            Self::Narrower => "narrower",
            Self::Disjoint => "disjoint",
            Self::Equal => "equal",
            Self::Subsumes => "subsumes",
            Self::Specializes => "specializes",
            Self::Inexact => "inexact",
            Self::Unmatched => "unmatched",
        }
    }

    pub fn r5_code(self) -> &'static str {
        match self {
            Self::RelatedTo | Self::Inexact => "related-to",
            Self::Equivalent | Self::Equal => "equivalent",
            Self::Wider | Self::Subsumes => "source-is-narrower-than-target",
            Self::Narrower | Self::Specializes => "source-is-broader-than-target",
            Self::Disjoint | Self::Unmatched => "not-related-to",
        }
    }

    /// The same relation, as seen from the target.
    pub fn reversed(self) -> Self {
        match self {
            Self::Wider => Self::Narrower,
            Self::Narrower => Self::Wider,
            Self::Subsumes => Self::Specializes,
            Self::Specializes => Self::Subsumes,
            symmetric => symmetric,
        }
    }

    /// Whether the target can serve as a translation of the source.
    pub fn is_match(self) -> bool {
        !matches!(self, Self::Disjoint | Self::Unmatched)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::RawJson;

    fn read(json: &str) -> Equivalence {
        Equivalence::read(&RawJson(json).members())
    }

    #[test]
    fn an_r5_relationship_is_read_as_the_most_general_equivalence() {
        let narrower_source = r#"{"relationship":"source-is-narrower-than-target"}"#;

        assert_eq!(read(narrower_source), Equivalence::Wider);
        assert_eq!(
            read(r#"{"relationship":"not-related-to"}"#),
            Equivalence::Disjoint
        );
    }

    #[test]
    fn an_unknown_or_absent_code_means_related() {
        assert_eq!(read(r#"{"equivalence":"similar"}"#), Equivalence::RelatedTo);
        assert_eq!(read("{}"), Equivalence::RelatedTo);
    }
}
