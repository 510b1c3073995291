//! The names by which the entries of a Bundle may refer to each other, and the `Type/id` on this
//! server that each name stands for.

use std::collections::{HashMap, HashSet};

use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::fhir::{RawJson, ResourceHead};
use crate::store::ResourceKey;
use crate::text::quote;

/// Maps the names of a Bundle's entries to the `Type/id` that each entry is stored as.
#[derive(Default)]
pub struct EntryAliases {
    by_full_url: HashMap<String, String>,
    /// By `Type/id` with the id that the author gave. It is `None` where two entries had that id.
    by_author_id: HashMap<String, Option<String>>,
    /// By `Type?identifier=system|value`, which the index cannot answer for entries not yet stored.
    by_identifier: HashMap<String, String>,
    /// The entries' canonical urls. They name a resource on any server, and so must stay as they
    /// are where a url is expected, even if they are also an entry's `fullUrl`.
    canonical_urls: HashSet<String>,
}

impl EntryAliases {
    /// Records each business identifier of an entry's resource as a name for `key`.
    pub fn add_identifiers(&mut self, resource: &[u8], key: &ResourceKey) {
        let text = String::from_utf8_lossy(resource);
        RawJson(&text)
            .members()
            .select("identifier", &mut |identifier| {
                let members = identifier.members();
                let system = members.text("system").unwrap_or_default();
                let value = members.text("value").unwrap_or_default();
                let search = format!("{}?identifier={system}|{value}", key.resource_type);
                self.by_identifier.insert(search, key.to_string());
            });
    }

    /// Records an entry's `fullUrl` and its author's id as names for `key`. It fails if another
    /// entry has the same placeholder as its `fullUrl`.
    pub fn add_entry(
        &mut self,
        full_url: Option<&str>,
        head: &ResourceHead,
        key: &ResourceKey,
    ) -> Result<()> {
        let target = key.to_string();

        if let Some(full_url) = full_url {
            let first_target = self
                .by_full_url
                .entry(full_url.to_owned())
                .or_insert_with(|| target.clone());
            // Real bundles give two versions of one artifact its canonical url as their `fullUrl`.
            let must_be_unique = is_urn(full_url) && head.url.as_deref() != Some(full_url);
            if must_be_unique && *first_target != target {
                return Err(Error::invalid(format!(
                    "another entry has the fullUrl {} too; give each its own",
                    quote(full_url)
                )));
            }
        }

        // An entry with a placeholder is referred to by that, and its author's id may belong to
        // another resource on this server.
        if let Some(id) = &head.id
            && !full_url.is_some_and(is_urn)
        {
            let known_target = self
                .by_author_id
                .entry(format!("{}/{id}", head.resource_type))
                .or_insert_with(|| Some(target.clone()));
            if known_target.as_ref() != Some(&target) {
                *known_target = None;
            }
        }

        if let Some(url) = &head.url {
            self.canonical_urls.insert(url.clone());
        }
        Ok(())
    }

    /// Looks up a conditional reference of the form `Type?identifier=system|value`.
    pub fn resolve_identifier(&self, reference: &str) -> Option<&str> {
        let decoded = percent_decode_str(reference).decode_utf8_lossy();
        self.by_identifier.get(decoded.as_ref()).map(String::as_str)
    }

    /// Looks up a literal reference: as a `fullUrl`, then relative to the base of the referring
    /// entry's `fullUrl`, and last by an author's id.
    pub fn resolve_literal(&self, reference: &str, base: Option<&str>) -> Option<&str> {
        if let Some(target) = self.by_full_url.get(reference) {
            return Some(target);
        }
        if let Some(base) = base
            && let Some(target) = self.by_full_url.get(&format!("{base}/{reference}"))
        {
            return Some(target);
        }
        self.by_author_id.get(reference)?.as_deref()
    }

    /// Looks up a url that may be an entry's placeholder, such as `urn:uuid:…`.
    pub fn resolve_placeholder(&self, url: &str) -> Option<&str> {
        if !is_urn(url) || self.canonical_urls.contains(url) {
            return None;
        }
        self.by_full_url.get(url).map(String::as_str)
    }

    /// Replaces the placeholders that are attribute values in a narrative's XHTML. It returns
    /// `None` if no attribute value can be one.
    pub fn resolve_in_narrative(&self, div: &str) -> Option<String> {
        if !div.contains("\"urn:") {
            return None;
        }
        let pieces: Vec<&str> = div
            .split('"')
            .map(|piece| self.resolve_placeholder(piece).unwrap_or(piece))
            .collect();
        Some(pieces.join("\""))
    }
}

fn is_urn(url: &str) -> bool {
    url.starts_with("urn:")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fhir::Release;

    fn key(id: &str) -> ResourceKey {
        ResourceKey {
            release: Release::R4,
            resource_type: "Library".to_owned(),
            id: id.to_owned(),
        }
    }

    fn head(id: Option<&str>, url: Option<&str>) -> ResourceHead {
        ResourceHead {
            resource_type: "Library".to_owned(),
            id: id.map(str::to_owned),
            url: url.map(str::to_owned),
            ..ResourceHead::default()
        }
    }

    fn with_entry(full_url: Option<&str>, head: &ResourceHead) -> EntryAliases {
        let mut aliases = EntryAliases::default();
        aliases.add_entry(full_url, head, &key("new")).unwrap();
        aliases
    }

    #[test]
    fn an_entry_with_a_placeholder_is_not_known_by_its_authors_id() {
        let aliases = with_entry(Some("urn:uuid:1"), &head(Some("a"), None));
        assert_eq!(
            aliases.resolve_literal("urn:uuid:1", None),
            Some("Library/new")
        );
        assert_eq!(aliases.resolve_literal("Library/a", None), None);
    }

    #[test]
    fn a_relative_reference_is_read_against_the_referrers_base() {
        let aliases = with_entry(Some("http://x/Library/a"), &head(None, None));
        let found = aliases.resolve_literal("Library/a", Some("http://x"));
        assert_eq!(found, Some("Library/new"));
        assert_eq!(aliases.resolve_literal("Library/a", Some("http://y")), None);
    }

    #[test]
    fn an_authors_id_that_two_entries_share_names_neither() {
        let head = head(Some("a"), None);
        let mut aliases = with_entry(None, &head);
        assert_eq!(
            aliases.resolve_literal("Library/a", None),
            Some("Library/new")
        );

        aliases.add_entry(None, &head, &key("other")).unwrap();
        assert_eq!(aliases.resolve_literal("Library/a", None), None);
    }

    #[test]
    fn two_entries_may_share_a_urn_only_if_it_is_their_canonical_url() {
        let urn = Some("urn:oid:1.2");
        let mut aliases = with_entry(urn, &head(None, urn));
        assert!(aliases.add_entry(urn, &head(None, urn), &key("b")).is_ok());
        assert!(
            aliases
                .add_entry(urn, &head(None, None), &key("c"))
                .is_err()
        );
        assert_eq!(aliases.resolve_placeholder("urn:oid:1.2"), None);
    }

    #[test]
    fn placeholders_are_replaced_in_the_attributes_of_a_narrative() {
        let aliases = with_entry(Some("urn:uuid:1"), &head(None, None));
        let resolved = aliases.resolve_in_narrative(r#"<a href="urn:uuid:1">urn:uuid:1</a>"#);
        assert_eq!(resolved.unwrap(), r#"<a href="Library/new">urn:uuid:1</a>"#);
    }

    #[test]
    fn an_entry_is_found_by_its_identifier_with_or_without_percent_encoding() {
        let mut aliases = EntryAliases::default();
        aliases.add_identifiers(
            br#"{"identifier":[{"system":"s","value":"v"}]}"#,
            &key("new"),
        );
        for reference in ["Library?identifier=s|v", "Library?identifier=s%7Cv"] {
            assert_eq!(aliases.resolve_identifier(reference), Some("Library/new"));
        }
    }
}
