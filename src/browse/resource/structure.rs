//! The trees of a profile's elements and of a questionnaire's items.

use std::collections::HashSet;

use super::{Content, ROWS_PER_PAGE, Subject};
use crate::browse::Paged;
use crate::fhir::elements::{ElementRule, TypeRule};
use crate::fhir::{CORE_DEFINITIONS, Canonical, Members, Raw};

const ELEMENTS_PER_PAGE: usize = 200;
const MAX_DEPTH: usize = 32;

pub struct ElementRow {
    pub depth: usize,
    /// The last step of its id.
    pub name: String,
    pub rule: ElementRule,
}

pub struct Item {
    pub depth: usize,
    pub link_id: Option<String>,
    pub text: Option<String>,
    pub kind: Option<String>,
    pub is_required: bool,
    pub repeats: bool,
    pub options: Vec<String>,
    pub answer_value_set: Option<Canonical>,
    /// When it is asked, in words.
    pub conditions: Vec<String>,
}

impl ElementRow {
    /// The definition of a type's code.
    pub fn definition_of(rule: &TypeRule) -> Canonical {
        Canonical::parse(&if rule.code.contains(':') {
            rule.code.clone()
        } else {
            format!("{CORE_DEFINITIONS}{}", rule.code)
        })
    }

    pub(super) fn references(&self) -> Vec<Canonical> {
        let of_types = self.rule.types.iter().flat_map(|rule| {
            rule.profiles
                .iter()
                .chain(&rule.targets)
                .cloned()
                .chain([Self::definition_of(rule)])
        });
        of_types
            .chain(
                self.rule
                    .binding
                    .iter()
                    .filter_map(|binding| binding.value_set.clone()),
            )
            .collect()
    }
}

impl Subject<'_> {
    /// A differential leaves out the elements above those that it changes, so they are put in.
    pub(super) fn elements(&self, view: &str) -> Content {
        let (mut rows, mut shown) = (Vec::new(), HashSet::new());
        for rule in ElementRule::all_in(&self.members, view) {
            let lineage = std::iter::successors(ElementRule::parent_of(&rule.id), |id| {
                ElementRule::parent_of(id)
            });
            let above = Vec::from_iter(lineage.take(MAX_DEPTH).map(str::to_owned));
            let implied = above
                .iter()
                .enumerate()
                .rev()
                .filter(|(_, id)| !shown.contains(*id));
            let implied = Vec::from_iter(implied.map(|(steps, id)| {
                (
                    above.len() - 1 - steps,
                    ElementRule {
                        id: id.clone(),
                        ..ElementRule::default()
                    },
                )
            }));
            for (depth, rule) in implied.into_iter().chain([(above.len(), rule)]) {
                shown.insert(rule.id.clone());
                rows.push(ElementRow {
                    depth,
                    name: rule.id.rsplit('.').next().unwrap_or_default().to_owned(),
                    rule,
                });
            }
        }
        if rows.is_empty() {
            return Content::Notice(format!("it was published without a {view}"));
        }
        Content::Elements(Paged::of(rows, self.request.page, ELEMENTS_PER_PAGE))
    }

    pub(super) fn items(&self) -> Content {
        let mut open = Vec::from_iter(
            self.members
                .items("item")
                .into_iter()
                .rev()
                .map(|item| (0, item)),
        );
        let all = std::iter::from_fn(|| {
            let (depth, item) = open.pop()?;
            let item = item.members();
            open.extend(
                item.items("item")
                    .into_iter()
                    .rev()
                    .filter(|_| depth < MAX_DEPTH)
                    .map(|inner| (depth + 1, inner)),
            );
            Some(Item::read(depth, &item))
        });
        Content::Items(Paged::of(all, self.request.page, ROWS_PER_PAGE))
    }
}

impl Item {
    fn read(depth: usize, item: &Members<'_>) -> Self {
        let options = [item.items("answerOption"), item.items("option")].concat();
        let condition = |when: Raw<'_>| {
            let when = when.members();
            let answer = when
                .0
                .iter()
                .find(|(key, _)| key.starts_with("answer"))
                .and_then(|(_, answer)| in_words(*answer));
            Vec::from_iter(
                [when.trimmed("question"), when.trimmed("operator"), answer]
                    .into_iter()
                    .flatten(),
            )
            .join(" ")
        };
        Self {
            depth,
            link_id: item.trimmed("linkId"),
            text: item.trimmed("text"),
            kind: item.trimmed("type"),
            is_required: item.flag("required") == Some(true),
            repeats: item.flag("repeats") == Some(true),
            options: options
                .into_iter()
                .filter_map(|option| in_words(option.members().value()?))
                .collect(),
            answer_value_set: item
                .get("answerValueSet")
                .or(item.get("options"))
                .and_then(Canonical::read),
            conditions: item
                .items("enableWhen")
                .into_iter()
                .map(condition)
                .collect(),
        }
    }
}

fn in_words(value: Raw<'_>) -> Option<String> {
    let of_members = || {
        ["display", "code", "reference", "value"]
            .into_iter()
            .find_map(|key| value.members().get(key)?.primitive())
    };
    value.primitive().or_else(of_members).map(Into::into)
}
