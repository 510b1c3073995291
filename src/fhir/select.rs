//! Selects values in a resource's text by path, as a very small FHIRPath would.
//!
//! The steps of a path are separated by spaces, and arrays are flattened at every step:
//!
//! | Step                     | Selects                                                  |
//! | ------------------------ | -------------------------------------------------------- |
//! | `item`                   | The member `item`                                        |
//! | `item+`                  | That member, and the same member at any depth within it  |
//! | `value*`                 | Every member whose key begins with `value`               |
//! | `extension[url=-partOf]` | The items of `extension` whose `url` ends with `-partOf` |

use std::borrow::Cow;

use super::raw::{RawJson, RawObject};

/// How deep a path is followed. Each level scans its text again, so this also bounds the time.
const MAX_NESTING: usize = 72;

/// A path, and a tag that is handed to the visitor with each value that the path selects.
#[derive(Clone, Copy)]
pub(super) struct TaggedPath<'p, T> {
    pub path: &'p str,
    pub tag: T,
}

impl<'a> RawObject<'a> {
    /// Visits each value that a path selects, in the order of the text.
    pub fn select(&self, path: &str, visit: &mut dyn FnMut(RawJson<'a>)) {
        self.select_tagged(&[TaggedPath { path, tag: () }], &mut |(), value| {
            visit(value);
        });
    }

    /// Visits each value that one of the paths selects, in the order of the text.
    pub fn select_any(&self, paths: &[&str], visit: &mut dyn FnMut(RawJson<'a>)) {
        let paths: Vec<_> = paths
            .iter()
            .map(|path| TaggedPath { path, tag: () })
            .collect();
        self.select_tagged(&paths, &mut |(), value| visit(value));
    }

    /// The first string that a path selects.
    pub fn first_text(&self, path: &str) -> Option<Cow<'a, str>> {
        let mut first = None;
        self.select(path, &mut |value| {
            if first.is_none() {
                first = value.text();
            }
        });
        first
    }

    /// Follows several paths in one pass, and visits each value with the tag of its path.
    pub(super) fn select_tagged<T: Copy>(
        &self,
        paths: &[TaggedPath<'_, T>],
        visit: &mut dyn FnMut(T, RawJson<'a>),
    ) {
        self.select_within(paths, MAX_NESTING, visit);
    }

    fn select_within<T: Copy>(
        &self,
        paths: &[TaggedPath<'_, T>],
        levels_left: usize,
        visit: &mut dyn FnMut(T, RawJson<'a>),
    ) {
        for (key, value) in &self.0 {
            let steps: Vec<_> = paths
                .iter()
                .filter_map(|path| PathStep::into_member(*path, key))
                .collect();
            if steps.is_empty() {
                continue;
            }

            let needs_members = steps.iter().any(PathStep::looks_inside);
            let mut inner_paths = Vec::new();
            value.visit_items(&mut |item| {
                let members = if needs_members {
                    item.members()
                } else {
                    RawObject::default()
                };

                inner_paths.clear();
                for step in steps.iter().filter(|step| step.accepts(&members)) {
                    let tag = step.whole_path.tag;
                    if step.rest.is_empty() {
                        visit(tag, item);
                    } else {
                        inner_paths.push(TaggedPath {
                            path: step.rest,
                            tag,
                        });
                    }
                    if step.repeats {
                        inner_paths.push(step.whole_path);
                    }
                }

                if levels_left > 0 && !inner_paths.is_empty() {
                    members.select_within(&inner_paths, levels_left - 1, visit);
                }
            });
        }
    }
}

/// The first step of a path, parsed.
struct PathStep<'p, T> {
    /// The path that begins with this step.
    whole_path: TaggedPath<'p, T>,
    /// The steps after this one. Empty if this is the last.
    rest: &'p str,
    filter: Option<SuffixFilter<'p>>,
    /// Whether the step ends in `+`, and so applies again within what it selects.
    repeats: bool,
}

/// The `[key=suffix]` of a step.
struct SuffixFilter<'p> {
    key: &'p str,
    suffix: &'p str,
}

impl<'p, T> PathStep<'p, T> {
    /// The first step of a path, if it leads into the member with this key.
    fn into_member(whole_path: TaggedPath<'p, T>, key: &str) -> Option<Self> {
        let path = whole_path.path;
        // Nearly all paths are ruled out by their first letter, before any parsing.
        if path.as_bytes().first() != key.as_bytes().first() {
            return None;
        }

        let (step, rest) = path.split_once(' ').unwrap_or((path, ""));
        let (pattern, filter) = step
            .strip_suffix(']')
            .and_then(|step| step.split_once('['))
            .unwrap_or((step, ""));
        let is_match = match pattern.strip_suffix('*') {
            Some(prefix) => key.starts_with(prefix),
            None => key == pattern.trim_end_matches('+'),
        };
        if !is_match {
            return None;
        }

        Some(Self {
            whole_path,
            rest,
            filter: filter
                .split_once('=')
                .map(|(key, suffix)| SuffixFilter { key, suffix }),
            repeats: pattern.ends_with('+'),
        })
    }

    /// Whether the items that this step reaches must be split into their members.
    fn looks_inside(&self) -> bool {
        self.filter.is_some() || self.repeats || !self.rest.is_empty()
    }

    /// Whether an item passes this step's filter.
    fn accepts(&self, item: &RawObject<'_>) -> bool {
        let Some(filter) = &self.filter else {
            return true;
        };
        item.text(filter.key)
            .is_some_and(|text| text.trim_end().ends_with(filter.suffix))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RESOURCE: &str = r#"{
        "item": [{"id": "a", "item": {"id": "b", "item": [{"id": "c\n"}, 7]}}],
        "extension": [{"url": "x/one", "valueUri": "1"}, {"url": "x/two", "valueCode": "2"}]
    }"#;

    fn selected(path: &str) -> Vec<Cow<'static, str>> {
        let mut found = Vec::new();
        RawJson(RESOURCE)
            .members()
            .select(path, &mut |value| found.extend(value.text()));
        found
    }

    #[test]
    fn a_path_flattens_arrays_repeats_and_filters() {
        assert_eq!(selected("item id"), ["a"]);
        assert_eq!(selected("item+ id"), ["a", "b", "c\n"]);
        assert_eq!(selected("extension[url=/two] value*"), ["2"]);
    }

    #[test]
    fn several_paths_select_in_the_order_of_the_text() {
        let mut found = Vec::new();
        RawJson(RESOURCE)
            .members()
            .select_any(&["extension value*", "item id"], &mut |value| {
                found.extend(value.text());
            });
        assert_eq!(found, ["a", "1", "2"]);
    }
}
