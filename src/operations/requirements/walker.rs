//! Follows ELM from some of its definitions to all that they use, across included libraries.
//!
//! Every name is resolved in the library that uses it. Where a library has no ELM, what its
//! resource declares is taken instead.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use serde_json::json;

use super::collected::CollectedRequirements;
use crate::config::Limit;
use crate::error::{ErrorContext, Result};
use crate::fhir::Canonical;
use crate::fhir::elm::{ElmDefinition, ElmName, ElmReference};
use crate::operations::artifact::{Artifact, ArtifactKey};
use crate::operations::finder::{ArtifactFinder, ArtifactLookup};
use crate::operations::library_cache::ParsedLibrary;
use crate::operations::trace::{TraceNode, TraceScope};

/// The index of a library among those that a walker has loaded.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LibraryId(usize);

/// Walks ELM breadth first, and adds what it meets to the collected requirements.
pub struct ElmWalker<'w, 'f> {
    pub finder: &'w mut ArtifactFinder<'f>,
    pub collected: &'w mut CollectedRequirements,
    scope: TraceScope,
    libraries: Vec<LoadedLibrary>,
    library_ids: HashMap<ArtifactKey, LibraryId>,
    /// What each include resolved to, which is `None` if it could not be resolved.
    includes: HashMap<IncludeAlias, Option<LibraryId>>,
    queue: VecDeque<QueuedUse>,
    ever_queued: HashSet<QueuedUse>,
    /// The libraries whose declarations have been added in place of their logic.
    declared: HashSet<LibraryId>,
}

struct LoadedLibrary {
    artifact: Artifact,
    parsed: Arc<ParsedLibrary>,
}

/// The local name by which one library calls another that it includes.
#[derive(PartialEq, Eq, Hash)]
struct IncludeAlias {
    library: LibraryId,
    alias: String,
}

/// A reference that the logic of a library makes.
#[derive(Clone, PartialEq, Eq, Hash)]
struct QueuedUse {
    library: LibraryId,
    used: ElmReference,
}

impl<'w, 'f> ElmWalker<'w, 'f> {
    pub fn new(
        finder: &'w mut ArtifactFinder<'f>,
        collected: &'w mut CollectedRequirements,
        scope: TraceScope,
    ) -> Self {
        Self {
            finder,
            collected,
            scope,
            libraries: Vec::new(),
            library_ids: HashMap::new(),
            includes: HashMap::new(),
            queue: VecDeque::new(),
            ever_queued: HashSet::new(),
            declared: HashSet::new(),
        }
    }

    pub fn library(&self, id: LibraryId) -> Arc<ParsedLibrary> {
        self.libraries[id.0].parsed.clone()
    }

    pub fn artifact(&self, id: LibraryId) -> Artifact {
        self.libraries[id.0].artifact.clone()
    }

    /// Parses a Library, unless it has been loaded before.
    pub fn load(&mut self, artifact: &Artifact) -> Result<LibraryId> {
        let key = artifact.key();
        if let Some(&id) = self.library_ids.get(&key) {
            return Ok(id);
        }

        let services = self.finder.services;
        services
            .limits
            .check(Limit::BundleEntries, self.libraries.len() as u64)
            .context(|| "with all the libraries that it needs")?;
        let parsed = services.libraries.get(&self.finder.resolver, artifact)?;
        if let Err(error) = &parsed.elm {
            self.finder.report.warn(format!(
                "the ELM of {artifact} cannot be read, so what it declares is used: {error}"
            ));
        }

        let id = LibraryId(self.libraries.len());
        self.libraries.push(LoadedLibrary {
            artifact: artifact.clone(),
            parsed,
        });
        self.library_ids.insert(key, id);
        Ok(id)
    }

    /// Lists a Library as a dependency, and loads it if it can be resolved.
    pub fn load_dependency(
        &mut self,
        reference: &Canonical,
        referrer: &Artifact,
    ) -> Result<Option<LibraryId>> {
        match self.add_dependency(Some("Library"), reference, referrer)? {
            Some(library) => self.load(&library).map(Some),
            None => Ok(None),
        }
    }

    /// Resolves a reference, and lists it as a dependency whether it is found or not.
    pub fn add_dependency(
        &mut self,
        resource_type: Option<&str>,
        reference: &Canonical,
        referrer: &Artifact,
    ) -> Result<Option<Artifact>> {
        if !self.scope.dependencies {
            return Ok(None);
        }
        let lookup = self.finder.find(resource_type, reference, Some(referrer));
        match lookup.context(|| referrer)? {
            ArtifactLookup::Found(artifact) => {
                self.collected
                    .add_artifact(&TraceNode::new(artifact.clone()));
                Ok(Some(artifact))
            }
            ArtifactLookup::Missing(reference) => {
                self.collected.add_missing(&reference, resource_type);
                let needed_by = || format!("by the logic of {referrer}");
                self.finder.report.add_unresolved(&reference, needed_by);
                self.finder.warn_of_unavailable_packages();
                Ok(None)
            }
        }
    }

    /// Adds what a Library resource declares, and returns its dependencies that were found. Its
    /// references are resolved as if `referrer` had them.
    pub fn add_declarations(
        &mut self,
        id: LibraryId,
        referrer: &Artifact,
    ) -> Result<Vec<Artifact>> {
        let library = self.library(id);
        for parameter in &library.parameters {
            self.collected.add_parameter(parameter.clone());
        }
        for requirement in &library.data_requirements {
            self.collected.add_data_requirement(requirement.clone());
        }
        for coding in &library.direct_codes {
            self.collected.add_direct_code(coding.clone());
        }

        let mut dependencies = Vec::new();
        for link in &self.artifact(id).outline.links {
            let resource_type = link.expected_type();
            if resource_type != Some("StructureDefinition")
                && let Some(found) = self.add_dependency(resource_type, &link.target, referrer)?
            {
                dependencies.push(found);
            }
        }
        Ok(dependencies)
    }

    /// Adds what a Library declares, and what all the Libraries that it depends on declare.
    pub fn add_declarations_transitively(&mut self, first: LibraryId) -> Result<()> {
        let mut stack = vec![first];
        while let Some(id) = stack.pop() {
            if !self.declared.insert(id) {
                continue;
            }
            for dependency in self.add_declarations(id, &self.artifact(id))? {
                if dependency.is("Library") {
                    stack.push(self.load(&dependency)?);
                }
            }
        }
        Ok(())
    }

    /// Queues an expression or function as a starting point. Returns whether it is defined.
    ///
    /// `written` is a name as CQL writes it: perhaps quoted, and perhaps qualified by an include.
    pub fn start_at(&mut self, library: LibraryId, written: &str) -> Result<bool> {
        for name in readings_of(written) {
            let Some(id) = self.defining_library(library, &name)? else {
                continue;
            };
            let defining = self.library(id);
            let statements = defining.logic().map(|elm| &elm.statements);
            let Some(overloads) = statements.and_then(|all| all.get(&name.name)) else {
                continue;
            };

            for definition in overloads {
                let is_function = definition.arity.is_some();
                if !is_function {
                    self.add_parameter(&defining, &name.name, "out", definition);
                }
                self.enqueue(
                    id,
                    ElmReference::Statement(ElmName::local(&name.name), definition.arity),
                );
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn enqueue(&mut self, library: LibraryId, used: ElmReference) {
        let queued = QueuedUse { library, used };
        if self.ever_queued.insert(queued.clone()) {
            self.queue.push_back(queued);
        }
    }

    /// Follows all that is queued, and all that this leads to.
    pub fn follow_queued(&mut self) -> Result<()> {
        while let Some(QueuedUse { library, used }) = self.queue.pop_front() {
            match &used {
                ElmReference::Statement(name, arity) => {
                    self.follow_statement(library, name, *arity)?;
                }
                ElmReference::Parameter(name) => self.follow_parameter(library, name)?,
                ElmReference::ValueSet(name) => {
                    self.add_value_set(library, name)?;
                }
                ElmReference::CodeSystem(name) => {
                    self.add_code_system(library, name)?;
                }
                ElmReference::Code(_) | ElmReference::Literal(_) | ElmReference::Concept(_) => {
                    self.add_codes(library, &used)?;
                }
            }
        }
        Ok(())
    }

    /// Follows an expression, or every overload of a function that has this many arguments.
    fn follow_statement(
        &mut self,
        from: LibraryId,
        name: &ElmName,
        arity: Option<usize>,
    ) -> Result<()> {
        let Some(id) = self.defining_library(from, name)? else {
            return Ok(());
        };
        let library = self.library(id);
        let Some(overloads) = library
            .logic()
            .and_then(|elm| elm.statements.get(&name.name))
        else {
            return Ok(());
        };
        for definition in overloads {
            if definition.arity == arity {
                self.follow_definition(id, definition)?;
            }
        }
        Ok(())
    }

    fn follow_parameter(&mut self, from: LibraryId, name: &ElmName) -> Result<()> {
        let Some(id) = self.defining_library(from, name)? else {
            return Ok(());
        };
        let library = self.library(id);
        let Some(definition) = library
            .logic()
            .and_then(|elm| elm.parameters.get(&name.name))
        else {
            return Ok(());
        };
        self.add_parameter(&library, &name.name, "in", definition);
        self.follow_definition(id, definition)
    }

    fn follow_definition(&mut self, library: LibraryId, definition: &ElmDefinition) -> Result<()> {
        for used in &definition.references {
            self.enqueue(library, used.clone());
        }
        for retrieve in &definition.retrieves {
            self.add_retrieve(library, retrieve)?;
        }
        Ok(())
    }

    /// Adds a parameter as the Library resource declares it, or else as the ELM describes it.
    /// `parameter_use` is `in` or `out`.
    fn add_parameter(
        &mut self,
        library: &ParsedLibrary,
        name: &str,
        parameter_use: &str,
        definition: &ElmDefinition,
    ) {
        let mut declarations = library.parameters.iter();
        let declared = declarations.find(|one| one["name"] == name && one["use"] == parameter_use);
        let parameter = match declared {
            Some(declared) => declared.clone(),
            None => json!({
                "name": name,
                "use": parameter_use,
                "min": 0,
                "max": if definition.is_list { "*" } else { "1" },
                "type": definition.fhir_type,
            }),
        };
        self.collected.add_parameter(parameter);
    }

    /// The library in which to look for a name that the library `from` uses. It is `None` if the
    /// name is qualified by an include that cannot be resolved.
    pub fn defining_library(
        &mut self,
        from: LibraryId,
        name: &ElmName,
    ) -> Result<Option<LibraryId>> {
        let Some(alias) = &name.library else {
            return Ok(Some(from));
        };
        let key = IncludeAlias {
            library: from,
            alias: alias.clone(),
        };
        if let Some(&included) = self.includes.get(&key) {
            return Ok(included);
        }

        let includer = self.artifact(from);
        let library = self.library(from);
        let Some(include) = library.logic().and_then(|elm| elm.includes.get(alias)) else {
            return Ok(None);
        };
        let url = url_of_include(&includer, &include.url);
        let reference = Canonical::new(&url, include.version.as_deref());
        let included = self.load_dependency(&reference, &includer)?;
        self.includes.insert(key, included);

        if let Some(id) = included
            && self.library(id).logic().is_none()
        {
            let artifact = self.artifact(id);
            let warning = format!("{artifact} has no ELM, so all that it declares is listed");
            self.finder.report.warn(warning);
            self.add_declarations_transitively(id)?;
        }
        Ok(included)
    }
}

/// What a written name may mean, in the order to try: itself, itself without its quotes, and a name
/// in an included library.
fn readings_of(written: &str) -> Vec<ElmName> {
    let unquote = |name: &str| name.trim().trim_matches('"').to_owned();
    let mut readings = vec![ElmName::local(written), ElmName::local(&unquote(written))];
    if let Some((alias, name)) = written.split_once('.') {
        readings.push(ElmName {
            library: Some(unquote(alias)),
            name: unquote(name),
        });
    }
    readings
}

/// The url of the Library that an ELM include means by `namespace/Name`, or by `Name` alone.
fn url_of_include(includer: &Artifact, path: &str) -> String {
    if let Some((namespace, name)) = path.rsplit_once('/') {
        return format!("{}/Library/{name}", namespace.trim_end_matches("/Library"));
    }
    // With no namespace, the includer's own list of dependencies may have the url.
    for dependency in includer.outline.dependencies() {
        if dependency.apparent_type_and_name() == Some(("Library", path)) {
            return dependency.url.clone();
        }
    }
    format!("Library/{path}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::json_text;

    #[test]
    fn a_name_with_a_dot_is_tried_as_it_is_before_it_is_taken_as_qualified() {
        let readings = readings_of(r#"Common."In Hospice""#);
        assert_eq!(readings[0].library, None);
        assert_eq!(readings[2].library.as_deref(), Some("Common"));
        assert_eq!(readings[2].name, "In Hospice");
    }

    #[test]
    fn an_include_gets_its_url_from_its_namespace_or_from_the_declared_dependencies() {
        let resource = json!({
            "resourceType": "Library",
            "relatedArtifact": [
                { "type": "depends-on", "resource": "http://b.org/Library/Listed" },
            ],
        });
        let includer = Artifact::inline(json_text(&resource), None).unwrap();

        for (path, url) in [
            ("http://a.org/Common", "http://a.org/Library/Common"),
            ("http://a.org/Library/Common", "http://a.org/Library/Common"),
            ("Listed", "http://b.org/Library/Listed"),
            ("Unlisted", "Library/Unlisted"),
        ] {
            assert_eq!(url_of_include(&includer, path), url);
        }
    }
}
