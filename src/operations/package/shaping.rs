//! The copy of a resource that leaves in a package. What is stored never changes.

use bytes::Bytes;
use serde_json::{Value, json};

use super::expansions::{Expansions, Plan};
use crate::error::Result;
use crate::fhir::elm::media_type;
use crate::fhir::{CORE_DEFINITIONS, Edit, Json, Members, Raw};
use crate::operations::artifact::Artifact;
use crate::operations::report::attach;
use crate::operations::request::one_of;
use crate::operations::trace::Trace;
use crate::operations::{Finder, Request};
use crate::repository::Resolver;

const USAGE_WARNING: &str = "This value set contains an expansion, which holds for the versions that it names. \
    Expand the definition again where other versions are in use.";

/// What the target environment wants of each resource.
#[derive(Clone)]
pub struct Capabilities {
    pub computable: bool,
    pub executable: bool,
    pub publishable: bool,
    /// Its TerminologyCapabilities.
    pub terminology: Option<Json>,
}

pub struct Shaper {
    resolver: Resolver,
    capabilities: Capabilities,
    pub expansions: Expansions,
    /// An OperationOutcome for the root to contain.
    pub messages: Option<Value>,
}

impl Capabilities {
    pub fn read(request: &Request) -> Result<Self> {
        let choices = ["shareable", "computable", "executable", "publishable"];
        let asked = request
            .codes("capability")
            .map(|code| one_of("capability", code, &choices))
            .collect::<Result<Vec<_>>>()?;
        let [computable, executable, publishable] =
            ["computable", "executable", "publishable"].map(|code| asked.contains(&code));
        Ok(Self {
            computable,
            executable,
            publishable,
            terminology: request.parameters.json("terminologyCapabilities")?.cloned(),
        })
    }

    fn is_only_computable(&self) -> bool {
        self.computable && !self.executable
    }

    fn is_only_executable(&self) -> bool {
        self.executable && !self.computable
    }

    fn drops_narrative(&self) -> bool {
        (self.computable || self.executable) && !self.publishable
    }
}

impl Shaper {
    /// Expands the value sets among these nodes now, since a failure must be reported before anything is sent.
    pub fn new(
        finder: &mut Finder<'_>,
        capabilities: Capabilities,
        trace: &Trace,
        page: &[usize],
    ) -> Result<Self> {
        let expansions = Expansions::prepare(finder, &capabilities, trace, page)?;
        Ok(Self {
            resolver: finder.resolver.clone(),
            capabilities,
            expansions,
            messages: None,
        })
    }

    /// Of the node with this number, under another id if one is given.
    pub fn copy_of(&self, number: usize, artifact: &Artifact, id: Option<&str>) -> Result<Bytes> {
        let (text, license) = (
            artifact.text(&self.resolver)?,
            artifact.inherited_license(&self.resolver)?,
        );
        let (messages, plan) = (
            self.messages.as_ref().filter(|_| number == 0),
            self.expansions.plan_for(number)?,
        );
        let is_shaped =
            self.capabilities.computable || self.capabilities.executable || plan.is_some();
        if !is_shaped && license.is_none() && messages.is_none() && id.is_none() {
            return Ok(text.0);
        }
        let mut copy = Edit::of(text.raw().members());
        let has_grown = matches!(plan, Some(Plan::Expanded { new: Some(_), .. }))
            || messages.is_some()
            || id.is_some();
        let mut is_part = self.capabilities.drops_narrative() && drop_narrative(&mut copy);
        if artifact.is("Library") {
            is_part |= self.shape_library(&mut copy);
        } else if artifact.is("ValueSet") {
            is_part |= self.shape_value_set(&mut copy, plan);
        }
        id.into_iter()
            .for_each(|id| copy.set("id", Value::from(id)));
        messages
            .into_iter()
            .for_each(|messages| attach(&mut copy, "cqf-messages", &messages.to_string()));
        if is_part || has_grown {
            copy.mark_changed(is_part);
        }
        license
            .into_iter()
            .for_each(|license| license.stamp(&mut copy));
        Ok(copy.finish().into())
    }

    /// One form of the logic goes only if the other is there. Like the next, it says whether it took anything away.
    fn shape_library(&self, library: &mut Edit<'_>) -> bool {
        let is_elm =
            |attachment: &Members<'_>| media_type(attachment).starts_with("application/elm");
        let is_cql = |attachment: &Members<'_>| media_type(attachment).starts_with("text/cql");
        let has = |is_meant: &dyn Fn(&Members<'_>) -> bool| {
            library
                .get("content")
                .is_some_and(|content| content.items().iter().any(|item| is_meant(&item.members())))
        };
        match &self.capabilities {
            asked if asked.is_only_computable() && has(&is_cql) => {
                library.remove_items("content", is_elm)
            }
            asked if asked.is_only_executable() && has(&is_elm) => {
                library.remove_items("content", is_cql)
            }
            _ => false,
        }
    }

    fn shape_value_set(&self, value_set: &mut Edit<'_>, plan: Option<Plan>) -> bool {
        match plan {
            Some(Plan::Expanded { new, is_whole }) => {
                if let Some(expansion) = new {
                    let url = format!("{CORE_DEFINITIONS}valueset-warning");
                    let has_warning = value_set
                        .get("extension")
                        .is_some_and(|extensions| extensions.0.contains(&url));
                    (!has_warning).then(|| {
                        value_set.push(
                            "extension",
                            json!({ "url": url, "valueMarkdown": USAGE_WARNING }),
                        )
                    });
                    value_set.set("expansion", expansion);
                }
                self.capabilities.is_only_executable() && is_whole && value_set.remove("compose")
            }
            None if !self.capabilities.is_only_computable() => false,
            None | Some(Plan::Definition) => {
                has_definition(value_set) && value_set.remove("expansion")
            }
        }
    }
}

fn has_definition(value_set: &Edit<'_>) -> bool {
    let in_extension = |all: Raw<'_>| {
        ["/valueset-rules-text\"", "/valueset-expression\""]
            .iter()
            .any(|end| all.0.contains(end))
    };
    value_set.get("compose").is_some() || value_set.get("extension").is_some_and(in_extension)
}

/// Also from contained resources, where a Measure keeps the text of its logic.
fn drop_narrative(resource: &mut Edit<'_>) -> bool {
    let drop_own = |resource: &mut Edit<'_>| {
        let is_logic = |extension: &Members<'_>| {
            extension
                .text("url")
                .is_some_and(|url| url.ends_with("-logicDefinition"))
        };
        resource.remove("text") | resource.remove_items("extension", is_logic)
    };
    let mut contained: Vec<_> = resource
        .get("contained")
        .map(Raw::items)
        .unwrap_or_default()
        .into_iter()
        .map(|inner| Edit::of(inner.members()))
        .collect();
    let is_inner_changed = contained
        .iter_mut()
        .map(drop_own)
        .filter(|is_changed| *is_changed)
        .count()
        > 0;
    if is_inner_changed {
        resource.set(
            "contained",
            format!(
                "[{}]",
                Vec::from_iter(contained.iter().map(Edit::finish)).join(",")
            ),
        );
    }
    drop_own(resource) || is_inner_changed
}
