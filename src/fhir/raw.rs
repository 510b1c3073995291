//! Picks values out of a resource's text by path, without building a tree of it.

use std::borrow::Cow;

use super::json;
use crate::error::{Error, Result};

/// A FHIR element has some dozens at most.
const MAX_MEMBERS: usize = 10_000;
/// Each level reads its text again, so this also bounds the time.
const MAX_NESTING: usize = 72;

// RENAME: RawJson
/// One value of a text that is known to be valid JSON.
#[derive(Clone, Copy)]
pub struct Raw<'a>(pub &'a str);

// RENAME: RawObject
/// The members of one object, in their order.
#[derive(Default)]
pub struct Members<'a>(pub Vec<(String, Raw<'a>)>);

impl<'a> Raw<'a> {
    pub fn text(self) -> Option<Cow<'a, str>> {
        let plain = self.0.strip_prefix('"')?.strip_suffix('"')?;
        if plain.contains('\\') {
            serde_json::from_str(self.0).ok().map(Cow::Owned)
        } else {
            Some(plain.into())
        }
    }

    /// A string, number or boolean, as text.
    pub fn primitive(self) -> Option<Cow<'a, str>> {
        self.text()
            .or_else(|| (!self.0.starts_with(['{', '[', '"', 'n'])).then_some(self.0.into()))
    }

    /// The text of a canonical, a Reference, a CodeableReference or an Expression.
    pub fn reference(self) -> Option<Cow<'a, str>> {
        let inner = || self.members().get("reference");
        self.text().or_else(|| {
            inner().and_then(|inner| inner.text().or_else(|| inner.members().text("reference")))
        })
    }

    /// Null for what is nested too deep to be a tree.
    pub fn to_value(self) -> serde_json::Value {
        json::parse(self.0).unwrap_or_default()
    }

    /// None, unless this is an object.
    pub fn members(self) -> Members<'a> {
        if self.0.starts_with('{') {
            Members::parse(self.0).unwrap_or_default()
        } else {
            Members::default()
        }
    }

    /// Each item of an array, or else the value itself.
    pub fn each(self, visit: &mut dyn FnMut(Self)) {
        if !self.0.starts_with('[') {
            return visit(self);
        }
        json::for_each_item(self.0, |item| visit(Self(item)));
    }

    pub fn items(self) -> Vec<Self> {
        let mut items = Vec::new();
        self.each(&mut |item| items.push(item));
        items
    }
}

impl<'a> Members<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        let (mut members, mut count) = (Vec::new(), 0);
        json::for_each_member(text, |key, value| {
            count += 1;
            members.extend((count <= MAX_MEMBERS).then_some((key, Raw(value))));
        })?;
        if count > MAX_MEMBERS {
            Err(Error::invalid(
                "it has more than the limit of 10,000 members",
            ))
        } else {
            Ok(Self(members))
        }
    }

    /// Of a key that is repeated, the last counts.
    pub fn get(&self, key: &str) -> Option<Raw<'a>> {
        self.0
            .iter()
            .rfind(|(name, _)| name == key)
            .map(|(_, value)| *value)
    }

    pub fn text(&self, key: &str) -> Option<Cow<'a, str>> {
        self.get(key)?.text()
    }

    /// `None` for one that is empty, too.
    pub fn trimmed(&self, key: &str) -> Option<String> {
        Some(self.text(key)?.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn flag(&self, key: &str) -> Option<bool> {
        self.get(key)?.primitive()?.parse().ok()
    }

    pub fn items(&self, key: &str) -> Vec<Raw<'a>> {
        self.get(key)
            .filter(|value| value.0 != "null")
            .map(Raw::items)
            .unwrap_or_default()
    }

    /// The member `value[x]`.
    pub fn value(&self) -> Option<Raw<'a>> {
        self.typed_value().map(|(_, value)| value)
    }

    pub fn typed_value(&self) -> Option<(&str, Raw<'a>)> {
        self.0
            .iter()
            .rfind(|(key, _)| key.starts_with("value"))
            .map(|(key, value)| (key.as_str(), *value))
    }

    /// The value of the first extension whose url ends so.
    pub fn extension(&self, end_of_url: &str) -> Option<Raw<'a>> {
        let mut all = self.get("extension")?.items().into_iter().map(Raw::members);
        all.find(|extension| {
            extension
                .text("url")
                .is_some_and(|url| url.ends_with(end_of_url))
        })?
        .value()
    }

    /// Visits what a path leads to, with arrays flattened. Its steps stand apart by spaces:
    ///
    /// - `item` is that member, and `item+` also the same member at any depth within it;
    /// - `value*` is any member that begins so;
    /// - `extension[url=-partOf]` keeps the objects whose `url` ends so.
    pub fn select(&self, path: &str, visit: &mut dyn FnMut(Raw<'a>)) {
        self.select_each(&[(path, 0)], &mut |_, value| visit(value));
    }

    /// Follows several paths in one pass. `visit` is told the number that stands beside the path.
    #[deprecated(note = "use select_any, which takes plain paths")]
    pub fn select_each(&self, paths: &[(&str, usize)], visit: &mut dyn FnMut(usize, Raw<'a>)) {
        self.select_within(paths, MAX_NESTING, visit);
    }

    pub fn first_text(&self, path: &str) -> Option<Cow<'a, str>> {
        let mut first = None;
        self.select(path, &mut |value| {
            first = first.take().or_else(|| value.text())
        });
        first
    }

    fn select_within(
        &self,
        paths: &[(&str, usize)],
        levels: usize,
        visit: &mut dyn FnMut(usize, Raw<'a>),
    ) {
        for (name, value) in &self.0 {
            let steps: Vec<_> = paths
                .iter()
                .filter_map(|path| Some((Step::first_of(path.0, name)?, *path)))
                .collect();
            if steps.is_empty() {
                continue;
            }
            let looks_inside = steps
                .iter()
                .any(|(step, _)| step.filter.is_some() || step.repeats || !step.rest.is_empty());
            let mut further = Vec::new();
            value.each(&mut |item| {
                let members = if looks_inside {
                    item.members()
                } else {
                    Members::default()
                };
                further.clear();
                for (step, path) in steps.iter().filter(|(step, _)| step.admits(&members)) {
                    if step.rest.is_empty() {
                        visit(path.1, item)
                    } else {
                        further.push((step.rest, path.1))
                    }
                    further.extend(step.repeats.then_some(*path));
                }
                if levels > 0 && !further.is_empty() {
                    members.select_within(&further, levels - 1, visit);
                }
            });
        }
    }
}

/// The first step of a path.
struct Step<'p> {
    /// A member, and what its text must end in.
    filter: Option<(&'p str, &'p str)>,
    repeats: bool,
    rest: &'p str,
}

impl<'p> Step<'p> {
    /// `None` unless it leads into the member with this name.
    fn first_of(path: &'p str, name: &str) -> Option<Self> {
        if path.as_bytes().first() != name.as_bytes().first() {
            return None;
        }
        let (step, rest) = path.split_once(' ').unwrap_or((path, ""));
        let (key, filter) = step
            .strip_suffix(']')
            .and_then(|step| step.split_once('['))
            .unwrap_or((step, ""));
        let is_meant = key
            .strip_suffix('*')
            .map_or(name == key.trim_end_matches('+'), |start| {
                name.starts_with(start)
            });
        is_meant.then(|| Self {
            filter: filter.split_once('='),
            repeats: key.ends_with('+'),
            rest,
        })
    }

    fn admits(&self, item: &Members<'_>) -> bool {
        self.filter.is_none_or(|(member, end)| {
            item.text(member)
                .is_some_and(|text| text.trim_end().ends_with(end))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_flattens_arrays_repeats_and_filters() {
        let text = r#"{"item": [{"id": "a", "item": {"id": "b", "item": [{"id": "c\n"}, 7]}}],
            "extension": [{"url": "x/one", "valueUri": "1"}, {"url": "x/two", "valueCode": "2"}]}"#;
        let found = |path| {
            let mut found = Vec::new();
            Members::parse(text)
                .unwrap()
                .select(path, &mut |value| found.extend(value.text()));
            found
        };
        assert_eq!(found("item id"), ["a"]);
        assert_eq!(found("item+ id"), ["a", "b", "c\n"]);
        assert_eq!(found("extension[url=/two] value*"), ["2"]);
    }
}
