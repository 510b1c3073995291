//! Reads a resource's links, in the order in which it has them and each once.

use std::collections::{HashMap, HashSet};

use super::table::{Form, ROWS};
use super::{Link, Relation, Role};
use crate::fhir::{CORE_DEFINITIONS, Canonical, Members, Raw};
use crate::text::shorten;

/// No url that is longer can be stored, so the rest of one is of no use.
const MAX_REFERENCE_CHARS: usize = 4100;
/// Of resources within resources, and of elements that are searched for extensions.
const MAX_NESTING: usize = 32;
/// FHIRPath's own types, data that is there already, and the two extensions that CRMI says to pass over.
const NEVER_TRACED: [&str; 4] = [
    "http://hl7.org/fhirpath/",
    "data:",
    "http://hl7.org/fhir/StructureDefinition/elementdefinition-type-must-support",
    "http://hl7.org/fhir/StructureDefinition/codesystem-properties-mode",
];
const REFERRING_VALUES: [(&str, Form); 6] = [
    ("valueCanonical", Form::Plain),
    ("valueReference", Form::Plain),
    ("valueUri", Form::Plain),
    ("valueUrl", Form::Plain),
    ("valueExpression", Form::Plain),
    ("valueRelatedArtifact", Form::Related),
];

/// Where a link is written.
pub(super) struct Site<'a> {
    pub link: Link,
    pub url: Raw<'a>,
    /// The name of the member that is for its version, if there is one, and its value.
    pub version_member: Option<(&'static str, Option<Raw<'a>>)>,
}

#[derive(Default)]
struct Reader<'a> {
    /// Gathered only if there is a list to begin with.
    sites: Option<Vec<Site<'a>>>,
    links: Vec<Link>,
    seen: HashSet<Link>,
    /// The contained resources that have not been reached yet, by id.
    contained: HashMap<String, Raw<'a>>,
    /// Resources within this one that have been reached, with their depth.
    inner: Vec<(Raw<'a>, usize)>,
}

/// What the table says that a resource needs, with what the resources inside it need.
pub fn links_of(resource: &Members<'_>) -> Vec<Link> {
    Reader::default().read_whole(resource).links
}

/// Those that are a bare text. A Reference or an Expression has no room for a version.
pub(super) fn sites_of<'a>(resource: &Members<'a>) -> Vec<Site<'a>> {
    Reader {
        sites: Some(Vec::new()),
        ..Reader::default()
    }
    .read_whole(resource)
    .sites
    .unwrap_or_default()
}

/// The references at a path that is not in the table.
pub fn links_at(resource: &Members<'_>, path: &str) -> Vec<Link> {
    let mut reader = Reader::default();
    resource.select(path, &mut |value| {
        let is_related = value.members().get("resource").is_some();
        reader.take(
            value,
            if is_related {
                Form::Related
            } else {
                Form::Plain
            },
            None,
            0,
        );
    });
    reader.links
}

/// The references in extensions, each with its extension's url. They count if its definition says so.
pub fn links_in_extensions(resource: &Members<'_>) -> Vec<(String, Link)> {
    let (mut found, mut seen) = (Vec::new(), HashSet::new());
    visit_extensions(resource, None, MAX_NESTING, &mut |url, value, form| {
        let mut reader = Reader::default();
        reader.take(value, form, None, 0);
        found.extend(
            reader
                .links
                .into_iter()
                .map(|link| (url.to_owned(), link))
                .filter(|new| seen.insert(new.clone())),
        );
    });
    found
}

fn visit_extensions(
    element: &Members<'_>,
    url: Option<&str>,
    levels: usize,
    visit: &mut dyn FnMut(&str, Raw<'_>, Form),
) {
    for (key, value) in &element.0 {
        if let (Some(url), Some((_, form))) =
            (url, REFERRING_VALUES.iter().find(|(name, _)| name == key))
        {
            visit(url, *value, *form);
        } else if levels > 0
            && !matches!(key.as_str(), "snapshot" | "expansion")
            && may_refer(*value)
        {
            value.each(&mut |item| {
                let Some(inner) = may_refer(item).then(|| item.members()) else {
                    return;
                };
                // The parts of a complex extension have bare names, and count as the whole.
                let own = inner.text("url").filter(|own| own.contains(':'));
                let is_extension = matches!(key.as_str(), "extension" | "modifierExtension");
                visit_extensions(
                    &inner,
                    own.as_deref().or(url).filter(|_| is_extension),
                    levels - 1,
                    visit,
                );
            });
        }
    }
}

/// A quick look, which spares parsing nearly all of a resource.
fn may_refer(value: Raw<'_>) -> bool {
    let is_referring = |at: usize| {
        REFERRING_VALUES
            .iter()
            .any(|(name, _)| value.0[at + 1..].starts_with(name))
    };
    value.0.starts_with(['{', '['])
        && memchr::memmem::find_iter(value.0.as_bytes(), b"\"value").any(is_referring)
}

impl<'a> Reader<'a> {
    fn read_whole(mut self, resource: &Members<'a>) -> Self {
        let by_id = |inner| Some((Raw::members(inner).trimmed("id")?, inner));
        self.contained = resource
            .items("contained")
            .into_iter()
            .filter_map(by_id)
            .collect();
        self.read(resource, 0);
        let mut next = 0;
        while let Some((inner, depth)) = self.inner.get(next).copied() {
            next += 1;
            self.read(&inner.members(), depth);
        }
        self
    }

    fn read(&mut self, resource: &Members<'a>, depth: usize) {
        let (resource_type, first) = (
            resource.text("resourceType").unwrap_or_default(),
            self.links.len(),
        );
        let applies =
            |row: &usize| ROWS[*row].of_type.is_empty() || ROWS[*row].of_type == resource_type;
        let paths: Vec<_> = (0..ROWS.len())
            .filter(applies)
            .map(|row| (ROWS[row].path, row))
            .collect();
        resource.select_each(&paths, &mut |row, value| {
            self.take(value, ROWS[row].form, Some(row), depth)
        });

        // A primitive's extensions stand beside it.
        let libraries = resource
            .items("library")
            .into_iter()
            .zip(resource.items("_library"));
        let owned: HashSet<_> = libraries
            .filter(|(_, beside)| is_owned(&beside.members()))
            .filter_map(|(url, _)| Canonical::read(url))
            .collect();
        for link in self.links[first..]
            .iter_mut()
            .filter(|link| owned.contains(&link.target))
        {
            link.relation = Relation::Owned;
        }
    }

    fn take(&mut self, value: Raw<'a>, form: Form, row: Option<usize>, depth: usize) {
        let mut link = Link {
            row,
            ..Link::to(Canonical::default())
        };
        let mut version = None;
        let members = if matches!(form, Form::Plain | Form::Inline) {
            Members::default()
        } else {
            value.members()
        };
        let reference = match form {
            Form::Plain | Form::TypeCode => Some(value),
            Form::Attachment => members.get("url"),
            Form::Versioned(url_member, version_member) => {
                version = members.trimmed(version_member);
                members.get(url_member)
            }
            Form::Related => {
                link.relation = match members.trimmed("type").as_deref() {
                    Some("composed-of") if is_owned(&members) => Relation::Owned,
                    Some("composed-of") => Relation::Component,
                    Some("depends-on") | None => Relation::Dependency,
                    Some(_) => return,
                };
                link.role = role_of(&members);
                members
                    .get("resource")
                    .or_else(|| members.get("resourceReference"))
            }
            Form::Listed => {
                let is_example = ["exampleBoolean", "isExample"]
                    .iter()
                    .any(|key| members.flag(key) == Some(true));
                link.relation = Relation::Listed;
                link.role = (is_example || members.get("exampleCanonical").is_some())
                    .then_some(Role::Example);
                members.get("reference")
            }
            Form::Inline => {
                return self
                    .inner
                    .extend((depth < MAX_NESTING).then_some((value, depth + 1)));
            }
        };
        let Some(text) = reference.and_then(Raw::reference) else {
            return;
        };
        let text = shorten(text.trim(), MAX_REFERENCE_CHARS);
        if let Some(id) = text.strip_prefix('#') {
            return self
                .inner
                .extend(self.contained.remove(id).map(|inner| (inner, depth + 1)));
        }
        link.target = Canonical::parse(&text);
        link.target.version = link.target.version.or(version);
        if form == Form::TypeCode && !text.contains(':') {
            link.target.url.insert_str(0, CORE_DEFINITIONS);
        }
        let is_traced =
            !text.is_empty() && !NEVER_TRACED.iter().any(|start| text.starts_with(start));
        if let (Some(sites), Some(url)) = (
            &mut self.sites,
            reference.filter(|url| is_traced && url.0.starts_with('"')),
        ) {
            let version_member = if let Form::Versioned(_, name) = form {
                Some((name, members.get(name)))
            } else {
                None
            };
            sites.push(Site {
                link: link.clone(),
                url,
                version_member,
            });
        }
        self.links
            .extend((is_traced && self.seen.insert(link.clone())).then_some(link));
    }
}

fn is_owned(entry: &Members<'_>) -> bool {
    entry
        .extension("-isOwned")
        .is_some_and(|flag| flag.0 == "true")
}

fn role_of(entry: &Members<'_>) -> Option<Role> {
    let mut codes = Vec::new();
    entry.select("extension[url=-dependencyRole] valueCode", &mut |code| {
        codes.extend(code.text())
    });
    let has = |code: &str| codes.iter().any(|found| found == code);
    let roles = [
        ("key", Some(Role::Key)),
        ("default", None),
        ("test", Some(Role::Test)),
        ("example", Some(Role::Example)),
    ];
    roles.into_iter().find(|(code, _)| has(code))?.1
}
