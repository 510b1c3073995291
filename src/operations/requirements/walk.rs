//! Follows ELM from some of its definitions to all that they reach, each reference in the library that makes it.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use serde_json::{Value, json};

use super::libraries::Library;
use super::needs::Needs;
use crate::config::Limit;
use crate::error::{Context, Result};
use crate::fhir::elm::{Code, Definition, Elm, Name, Retrieve, Use};
use crate::fhir::{Canonical, Link};
use crate::operations::Finder;
use crate::operations::artifact::{Artifact, Key};
use crate::operations::finder::Found;
use crate::operations::trace::{Node, Reach};

/// A library is known by its number.
pub struct Walk<'w, 'f> {
    pub finder: &'w mut Finder<'f>,
    pub needs: Needs,
    reach: Reach,
    libraries: Vec<(Artifact, Arc<Library>)>,
    numbers: HashMap<Key, usize>,
    /// By a library and its local name for another.
    includes: HashMap<(usize, String), Option<usize>>,
    open: VecDeque<(usize, Use)>,
    seen: HashSet<(usize, Use)>,
    declared: HashSet<usize>,
}

impl<'w, 'f> Walk<'w, 'f> {
    pub fn new(
        finder: &'w mut Finder<'f>,
        mut needs: Needs,
        root: &Artifact,
        reach: Reach,
    ) -> Self {
        needs.leave_out(&root.reference());
        let (libraries, numbers, includes, open, seen, declared) = Default::default();
        Self {
            finder,
            needs,
            reach,
            libraries,
            numbers,
            includes,
            open,
            seen,
            declared,
        }
    }

    pub fn enter(&mut self, artifact: &Artifact) -> Result<usize> {
        if let Some(number) = self.numbers.get(&artifact.key()) {
            return Ok(*number);
        }
        let (service, number) = (self.finder.service, self.libraries.len());
        service
            .limits
            .check(Limit::BundleEntries, number as u64)
            .context(|| "with all the libraries that it needs")?;
        let library = service.libraries.get(artifact, &self.finder.resolver)?;
        if let Err(error) = &library.elm {
            self.finder.report.warn(format!(
                "the ELM of {artifact} cannot be read, so what it declares is used: {error}"
            ));
        }
        self.libraries.push((artifact.clone(), library));
        self.numbers.insert(artifact.key(), number);
        Ok(number)
    }

    /// Lists it among the needs, held or not.
    pub fn library_at(
        &mut self,
        reference: &Canonical,
        referrer: &Artifact,
    ) -> Result<Option<usize>> {
        self.need(Some("Library"), reference, referrer)?
            .map(|found| self.enter(&found))
            .transpose()
    }

    /// `None` if it has no ELM.
    pub fn expressions_of(&self, library: usize) -> Option<Vec<String>> {
        self.libraries[library]
            .1
            .logic()
            .map(|elm| elm.expressions.clone())
    }

    /// Takes a root, written as CQL writes a name. Says whether the library defines it.
    pub fn begin_at(&mut self, library: usize, written: &str) -> Result<bool> {
        let unquoted = |name: &str| name.trim().trim_matches('"').to_owned();
        let qualified = written.split_once('.').map(|(library, name)| Name {
            library: Some(unquoted(library)),
            name: unquoted(name),
        });
        for name in [Name::local(written), Name::local(&unquoted(written))]
            .into_iter()
            .chain(qualified)
        {
            let Some((number, home)) = self.home_of(library, &name)? else {
                continue;
            };
            let Some(definitions) = home.logic().and_then(|elm| elm.statements.get(&name.name))
            else {
                continue;
            };
            for definition in definitions {
                definition
                    .arity
                    .is_none()
                    .then(|| self.add_parameter(&home, &name.name, "out", definition));
                self.queue(
                    number,
                    Use::Statement(Name::local(&name.name), definition.arity),
                );
            }
            return Ok(true);
        }
        Ok(false)
    }

    pub fn finish(&mut self) -> Result<()> {
        while let Some((library, used)) = self.open.pop_front() {
            self.follow(library, &used)?;
        }
        Ok(())
    }

    /// Takes all that a library declares, and all that the libraries which it depends on declare.
    pub fn declare(&mut self, library: usize) -> Result<()> {
        let mut open = vec![library];
        while let Some(number) = open.pop() {
            if self.declared.insert(number) {
                let artifact = self.libraries[number].0.clone();
                let needed = self.take_declared(number, &artifact)?;
                for found in needed.iter().filter(|found| found.is("Library")) {
                    open.push(self.enter(found)?);
                }
            }
        }
        Ok(())
    }

    /// Takes what a library declares, as the whole answer for another artifact.
    pub fn list(&mut self, library: usize, on_behalf_of: &Artifact) -> Result<()> {
        self.take_declared(library, on_behalf_of).map(drop)
    }

    fn take_declared(&mut self, number: usize, referrer: &Artifact) -> Result<Vec<Artifact>> {
        let (artifact, library) = self.libraries[number].clone();
        library
            .parameters
            .iter()
            .for_each(|parameter| self.needs.add_parameter(parameter.clone()));
        library
            .requirements
            .iter()
            .for_each(|requirement| self.needs.add_requirement(requirement.clone()));
        library
            .direct_codes
            .iter()
            .for_each(|coding| self.needs.add_direct_code(coding.clone()));
        let is_listed = |link: &&Link| link.expected_type() != Some("StructureDefinition");
        let needed = artifact
            .outline
            .links
            .iter()
            .filter(is_listed)
            .map(|link| self.need(link.expected_type(), &link.target, referrer));
        needed.filter_map(Result::transpose).collect()
    }

    fn need(
        &mut self,
        resource_type: Option<&str>,
        reference: &Canonical,
        referrer: &Artifact,
    ) -> Result<Option<Artifact>> {
        if !self.reach.dependencies {
            return Ok(None);
        }
        match self
            .finder
            .find(resource_type, reference, Some(referrer))
            .context(|| referrer)?
        {
            Found::Held(found) => {
                self.needs.add_node(&Node::of(found.clone()));
                Ok(Some(found))
            }
            Found::Missing(reference) => {
                self.needs.add_missing(&reference, resource_type);
                self.finder
                    .report
                    .miss(&reference, || format!("by the logic of {referrer}"));
                self.finder.report_lacking_packages();
                Ok(None)
            }
        }
    }

    fn queue(&mut self, library: usize, used: Use) {
        self.open.extend(
            self.seen
                .insert((library, used.clone()))
                .then_some((library, used)),
        );
    }

    /// The library that defines a name. If that has no ELM, what it declares is taken in its place.
    fn home_of(&mut self, from: usize, name: &Name) -> Result<Option<(usize, Arc<Library>)>> {
        let number = match &name.library {
            None => Some(from),
            Some(local) => match self.includes.get(&(from, local.clone())) {
                Some(known) => *known,
                None => self.include(from, local)?,
            },
        };
        Ok(number.map(|number| (number, self.libraries[number].1.clone())))
    }

    fn include(&mut self, from: usize, local: &str) -> Result<Option<usize>> {
        let (referrer, library) = self.libraries[from].clone();
        let Some(path) = library.logic().and_then(|elm| elm.includes.get(local)) else {
            return Ok(None);
        };
        let url = match path.url.rsplit_once('/') {
            Some((namespace, name)) => {
                format!("{}/Library/{name}", namespace.trim_end_matches("/Library"))
            }
            // With no namespace, the Library's own list of dependencies may have the url.
            None => {
                let is_it =
                    |listed: &&Canonical| listed.apparent_name() == Some(("Library", &path.url));
                referrer
                    .outline
                    .dependencies()
                    .find(is_it)
                    .map_or(format!("Library/{}", path.url), |listed| listed.url.clone())
            }
        };
        let found = self.library_at(&Canonical::new(&url, path.version.as_deref()), &referrer)?;
        self.includes.insert((from, local.to_owned()), found);
        if let Some(number) = found.filter(|number| self.libraries[*number].1.logic().is_none()) {
            self.finder.report.warn(format!(
                "{} has no ELM, so all that it declares is listed",
                self.libraries[number].0
            ));
            self.declare(number)?;
        }
        Ok(found)
    }

    fn follow(&mut self, from: usize, used: &Use) -> Result<()> {
        let (name, arity) = match used {
            Use::Statement(name, arity) => (name, *arity),
            Use::Parameter(name) => (name, None),
            Use::ValueSet(name) => return self.terminology(from, name, "ValueSet").map(drop),
            Use::CodeSystem(name) => return self.terminology(from, name, "CodeSystem").map(drop),
            Use::Code(_) | Use::Literal(_) | Use::Concept(_) => {
                return self.codings(from, used).map(drop);
            }
        };
        let Some((number, home)) = self.home_of(from, name)? else {
            return Ok(());
        };
        let Some(elm) = home.logic() else {
            return Ok(());
        };
        let definitions = match used {
            Use::Parameter(_) => Vec::from_iter(elm.parameters.get(&name.name)),
            _ => elm
                .statements
                .get(&name.name)
                .into_iter()
                .flatten()
                .filter(|overload| overload.arity == arity)
                .collect(),
        };
        for definition in definitions {
            matches!(used, Use::Parameter(_))
                .then(|| self.add_parameter(&home, &name.name, "in", definition));
            definition
                .uses
                .iter()
                .for_each(|inner| self.queue(number, inner.clone()));
            definition
                .retrieves
                .iter()
                .try_for_each(|retrieve| self.retrieve(number, retrieve))?;
        }
        Ok(())
    }

    /// As the Library declares it, or else as far as the ELM tells.
    fn add_parameter(
        &mut self,
        library: &Library,
        name: &str,
        direction: &str,
        definition: &Definition,
    ) {
        let declared = library
            .parameters
            .iter()
            .find(|declared| declared["name"] == name && declared["use"] == direction);
        let max = if definition.is_list { "*" } else { "1" };
        let inferred = || json!({ "name": name, "use": direction, "min": 0, "max": max, "type": definition.fhir_type });
        self.needs
            .add_parameter(declared.cloned().unwrap_or_else(inferred));
    }

    /// Lists a value set or a code system, and gives it as the logic has it.
    fn terminology(
        &mut self,
        from: usize,
        name: &Name,
        resource_type: &str,
    ) -> Result<Option<Canonical>> {
        let Some((number, home)) = self.home_of(from, name)? else {
            return Ok(None);
        };
        let defined = |elm: &Elm| {
            if resource_type == "ValueSet" {
                &elm.value_sets
            } else {
                &elm.code_systems
            }
            .get(&name.name)
            .cloned()
        };
        let Some(reference) = home.logic().and_then(defined) else {
            return Ok(None);
        };
        self.need(
            Some(resource_type),
            &reference,
            &self.libraries[number].0.clone(),
        )?;
        Ok(Some(reference))
    }

    /// Lists the codes of a reference, and gives them.
    fn codings(&mut self, from: usize, used: &Use) -> Result<Vec<Value>> {
        let name = match used {
            Use::Literal(code) => return self.coding(from, code).map(|coding| vec![coding]),
            Use::Code(name) | Use::Concept(name) => name,
            _ => return Ok(Vec::new()),
        };
        let Some((number, home)) = self.home_of(from, name)? else {
            return Ok(Vec::new());
        };
        let Some(elm) = home.logic() else {
            return Ok(Vec::new());
        };
        if matches!(used, Use::Code(_)) {
            return elm
                .codes
                .get(&name.name)
                .into_iter()
                .map(|code| self.coding(number, code))
                .collect();
        }
        let codes = elm.concepts.get(&name.name).into_iter().flatten();
        Ok(codes
            .map(|code| self.codings(number, &Use::Code(code.clone())))
            .collect::<Result<Vec<_>>>()?
            .concat())
    }

    fn coding(&mut self, library: usize, code: &Code) -> Result<Value> {
        let system = code
            .system
            .as_ref()
            .map(|system| self.terminology(library, system, "CodeSystem"))
            .transpose()?
            .flatten();
        let (url, version) = system.map(|system| (system.url, system.version)).unzip();
        let members = [
            ("system", url),
            ("version", version.flatten()),
            ("code", Some(code.code.clone())),
            ("display", code.display.clone()),
        ];
        let coding: Value = members
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
            .collect();
        self.needs.add_direct_code(coding.clone());
        Ok(coding)
    }

    /// A filter is never narrower than the logic's. One on several value sets becomes a requirement for each.
    fn retrieve(&mut self, library: usize, retrieve: &Retrieve) -> Result<()> {
        let (mut shared, mut alternatives) = (Vec::new(), Vec::new());
        for (path, constants) in &retrieve.code_filters {
            match self.code_filters(library, path, constants)? {
                filters if filters.len() > 1 && alternatives.is_empty() => alternatives = filters,
                filters if filters.len() == 1 => shared.extend(filters),
                _ => {}
            }
        }
        let bound = |(path, parameter): &(String, Name)| {
            Some(json!({ "path": path, "valuePeriod": self.needs.period_of(&parameter.name)? }))
        };
        let dates: Vec<_> = retrieve.date_filters.iter().filter_map(bound).collect();
        for index in 0..alternatives.len().max(1) {
            let mut requirement = json!({ "type": retrieve.data_type });
            let codes = alternatives
                .get(index)
                .into_iter()
                .chain(&shared)
                .cloned()
                .collect();
            let lists = [
                (
                    "profile",
                    Vec::from_iter(retrieve.profile.as_deref().map(Value::from)),
                ),
                ("codeFilter", codes),
                ("dateFilter", dates.clone()),
            ];
            lists
                .into_iter()
                .filter(|(_, list)| !list.is_empty())
                .for_each(|(key, list)| requirement[key] = Value::Array(list));
            self.needs.add_requirement(requirement);
        }
        Ok(())
    }

    /// Any one of them will do. There are none if some constant is in a library that is not held.
    fn code_filters(
        &mut self,
        library: usize,
        path: &str,
        constants: &[Use],
    ) -> Result<Vec<Value>> {
        let (mut filters, mut codes) = (Vec::new(), Vec::new());
        for constant in constants {
            let known = filters.len() + codes.len();
            if let Use::ValueSet(name) = constant {
                let value_set = self.terminology(library, name, "ValueSet")?;
                filters.extend(
                    value_set.map(
                        |value_set| json!({ "path": path, "valueSet": value_set.to_string() }),
                    ),
                );
            }
            codes.extend(self.codings(library, constant)?);
            if filters.len() + codes.len() == known {
                return Ok(Vec::new());
            }
        }
        filters.extend((!codes.is_empty()).then(|| json!({ "path": path, "code": codes })));
        Ok(filters)
    }
}
