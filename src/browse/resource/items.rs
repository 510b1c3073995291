//! The tree of a questionnaire's items.

use crate::fhir::{Canonical, RawJson, RawObject};

/// Items that are nested deeper than this are not shown.
const MAX_DEPTH: usize = 32;

/// One item in the tree.
pub struct QuestionnaireRow {
    pub depth: usize,
    pub link_id: Option<String>,
    pub text: Option<String>,
    pub item_type: Option<String>,
    pub is_required: bool,
    pub repeats: bool,
    /// The permitted answers, in words.
    pub options: Vec<String>,
    pub answer_value_set: Option<Canonical>,
    /// The item's `enableWhen` conditions, in words.
    pub conditions: Vec<String>,
}

/// The rows of a questionnaire, depth first. Each is made only when it is taken.
pub fn item_rows<'a>(
    questionnaire: &RawObject<'a>,
) -> impl Iterator<Item = QuestionnaireRow> + use<'a> {
    // Siblings go on the stack in reverse, so that the first comes off it first.
    let mut stack = Vec::new();
    for item in questionnaire.items("item").into_iter().rev() {
        stack.push((0, item));
    }

    std::iter::from_fn(move || {
        let (depth, item) = stack.pop()?;
        let item = item.members();
        if depth < MAX_DEPTH {
            for child in item.items("item").into_iter().rev() {
                stack.push((depth + 1, child));
            }
        }
        Some(QuestionnaireRow::read(depth, &item))
    })
}

impl QuestionnaireRow {
    fn read(depth: usize, item: &RawObject<'_>) -> Self {
        // STU3 has `option` and `options` for `answerOption` and `answerValueSet`.
        let options = [item.items("answerOption"), item.items("option")].concat();
        let value_set = item.get("answerValueSet").or(item.get("options"));
        let conditions = item.items("enableWhen");

        Self {
            depth,
            link_id: item.trimmed("linkId"),
            text: item.trimmed("text"),
            item_type: item.trimmed("type"),
            is_required: item.flag("required") == Some(true),
            repeats: item.flag("repeats") == Some(true),
            options: options
                .into_iter()
                .filter_map(|option| value_in_words(option.members().value()?))
                .collect(),
            answer_value_set: value_set.and_then(Canonical::read),
            conditions: conditions.into_iter().map(condition_in_words).collect(),
        }
    }
}

/// An `enableWhen` as its question, its operator and its answer, like `smoker = true`.
fn condition_in_words(condition: RawJson<'_>) -> String {
    let condition = condition.members();
    let answer = condition
        .0
        .iter()
        .find(|(key, _)| key.starts_with("answer"));
    let parts = [
        condition.trimmed("question"),
        condition.trimmed("operator"),
        answer.and_then(|(_, value)| value_in_words(*value)),
    ];
    let words: Vec<String> = parts.into_iter().flatten().collect();
    words.join(" ")
}

/// A primitive value, or the most readable member of a Coding, a Reference or a Quantity.
fn value_in_words(value: RawJson<'_>) -> Option<String> {
    if let Some(text) = value.primitive() {
        return Some(text.into());
    }
    let members = value.members();
    ["display", "code", "reference", "value"]
        .into_iter()
        .find_map(|key| members.get(key)?.primitive())
        .map(Into::into)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn items_are_listed_depth_first_with_their_conditions_in_words() {
        let when = json!({ "question": "a", "operator": "=", "answerCoding": { "code": "yes" } });
        let questionnaire = json!({
            "item": [
                { "linkId": "a", "item": [{ "linkId": "a.1", "enableWhen": [when] }] },
                { "linkId": "b" },
            ],
        });
        let rows: Vec<QuestionnaireRow> =
            item_rows(&RawJson(&questionnaire.to_string()).members()).collect();

        let depths: Vec<usize> = rows.iter().map(|row| row.depth).collect();
        assert_eq!(depths, [0, 1, 0]);
        assert_eq!(rows[1].conditions, ["a = yes"]);
    }
}
