//! What has changed between two versions of a resource, in words, and what of that can break a user.

mod codes;
mod profiles;

use serde::{Deserialize, Serialize};

use super::{Members, Nature, Raw};
use crate::text::shorten;

/// Anything that is nested deeper counts as changed unless it is written alike.
const MAX_DEPTH: usize = 72;
const MAX_DESCRIPTION_CHARS: usize = 400;
const DATES: [&str; 3] = ["date", "approvalDate", "lastReviewDate"];

#[derive(Clone, Serialize, Deserialize)]
pub struct Difference {
    /// The id of an element, where it is about one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub element: Option<String>,
    pub description: String,
    pub breaking: bool,
}

// RENAME: ComparedVersion
/// One version of a resource.
pub struct Side<'a> {
    pub resource: Members<'a>,
    /// Its own and its package's. Wherever one of them stands, it counts as the same on both sides.
    pub versions: Vec<&'a str>,
}

impl Difference {
    #[deprecated(note = "use Difference::breaking or Difference::compatible")]
    pub fn new(description: impl AsRef<str>, breaking: bool) -> Self {
        Self {
            element: None,
            description: shorten(description.as_ref(), MAX_DESCRIPTION_CHARS).into_owned(),
            breaking,
        }
    }
}

/// Those that can break a user come first. There are none if only dates, narrative and the version differ.
#[deprecated(note = "use changes::compare_resources(resource_type, &old, &new)")]
pub fn between(resource_type: &str, sides: &[Side<'_>; 2]) -> Vec<Difference> {
    let [old, new] = [&sides[0].resource, &sides[1].resource];
    let mut changed: Vec<_> = changed_members(sides, [old, new], 0).collect();
    let is_about = |members: &[&str]| members.iter().any(|member| changed.contains(member));
    let (explained, mut differences): (&[&str], _) = match resource_type {
        "StructureDefinition" if is_about(profiles::MEMBERS) => {
            (profiles::MEMBERS, profiles::between(sides))
        }
        "ValueSet" if is_about(&["compose", "expansion"]) => {
            (&["compose", "expansion"], codes::of_value_sets(sides))
        }
        "CodeSystem" if is_about(&["concept"]) => (&["concept"], codes::of_code_systems(old, new)),
        _ => (&[], Vec::new()),
    };
    if !differences.is_empty() {
        changed.retain(|member| !explained.contains(member));
    }
    changed.retain(|member| {
        let Some(texts) = old.trimmed(member).zip(new.trimmed(member)) else {
            return true;
        };
        let breaking = match *member {
            "url" | "baseDefinition" | "type" => Nature::of(resource_type) != Nature::Other,
            "status" => texts.1 == "retired",
            "title" | "name" => false,
            _ => return true,
        };
        differences.push(Difference::new(
            format!("{member} {} → {}", texts.0, texts.1),
            breaking,
        ));
        false
    });
    if !changed.is_empty() {
        let opening = if differences.is_empty() {
            "changes in"
        } else {
            "other changes in"
        };
        differences.push(Difference::new(
            format!("{opening} {}", changed.join(", ")),
            false,
        ));
    }
    differences.sort_by_key(|difference| !difference.breaking);
    differences
}

pub fn compare_resources(resource_type: &str, old: &Side<'_>, new: &Side<'_>) -> Vec<Difference> {
    let sides = [old, new].map(|side| Side {
        resource: Members(side.resource.0.clone()),
        versions: side.versions.clone(),
    });
    between(resource_type, &sides)
}

fn changed_members<'a>(
    sides: &'a [Side<'_>; 2],
    [old, new]: [&'a Members<'a>; 2],
    depth: usize,
) -> impl Iterator<Item = &'a str> {
    let resource_type = new.text("resourceType");
    let is_artifact = resource_type
        .as_deref()
        .is_some_and(|name| Nature::of(name) != Nature::Other);
    let is_passed_over = move |key: &str| match key.trim_start_matches('_') {
        "text" => resource_type.is_some(),
        "lastUpdated" | "versionId" | "timestamp" => true,
        "identifier" => new.get("timestamp").is_some(),
        "version" => is_artifact,
        key => is_artifact && DATES.contains(&key),
    };
    let only_new = new.0.iter().filter(|(key, _)| old.get(key).is_none());
    let keys = old
        .0
        .iter()
        .chain(only_new)
        .map(|(key, _)| key.as_str())
        .filter(move |key| !is_passed_over(key));
    // A `meta` with only a date in it is as good as none.
    keys.filter(move |key| {
        !is_same(
            sides,
            [old, new].map(|side| side.get(key).unwrap_or(Raw("{}"))),
            depth,
        )
    })
}

fn is_same(sides: &[Side<'_>; 2], [old, new]: [Raw<'_>; 2], depth: usize) -> bool {
    match [old, new].map(|value| value.0.as_bytes().first()) {
        _ if old.0 == new.0 => true,
        _ if depth == MAX_DEPTH => false,
        [Some(b'{'), Some(b'{')] => {
            changed_members(sides, [&old.members(), &new.members()], depth + 1)
                .next()
                .is_none()
        }
        [Some(b'['), Some(b'[')] => {
            let (old, new) = (old.items(), new.items());
            old.len() == new.len()
                && old
                    .into_iter()
                    .zip(new)
                    .all(|pair| is_same(sides, pair.into(), depth + 1))
        }
        _ => old
            .text()
            .zip(new.text())
            .is_some_and(|(old, new)| is_same_text(sides, &old, &new)),
    }
}

fn is_same_text(sides: &[Side<'_>; 2], old: &str, new: &str) -> bool {
    old == new || sides[0].without_own_version(old) == sides[1].without_own_version(new)
}

impl Side<'_> {
    fn without_own_version<'t>(&self, text: &'t str) -> &'t str {
        let (rest, version) = text.rsplit_once(['|', '#']).unwrap_or(("", text));
        if self.versions.contains(&version) {
            rest
        } else {
            text
        }
    }
}
