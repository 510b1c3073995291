//! `$data-requirements`. Logic is walked from its roots. An artifact without any needs all that it links to.

mod libraries;
mod needs;
mod walk;

use std::collections::HashSet;

use bytes::Bytes;
pub use libraries::Libraries;
use needs::Needs;
use serde_json::{Value, json};
use walk::Walk;

use super::artifact::Artifact;
use super::filter::Filter;
use super::trace::{Reach, Trace};
use super::{Finder, Request, target};
use crate::error::{Error, Result};
use crate::fhir::{Canonical, Members, Purpose, Raw, Relation};
use crate::text::quote;

const CRITERIA: [(&str, usize); 4] = [
    ("group population criteria", 0),
    ("group stratifier criteria", 0),
    ("group stratifier component criteria", 0),
    ("supplementalData criteria", 0),
];
/// Where an artifact other than a Library states requirements of its own.
const STATED: [(&str, usize); 3] = [
    ("action+ input", 0),
    ("action+ input requirement", 0),
    ("action+ trigger data", 0),
];

struct Analysis<'w, 'f> {
    walk: Walk<'w, 'f>,
    reach: Reach,
    /// The only roots, if there are any.
    expressions: Vec<&'w str>,
    /// Those of them that some library defines.
    defined: HashSet<&'w str>,
    /// Whether any part of the answer is what was declared, and not what was reached.
    is_approximate: bool,
}

pub fn library_of_type(code: &str, name: &str, status: &str) -> Value {
    let coding =
        json!({ "system": "http://terminology.hl7.org/CodeSystem/library-type", "code": code });
    json!({ "resourceType": "Library", "name": name, "status": status, "type": { "coding": [coding] } })
}

pub fn run(finder: &mut Finder<'_>, request: &Request) -> Result<Bytes> {
    let (needs, reach) = (
        Needs::new(request, Filter::read(request)?)?,
        Reach::read(request)?,
    );
    let root = target::find(finder, request)?;
    let (walk, expressions) = (
        Walk::new(finder, needs, &root, reach),
        request.parameters.texts("expression").collect(),
    );
    let mut analysis = Analysis {
        walk,
        reach,
        expressions,
        defined: HashSet::new(),
        is_approximate: false,
    };
    if !analysis.take_logic(&root)? {
        analysis.take_closure(&root)?;
    }
    let Analysis {
        mut walk,
        expressions,
        defined,
        is_approximate,
        ..
    } = analysis;
    walk.finish()?;
    match expressions.iter().find(|name| !defined.contains(*name)) {
        Some(unknown) if !is_approximate => {
            return Err(Error::invalid(format!(
                "the logic of {root} defines no {}; check the parameter expression",
                quote(unknown)
            )));
        }
        _ if is_approximate && !expressions.is_empty() => {
            walk.finder.report.warn(
                "the answer was not narrowed to the expressions, since there is no ELM to analyse"
                    .to_owned(),
            );
        }
        _ => {}
    }
    Ok(walk
        .needs
        .into_library(&mut walk.finder.report, walk.finder.resolver.release))
}

impl Analysis<'_, '_> {
    /// Says whether the artifact's logic gives the whole answer.
    fn take_logic(&mut self, artifact: &Artifact) -> Result<bool> {
        let has_parts = self.reach.components
            && artifact
                .outline
                .links
                .iter()
                .any(|link| link.relation != Relation::Dependency);
        match artifact.outline.purpose {
            _ if has_parts => Ok(false),
            Purpose::Logic => self.take_library(artifact),
            _ if artifact.is("Measure") => self.take_measure(artifact),
            _ => Ok(false),
        }
    }

    fn take_closure(&mut self, root: &Artifact) -> Result<()> {
        let trace = Trace::of(self.walk.finder, root, self.reach)?;
        let is_logic = |artifact: &Artifact| artifact.outline.purpose == Purpose::Logic;
        // A library that only other logic uses is needed only as far as that reaches into it.
        let users = trace
            .nodes
            .iter()
            .filter(|node| !is_logic(&node.artifact) && !node.artifact.is("Measure"));
        let entries: HashSet<_> = users
            .flat_map(|node| &node.edges)
            .map(|(to, _)| *to)
            .chain([0])
            .collect();
        for (number, node) in trace.nodes.iter().enumerate() {
            let artifact = &node.artifact;
            self.walk.needs.add_node(node);
            if artifact.is("Measure") {
                self.take_measure(artifact)?;
            } else if artifact.is("Library") && entries.contains(&number) {
                self.take_library(artifact)?;
            } else if artifact.is("PlanDefinition") {
                let text = artifact.text(&self.walk.finder.resolver)?;
                text.raw()
                    .members()
                    .select_each(&STATED, &mut |_, stated| self.walk.needs.add_stated(stated));
            }
        }
        for missing in &trace.missing {
            self.walk
                .needs
                .add_missing(&missing.reference, missing.reason.link.expected_type());
        }
        Ok(())
    }

    /// Says whether it has ELM.
    fn take_library(&mut self, library: &Artifact) -> Result<bool> {
        let number = self.walk.enter(library)?;
        let Some(all) = self.walk.expressions_of(number) else {
            self.is_approximate |= library.outline.purpose == Purpose::Logic;
            return self.walk.declare(number).map(|()| false);
        };
        if self.expressions.is_empty() {
            all.iter()
                .try_for_each(|name| self.walk.begin_at(number, name).map(drop))?;
        }
        self.begin_at_expressions(number).map(|()| true)
    }

    fn begin_at_expressions(&mut self, library: usize) -> Result<()> {
        for name in self.expressions.clone() {
            self.defined
                .extend(self.walk.begin_at(library, name)?.then_some(name));
        }
        Ok(())
    }

    /// Says whether its libraries have ELM, or its publisher has stored an answer.
    fn take_measure(&mut self, measure: &Artifact) -> Result<bool> {
        let text = measure.text(&self.walk.finder.resolver)?;
        let (members, mut references, mut criteria) =
            (text.raw().members(), Vec::new(), Vec::new());
        members.select_each(
            &[("library", 0), ("group library", 0)],
            &mut |_, library| references.extend(Canonical::read(library)),
        );
        members.select_each(&CRITERIA, &mut |_, criterion| {
            criteria.extend(Criterion::read(criterion))
        });
        let own = references.len();
        references.extend(
            criteria
                .iter()
                .filter_map(|criterion| criterion.library.clone()),
        );
        let libraries = references
            .iter()
            .map(|reference| self.walk.library_at(reference, measure))
            .collect::<Result<Vec<_>>>()?;

        if libraries.is_empty()
            || libraries.iter().any(|library| {
                library
                    .and_then(|number| self.walk.expressions_of(number))
                    .is_none()
            })
        {
            self.is_approximate = true;
            if self.take_stored_answer(measure, &members)? {
                return Ok(true);
            }
            return libraries
                .into_iter()
                .flatten()
                .try_for_each(|number| self.walk.declare(number))
                .map(|()| false);
        }
        let libraries: Vec<_> = libraries.into_iter().flatten().collect();
        let mut named = libraries[own..].chunks(1);
        for Criterion { name, library } in criteria.iter().filter(|_| self.expressions.is_empty()) {
            let mut is_defined = false;
            for &number in library
                .as_ref()
                .and_then(|_| named.next())
                .unwrap_or(&libraries[..own])
            {
                is_defined = is_defined || self.walk.begin_at(number, name)?;
            }
            if !is_defined {
                self.walk.finder.report.warn(format!(
                    "{measure} names the expression {}, which its library lacks",
                    quote(name)
                ));
            }
        }
        libraries
            .into_iter()
            .try_for_each(|number| self.begin_at_expressions(number))
            .map(|()| true)
    }

    /// The effective data requirements that the publisher computed. Older Measures contain them with no pointer.
    fn take_stored_answer(&mut self, measure: &Artifact, members: &Members<'_>) -> Result<bool> {
        let pointer = members
            .extension("-effectiveDataRequirements")
            .and_then(Raw::reference);
        if let Some(elsewhere) = pointer
            .as_deref()
            .filter(|pointer| !pointer.starts_with('#'))
        {
            let found = self
                .walk
                .library_at(&Canonical::parse(elsewhere), measure)?;
            return found.map_or(Ok(false), |number| {
                self.walk.list(number, measure).map(|()| true)
            });
        }
        let is_it = |inner: &Raw<'_>| match &pointer {
            Some(pointer) => inner.members().text("id").as_deref() == pointer.strip_prefix('#'),
            None => inner
                .members()
                .first_text("type coding[code=module-definition] code")
                .is_some(),
        };
        let Some(inner) = members.items("contained").into_iter().find(is_it) else {
            return Ok(false);
        };
        let Ok(answer) = Artifact::given(crate::fhir::Json(inner.0.to_owned().into()), None) else {
            return Ok(false);
        };
        let number = self.walk.enter(&answer)?;
        self.walk.list(number, measure).map(|()| true)
    }
}

/// An expression of a Measure.
struct Criterion {
    name: String,
    /// `None` for the Measure's own.
    library: Option<Canonical>,
}

impl Criterion {
    /// `None` for one in another language than CQL. STU3 has only the name.
    fn read(criteria: Raw<'_>) -> Option<Self> {
        let expression = criteria.members();
        let is_cql = expression
            .text("language")
            .is_none_or(|language| language.trim().starts_with("text/cql"));
        let name = criteria
            .text()
            .or_else(|| expression.text("expression"))
            .filter(|_| is_cql)?;
        Some(Self {
            name: name.trim().to_owned(),
            library: expression.get("reference").and_then(Canonical::read),
        })
    }
}
