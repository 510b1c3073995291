//! What a code is called: by its system, by supplements and by the value set, in each language.

use super::model::{CodeSystem, Concept, Designation, Languages};
use super::plan::Member;

/// The `use` of a display that is shown as a designation.
pub const PREFERRED_FOR_LANGUAGE: &str = r#"{"system":"http://terminology.hl7.org/CodeSystem/hl7TermMaintInfra","code":"preferredForLanguage","display":"Preferred For Language"}"#;

#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub designation: Designation<'a>,
    /// The designation's own, or else its resource's.
    pub language: Option<&'a str>,
    /// Whether it is the `display` of the code system or of the value set.
    pub is_display: bool,
    pub supplement: Option<&'a CodeSystem>,
}

/// One resource's account of a code.
#[derive(Clone, Copy)]
pub struct Layer<'a> {
    pub concept: Concept<'a>,
    pub supplement: Option<&'a CodeSystem>,
}

impl Member {
    /// The code system's, its supplements', and the value set's. A later one overrides.
    pub fn layers(&self) -> impl DoubleEndedIterator<Item = Layer<'_>> {
        let plain = |concept| Layer {
            concept,
            supplement: None,
        };
        let added = self.selection.supplements.iter().filter_map(|supplement| {
            Some(Layer {
                concept: supplement.concepts.find(self.code())?,
                supplement: Some(supplement),
            })
        });
        self.concept()
            .map(plain)
            .into_iter()
            .chain(added)
            .chain(self.listing().map(plain))
    }

    /// In the order of the layers.
    pub fn names(&self) -> Vec<Name<'_>> {
        let mut names = Vec::new();
        for Layer {
            concept,
            supplement,
        } in self.layers()
        {
            let language = supplement
                .or(self.selection.held())
                .and_then(|system| system.about.language.as_deref());
            let display = concept.display().map(|value| Designation {
                value,
                language,
                ..Designation::default()
            });
            names.extend(display.map(|designation| Name {
                designation,
                language,
                is_display: supplement.is_none(),
                supplement,
            }));
            names.extend(concept.designations().map(|designation| Name {
                designation,
                language: designation.language.or(language),
                is_display: false,
                supplement,
            }));
        }
        names
    }
}

impl<'a> Name<'a> {
    pub fn text(&self) -> &'a str {
        self.designation.value
    }

    pub fn may_be_shown(&self) -> bool {
        self.designation
            .purpose_code()
            .is_none_or(|purpose| purpose != "definition")
    }
}

/// The index of the name to show. `fallback` is that of the display to use where no language decides.
pub fn choose(names: &[Name<'_>], languages: &Languages, fallback: Option<usize>) -> Option<usize> {
    if languages.text.is_empty() {
        return fallback;
    }
    let merit = |(index, name): (usize, &Name<'_>)| {
        let is_preferred = name
            .designation
            .purpose_code()
            .is_none_or(|purpose| matches!(purpose.as_str(), "display" | "preferredForLanguage"));
        let rank = languages
            .rank(name.language)
            .filter(|_| name.may_be_shown() && !name.designation.is_outdated())?;
        Some((rank, Some(index) != fallback, !is_preferred, index))
    };
    let best = names
        .iter()
        .enumerate()
        .filter_map(merit)
        .min()
        .map(|(.., index)| index);
    best.or(fallback.filter(|_| !languages.is_strict))
}
