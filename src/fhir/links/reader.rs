//! Reads a resource's links by the table, each once and in the order in which the text has them.

use std::collections::{HashMap, HashSet, VecDeque};

use super::link::{DependencyRole, Link, LinkRelation};
use super::table::{LINK_PATHS, ReferenceForm};
use crate::fhir::canonical::Canonical;
use crate::fhir::raw::{RawJson, RawObject};
use crate::fhir::select::TaggedPath;
use crate::fhir::urls::CORE_DEFINITIONS;
use crate::text::shorten;

/// References are cut to this length. A longer one could not match any stored url and version.
const MAX_REFERENCE_CHARS: usize = 4100;

/// How deep resources that are written inline within resources are followed.
const MAX_INLINE_DEPTH: usize = 32;

/// References that begin with one of these are not links.
const NEVER_TRACED: [&str; 4] = [
    // FHIRPath's own types have no definitions.
    "http://hl7.org/fhirpath/",
    // A data url holds its content already.
    "data:",
    // CRMI says to ignore these two extensions.
    "http://hl7.org/fhir/StructureDefinition/elementdefinition-type-must-support",
    "http://hl7.org/fhir/StructureDefinition/codesystem-properties-mode",
];

/// The links of a resource, followed by those of the resources inside it that it refers to.
pub fn links_of(resource: &RawObject<'_>) -> Vec<Link> {
    let mut reader = LinkReader::default();
    reader.read_with_inner_resources(resource);
    reader.links
}

/// The links at a path that is not in the table.
pub fn links_at(resource: &RawObject<'_>, path: &str) -> Vec<Link> {
    let mut reader = LinkReader::default();
    resource.select(path, &mut |value| {
        let form = if value.members().has("resource") {
            ReferenceForm::Related
        } else {
            ReferenceForm::Plain
        };
        reader.read_value(value, form, None);
    });
    reader.links
}

/// The link that one value outside the table's paths makes, if it makes one.
pub(super) fn link_in(value: RawJson<'_>, form: ReferenceForm) -> Option<Link> {
    let mut reader = LinkReader::default();
    reader.read_value(value, form, None);
    reader.links.pop()
}

/// Every place where a resource has a link as a bare string, with repeats.
///
/// A Reference or an Expression is left out, since it has no room for a version.
pub(super) fn occurrences_in<'a>(resource: &RawObject<'a>) -> Vec<LinkOccurrence<'a>> {
    let mut reader = LinkReader {
        occurrences: Some(Vec::new()),
        ..LinkReader::default()
    };
    reader.read_with_inner_resources(resource);
    reader.occurrences.unwrap_or_default()
}

/// One place in a resource's text where a link is written.
pub(super) struct LinkOccurrence<'a> {
    pub link: Link,
    /// The JSON string that holds the link's url.
    pub url: RawJson<'a>,
    pub version_member: Option<VersionMember<'a>>,
}

/// The member beside a url that is meant for its version, such as `version` beside `system`.
#[derive(Clone, Copy)]
pub(super) struct VersionMember<'a> {
    pub key: &'static str,
    /// `None` if the resource does not have the member.
    pub value: Option<RawJson<'a>>,
}

/// Collects the links of one resource and of the resources inside it.
#[derive(Default)]
struct LinkReader<'a> {
    links: Vec<Link>,
    /// The links that have been found so far, to leave out repeats.
    seen: HashSet<Link>,
    /// Where each link is written. `None` if the caller has no use for that.
    occurrences: Option<Vec<LinkOccurrence<'a>>>,
    /// The contained resources that nothing has referred to yet, by id.
    unreached_contained: HashMap<String, RawJson<'a>>,
    /// The contained and inline resources that have been reached, and are still to be read.
    queue: VecDeque<InnerResource<'a>>,
    /// The depth of the resource that is being read. The outermost one has depth 0.
    depth: usize,
}

/// A resource that is contained in another, or written inline in it.
struct InnerResource<'a> {
    json: RawJson<'a>,
    depth: usize,
}

impl<'a> LinkReader<'a> {
    /// Reads a resource and then, breadth first, the resources inside it that it leads to.
    fn read_with_inner_resources(&mut self, resource: &RawObject<'a>) {
        for contained in resource.items("contained") {
            if let Some(id) = contained.members().trimmed("id") {
                self.unreached_contained.insert(id, contained);
            }
        }

        self.read_resource(resource);
        while let Some(inner) = self.queue.pop_front() {
            self.depth = inner.depth;
            self.read_resource(&inner.json.members());
        }
    }

    /// Reads the values at all the paths that the table has for a resource's type.
    fn read_resource(&mut self, resource: &RawObject<'a>) {
        let resource_type = resource.text("resourceType").unwrap_or_default();
        let paths: Vec<_> = LINK_PATHS
            .iter()
            .enumerate()
            .filter(|(_, row)| row.applies_to(&resource_type))
            .map(|(index, row)| TaggedPath {
                path: row.path,
                tag: index,
            })
            .collect();

        let first_new_link = self.links.len();
        resource.select_tagged(&paths, &mut |row, value| {
            self.read_value(value, LINK_PATHS[row].form, Some(row));
        });

        let owned = owned_libraries(resource);
        for link in &mut self.links[first_new_link..] {
            if owned.contains(&link.target) {
                link.relation = LinkRelation::Owned;
            }
        }
    }

    /// Reads one value, which gives a link, a resource to read later, or nothing.
    fn read_value(&mut self, value: RawJson<'a>, form: ReferenceForm, row: Option<usize>) {
        if form == ReferenceForm::Inline {
            if self.depth < MAX_INLINE_DEPTH {
                self.enqueue(value);
            }
            return;
        }

        let Some(written) = WrittenReference::within(value, form) else {
            return;
        };
        let Some(text) = written.reference.reference() else {
            return;
        };
        let text = shorten(text.trim(), MAX_REFERENCE_CHARS);

        if let Some(id) = text.strip_prefix('#') {
            if let Some(contained) = self.unreached_contained.remove(id) {
                self.enqueue(contained);
            }
            return;
        }
        if text.is_empty() || NEVER_TRACED.iter().any(|prefix| text.starts_with(prefix)) {
            return;
        }

        let mut target = Canonical::parse(&text);
        if target.version.is_none() {
            target.version = written.separate_version();
        }
        if form == ReferenceForm::TypeCode && !text.contains(':') {
            target.url.insert_str(0, CORE_DEFINITIONS);
        }
        let link = Link {
            target,
            relation: written.relation,
            role: written.role,
            row,
        };
        self.add(link, &written);
    }

    fn add(&mut self, link: Link, written: &WrittenReference<'a>) {
        if let Some(occurrences) = &mut self.occurrences
            && written.reference.is_string()
        {
            occurrences.push(LinkOccurrence {
                link: link.clone(),
                url: written.reference,
                version_member: written.version_member,
            });
        }
        if self.seen.insert(link.clone()) {
            self.links.push(link);
        }
    }

    fn enqueue(&mut self, json: RawJson<'a>) {
        self.queue.push_back(InnerResource {
            json,
            depth: self.depth + 1,
        });
    }
}

/// A reference as it is written, and what the object around it says about it.
struct WrittenReference<'a> {
    /// A canonical, a Reference, a CodeableReference or an Expression.
    reference: RawJson<'a>,
    relation: LinkRelation,
    role: Option<DependencyRole>,
    version_member: Option<VersionMember<'a>>,
}

impl<'a> WrittenReference<'a> {
    /// Finds the reference in a value of the given form. `None` if it has none that is traced.
    fn within(value: RawJson<'a>, form: ReferenceForm) -> Option<Self> {
        match form {
            ReferenceForm::Plain | ReferenceForm::TypeCode => Some(Self::dependency(value)),
            ReferenceForm::Attachment => value.members().get("url").map(Self::dependency),
            ReferenceForm::Versioned {
                url_key,
                version_key,
            } => {
                let object = value.members();
                let member = VersionMember {
                    key: version_key,
                    value: object.get(version_key),
                };
                Some(Self {
                    version_member: Some(member),
                    ..Self::dependency(object.get(url_key)?)
                })
            }
            ReferenceForm::Related => Self::in_related_artifact(&value.members()),
            ReferenceForm::Listed => Self::in_guide_entry(&value.members()),
            ReferenceForm::Inline => None,
        }
    }

    fn dependency(reference: RawJson<'a>) -> Self {
        Self {
            reference,
            relation: LinkRelation::Dependency,
            role: None,
            version_member: None,
        }
    }

    fn in_related_artifact(related: &RawObject<'a>) -> Option<Self> {
        let relation = match related.trimmed("type").as_deref() {
            Some("composed-of") if is_owned(related) => LinkRelation::Owned,
            Some("composed-of") => LinkRelation::Component,
            Some("depends-on") | None => LinkRelation::Dependency,
            Some(_) => return None,
        };
        Some(Self {
            reference: related
                .get("resource")
                .or_else(|| related.get("resourceReference"))?,
            relation,
            role: dependency_role(related),
            version_member: None,
        })
    }

    fn in_guide_entry(entry: &RawObject<'a>) -> Option<Self> {
        let is_example = entry.flag("exampleBoolean") == Some(true)
            || entry.flag("isExample") == Some(true)
            || entry.has("exampleCanonical");
        Some(Self {
            reference: entry.get("reference")?,
            relation: LinkRelation::Listed,
            role: is_example.then_some(DependencyRole::Example),
            version_member: None,
        })
    }

    /// The version that is written in a member of its own.
    fn separate_version(&self) -> Option<String> {
        self.version_member?.value?.trimmed()
    }
}

/// The items of a resource's `library` that are marked as owned.
fn owned_libraries(resource: &RawObject<'_>) -> HashSet<Canonical> {
    // JSON has the extensions of a list of primitives in a parallel list, under `_library`.
    let urls = resource.items("library");
    let extensions = resource.items("_library");

    let mut owned = HashSet::new();
    for (url, extensions) in urls.into_iter().zip(extensions) {
        if is_owned(&extensions.members()) {
            owned.extend(Canonical::read(url));
        }
    }
    owned
}

fn is_owned(element: &RawObject<'_>) -> bool {
    element.extension("-isOwned").is_some_and(RawJson::is_true)
}

/// The role of a RelatedArtifact. If it has several, the most essential one counts.
fn dependency_role(related: &RawObject<'_>) -> Option<DependencyRole> {
    let mut codes = Vec::new();
    related.select("extension[url=-dependencyRole] valueCode", &mut |code| {
        codes.extend(code.text());
    });
    let has_role = |role: &str| codes.iter().any(|code| code == role);

    if has_role("key") {
        Some(DependencyRole::Key)
    } else if has_role("default") {
        None
    } else if has_role("test") {
        Some(DependencyRole::Test)
    } else if has_role("example") {
        Some(DependencyRole::Example)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn links(resource: &Value) -> Vec<Link> {
        links_of(&RawJson(&resource.to_string()).members())
    }

    fn targets(resource: &Value) -> Vec<String> {
        links(resource)
            .iter()
            .map(|link| link.target.to_string())
            .collect()
    }

    #[test]
    fn links_come_in_the_order_of_the_text_and_each_once() {
        let plan = json!({
            "resourceType": "PlanDefinition",
            "action": [{ "action": [{ "definitionCanonical": "urn:deep" }] }],
            "library": ["urn:b", "urn:a|1", "urn:b"],
        });
        assert_eq!(targets(&plan), ["urn:deep", "urn:b", "urn:a|1"]);
    }

    #[test]
    fn a_path_counts_only_for_its_own_type() {
        let of_type = |name| json!({ "resourceType": name, "baseDefinition": "urn:base" });
        assert_eq!(targets(&of_type("StructureDefinition")), ["urn:base"]);
        assert!(targets(&of_type("Library")).is_empty());
    }

    #[test]
    fn only_dependencies_and_components_are_links_among_related_artifacts() {
        let owned = json!([{ "url": "x/artifact-isOwned", "valueBoolean": true }]);
        let library = json!({ "relatedArtifact": [
            { "type": "depends-on", "resource": "urn:a" },
            { "type": "composed-of", "resource": "urn:b" },
            { "type": "composed-of", "resource": "urn:c", "extension": owned },
            { "type": "successor", "resource": "urn:d" },
        ] });
        let relations: Vec<_> = links(&library).iter().map(|link| link.relation).collect();
        assert_eq!(
            relations,
            [
                LinkRelation::Dependency,
                LinkRelation::Component,
                LinkRelation::Owned
            ]
        );
    }

    #[test]
    fn a_library_is_owned_if_the_extension_at_its_index_says_so() {
        let owned = json!([{ "url": "x/artifact-isOwned", "valueBoolean": true }]);
        let measure = json!({
            "library": ["urn:a", "urn:b"],
            "_library": [null, { "extension": owned }],
        });
        let relations: Vec<_> = links(&measure).iter().map(|link| link.relation).collect();
        assert_eq!(relations, [LinkRelation::Dependency, LinkRelation::Owned]);
    }

    #[test]
    fn the_most_essential_of_several_roles_counts() {
        let role = |codes: [&str; 2]| {
            let roles = codes.map(|code| json!({ "url": "x-dependencyRole", "valueCode": code }));
            let related = json!({ "resource": "urn:a", "extension": roles });
            links(&json!({ "relatedArtifact": [related] }))[0].role
        };
        assert_eq!(role(["default", "key"]), Some(DependencyRole::Key));
        assert_eq!(role(["test", "default"]), None);
        assert_eq!(role(["example", "test"]), Some(DependencyRole::Test));
    }

    #[test]
    fn a_version_in_the_url_wins_over_one_beside_it() {
        let value_set = json!({ "resourceType": "ValueSet", "compose": { "include": [
            { "system": "urn:a", "version": "1" },
            { "system": "urn:b|2", "version": "3" },
        ] } });
        assert_eq!(targets(&value_set), ["urn:a|1", "urn:b|2"]);

        let link = &links(&value_set)[0];
        assert!(link.has_version_element());
        assert_eq!(link.expected_type(), Some("CodeSystem"));
        assert_eq!(link.location(), "compose.include.system");
    }

    #[test]
    fn a_type_code_names_a_core_definition_unless_it_is_a_url() {
        let types = [
            "Quantity",
            "urn:logical",
            "http://hl7.org/fhirpath/System.String",
        ]
        .map(|code| json!({ "code": code }));
        let profile = json!({
            "resourceType": "StructureDefinition",
            "differential": { "element": [{ "type": types }] },
        });
        assert_eq!(
            targets(&profile),
            [&format!("{CORE_DEFINITIONS}Quantity"), "urn:logical"]
        );
    }

    #[test]
    fn a_contained_resource_counts_only_if_it_is_reached_and_a_cycle_ends() {
        let measure = json!({
            "contained": [
                { "id": "a", "library": ["#b", "urn:in-a"] },
                { "id": "b", "library": ["#a", "urn:in-b"] },
                { "id": "unused", "library": ["urn:unused"] },
            ],
            "library": ["#a", "#missing", "urn:outer"],
        });
        assert_eq!(targets(&measure), ["urn:outer", "urn:in-a", "urn:in-b"]);
    }

    #[test]
    fn inline_resources_are_followed_down_to_the_limit() {
        let nested = |depth| {
            let mut resource = json!({ "library": "urn:deep" });
            for _ in 0..depth {
                let parameter = json!({ "resource": resource });
                resource = json!({ "resourceType": "Parameters", "parameter": parameter });
            }
            resource
        };
        assert_eq!(targets(&nested(MAX_INLINE_DEPTH)), ["urn:deep"]);
        assert!(targets(&nested(MAX_INLINE_DEPTH + 1)).is_empty());
    }

    #[test]
    fn a_guide_lists_its_resources_and_marks_the_examples() {
        let guide = json!({ "resourceType": "ImplementationGuide", "definition": { "resource": [
            { "reference": { "reference": "Library/a" }, "exampleBoolean": false },
            { "reference": { "reference": "Patient/b" }, "exampleCanonical": "urn:profile" },
            { "reference": { "reference": "Patient/c" }, "isExample": true },
        ] } });
        let links = links(&guide);
        assert!(
            links
                .iter()
                .all(|link| link.relation == LinkRelation::Listed)
        );

        let roles: Vec<_> = links.iter().map(|link| link.role).collect();
        assert_eq!(
            roles,
            [
                None,
                Some(DependencyRole::Example),
                Some(DependencyRole::Example)
            ]
        );
    }

    #[test]
    fn a_path_outside_the_table_may_hold_references_or_related_artifacts() {
        let text =
            r#"{"a": [{"reference": "urn:a"}, {"type": "depends-on", "resource": "urn:b"}]}"#;
        let expected = ["urn:a", "urn:b"].map(|url| Link::to(Canonical::parse(url)));
        assert_eq!(links_at(&RawJson(text).members(), "a"), expected);
    }
}
