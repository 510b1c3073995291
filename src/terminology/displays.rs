//! The names that a code has in its system, in supplements and in a value set, and which is shown.

use super::model::{CodeSystem, Designation, Languages};
use super::plan::{ConceptLayer, ValueSetMember};

/// The `use` that a display is given when it is shown as a designation.
pub const PREFERRED_FOR_LANGUAGE: &str = concat!(
    r#"{"system":"http://terminology.hl7.org/CodeSystem/hl7TermMaintInfra","#,
    r#""code":"preferredForLanguage","display":"Preferred For Language"}"#,
);

/// One name of a code: a display or a designation.
#[derive(Clone, Copy)]
pub struct ConceptName<'a> {
    /// A display is held as a designation with no `use`.
    pub designation: Designation<'a>,
    /// The designation's own language, or else that of its code system or supplement.
    pub language: Option<&'a str>,
    /// Whether it is the `display` in the code system or in the value set.
    pub is_display: bool,
    /// The supplement that the name is from, if it is from one.
    pub supplement: Option<&'a CodeSystem>,
}

/// How well a name suits the caller. The least is the best, and the fields count in their order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct NameRank {
    language_rank: usize,
    is_not_the_default: bool,
    has_special_use: bool,
    index: usize,
}

impl<'a> ConceptName<'a> {
    pub fn text(&self) -> &'a str {
        self.designation.value
    }

    /// Some code systems write definitions as designations, and those are not names to show.
    pub fn can_be_display(&self) -> bool {
        self.designation.usage_code().as_deref() != Some("definition")
    }

    /// Whether its `use` is something other than being displayed, such as being a synonym.
    fn has_special_use(&self) -> bool {
        let usage = self.designation.usage_code();
        !matches!(
            usage.as_deref(),
            None | Some("display" | "preferredForLanguage")
        )
    }
}

/// All the names of a code, in the order of [`ValueSetMember::layers`].
pub fn names_of(member: &ValueSetMember) -> Vec<ConceptName<'_>> {
    let mut names = Vec::new();
    for ConceptLayer {
        concept,
        supplement,
    } in member.layers()
    {
        let resource = supplement.or(member.selection.code_system());
        let language = resource.and_then(|resource| resource.metadata.language.as_deref());

        if let Some(value) = concept.display() {
            names.push(ConceptName {
                designation: Designation {
                    value,
                    language,
                    ..Designation::default()
                },
                language,
                is_display: supplement.is_none(),
                supplement,
            });
        }
        names.extend(concept.designations().map(|designation| ConceptName {
            designation,
            language: designation.language.or(language),
            is_display: false,
            supplement,
        }));
    }
    names
}

/// Chooses the name to show, and returns its index.
///
/// `default` is the index of the display to show where the languages do not decide.
pub fn choose_name(
    names: &[ConceptName<'_>],
    languages: &Languages,
    default: Option<usize>,
) -> Option<usize> {
    if !languages.is_stated() {
        return default;
    }

    let ranks = names.iter().enumerate().filter_map(|(index, name)| {
        let language_rank = languages.rank(name.language)?;
        if !name.can_be_display() || name.designation.is_outdated() {
            return None;
        }
        Some(NameRank {
            language_rank,
            is_not_the_default: Some(index) != default,
            has_special_use: name.has_special_use(),
            index,
        })
    });
    match ranks.min() {
        Some(best) => Some(best.index),
        None if languages.forbids_fallback => None,
        None => default,
    }
}

/// The display that `$lookup` and `$validate-code` return. By default it is the code system's.
pub fn preferred_display<'a>(names: &[ConceptName<'a>], languages: &Languages) -> Option<&'a str> {
    let default = names.iter().position(|name| name.is_display);
    let chosen = choose_name(names, languages, default)?;
    Some(names[chosen].text())
}
