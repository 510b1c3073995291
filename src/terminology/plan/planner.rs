//! Turns a value set into a plan, by resolving its references through all its imports.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use super::missing::MissingContent;
use super::selection::SystemSelection;
use super::selector::{CodeSelector, SelectionPurpose};
use super::value_set_plan::{
    ImportResolution, ImportedValueSet, PlannedRule, RuleScope, ValueSetPlan,
};
use crate::error::Result;
use crate::fhir::Canonical;
use crate::repository::PackageContext;
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{ComposeRule, PublishedExpansion, ValueSet};
use crate::terminology::resources::{InlineResource, LoadedResource, ResourceHandle};

const MAX_IMPORT_DEPTH: usize = 50;

/// Plans one value set and those that it imports.
pub struct ValueSetPlanner<'a> {
    pub selector: CodeSelector<'a>,
    /// The value sets that are being planned, each imported by the one before it.
    import_chain: Vec<Arc<ValueSet>>,
    /// The finished plans, since a value set may be imported by many others. The key is the value
    /// set's address, which cannot be reused while its plan holds on to it.
    finished: HashMap<*const ValueSet, Rc<ValueSetPlan>>,
    /// The contained value sets that have been compiled.
    contained: HashMap<ContainedKey, Arc<ValueSet>>,
}

#[derive(PartialEq, Eq, Hash)]
struct ContainedKey {
    container: *const ValueSet,
    id: String,
}

/// What a value set's references are resolved in. A contained value set shares its container's.
struct ReferenceScope<'a> {
    /// The value set whose contained resources a `#id` refers to.
    container: &'a Arc<ValueSet>,
    package_context: &'a PackageContext,
}

impl<'a> ValueSetPlanner<'a> {
    pub fn new(context: &'a EvaluationContext<'a>, purpose: SelectionPurpose<'a>) -> Result<Self> {
        Ok(Self {
            selector: CodeSelector::new(context, purpose)?,
            import_chain: Vec::new(),
            finished: HashMap::new(),
            contained: HashMap::new(),
        })
    }

    /// Content that is missing is noted in the plan, and is not an error here.
    pub fn plan(&mut self, loaded: &LoadedResource<ValueSet>) -> Result<Rc<ValueSetPlan>> {
        let value_set = &loaded.compiled;
        let holder = match &loaded.handle {
            ResourceHandle::Stored(stored) => stored.hit.holder(),
            ResourceHandle::Inline(_) => None,
        };
        let stored = self.context().resources.stored;
        let package_context =
            stored.find_package_context(holder, value_set.claimed_package.as_ref())?;

        let scope = ReferenceScope {
            container: value_set,
            package_context: &package_context,
        };
        self.plan_in_scope(value_set, &scope)
    }

    fn context(&self) -> &'a EvaluationContext<'a> {
        self.selector.context
    }

    fn plan_in_scope(
        &mut self,
        value_set: &Arc<ValueSet>,
        scope: &ReferenceScope<'_>,
    ) -> Result<Rc<ValueSetPlan>> {
        if let Some(plan) = self.finished.get(&Arc::as_ptr(value_set)) {
            return Ok(plan.clone());
        }
        let context = self.context();
        self.check_import_chain(value_set)?;
        context.deadline().check()?;

        for reference in &value_set.supplements {
            let supplement = context
                .resources
                .require_supplement(reference, scope.package_context)?;
            self.selector.add_supplement(supplement);
        }

        self.import_chain.push(value_set.clone());
        let includes = self.plan_rules(&value_set.includes, scope)?;
        let excludes = self.plan_rules(&value_set.excludes, scope)?;
        self.import_chain.pop();

        let is_incomplete = includes.is_empty()
            || includes
                .iter()
                .chain(&excludes)
                .any(PlannedRule::is_incomplete);
        let mut plan = ValueSetPlan {
            value_set: value_set.clone(),
            excludes_inactive: value_set.excludes_inactive || context.is_set("activeOnly")?,
            version_sensitive_systems: self.version_sensitive(value_set, &includes, &excludes)?,
            missing_remainder: None,
            is_incomplete,
            includes,
            excludes,
        };
        if is_incomplete && let Some(expansion) = &value_set.published_expansion {
            self.use_published_expansion(&mut plan, expansion);
        } else if plan.includes.is_empty() {
            // A value set with no definition has unknown codes, which is not the same as none.
            let undefined = ImportResolution::Missing(missing_definition(value_set));
            plan.includes.push(PlannedRule {
                selection: None,
                imports: vec![undefined],
            });
        }

        let plan = Rc::new(plan);
        self.finished.insert(Arc::as_ptr(value_set), plan.clone());
        Ok(plan)
    }

    /// Fails if importing this value set would close a cycle, or go too deep.
    fn check_import_chain(&self, value_set: &Arc<ValueSet>) -> Result<()> {
        let chain = &self.import_chain;
        if let Some(start) = chain
            .iter()
            .position(|other| is_same_value_set(other, value_set))
        {
            let cycle = chain[start..].iter().chain([value_set]);
            let names: Vec<_> = cycle.map(|link| link.metadata.to_string()).collect();
            return Err(Issue::circular_import(names.join(" imports ")).into());
        }
        if chain.len() >= MAX_IMPORT_DEPTH {
            let reason = "value sets import each other deeper than the limit of 50";
            return Err(Issue::too_costly(reason).into());
        }
        Ok(())
    }

    /// Replaces the rules of an incomplete plan with the lists of the published expansion.
    fn use_published_expansion(&self, plan: &mut ValueSetPlan, expansion: &PublishedExpansion) {
        if expansion.is_partial {
            let first_missing = plan
                .rules(RuleScope::IncludesAndExcludes)
                .find_map(PlannedRule::missing)
                .cloned();
            let missing = first_missing.unwrap_or_else(|| missing_definition(&plan.value_set));
            plan.missing_remainder = Some(missing);
        }

        plan.includes.clear();
        for list in &expansion.lists {
            let selection = SystemSelection::from_published_list(list, &self.selector.supplements);
            plan.includes.push(PlannedRule {
                selection: Some(Rc::new(selection)),
                imports: Vec::new(),
            });
        }
        plan.excludes.clear();
        plan.version_sensitive_systems.clear();
        plan.is_incomplete = expansion.is_partial;
    }

    /// The urls of the systems in which a code counts as a different one in each version.
    ///
    /// By default they are those that are included in several versions. With `versionsMatch=false`
    /// an excluded version counts too, and with `versionsMatch=true` there are none.
    fn version_sensitive(
        &self,
        value_set: &ValueSet,
        includes: &[PlannedRule],
        excludes: &[PlannedRule],
    ) -> Result<HashSet<String>> {
        let in_value_set = value_set.own_manifest.parameters.flag("versionsMatch")?;
        let in_request = self.context().parameters.flag("versionsMatch")?;
        let counted_excludes = match in_value_set.or(in_request) {
            Some(true) => return Ok(HashSet::new()),
            Some(false) => excludes,
            None => &[],
        };

        let mut first_versions = HashMap::new();
        let mut urls = HashSet::new();
        for rule in includes.iter().chain(counted_excludes) {
            let selection = rule.selection.as_deref();
            let Some(code_system) = selection.and_then(SystemSelection::code_system) else {
                continue;
            };
            let Canonical { url, version } = &code_system.metadata.canonical;
            let first_version = *first_versions.entry(url).or_insert(version);
            if first_version != version {
                urls.insert(url.clone());
            }
        }
        Ok(urls)
    }

    fn plan_rules(
        &mut self,
        rules: &[ComposeRule],
        scope: &ReferenceScope<'_>,
    ) -> Result<Vec<PlannedRule>> {
        let mut planned = Vec::with_capacity(rules.len());
        for rule in rules {
            let selection = match &rule.codes {
                Some(codes) => Some(self.selector.select(codes, scope.package_context)?),
                None => None,
            };
            let mut imports = Vec::new();
            for reference in &rule.imports {
                imports.push(match reference.strip_prefix('#') {
                    Some(id) => self.import_contained(id, scope)?,
                    None => self.import_by_url(Canonical::parse(reference), scope)?,
                });
            }
            planned.push(PlannedRule { selection, imports });
        }
        Ok(planned)
    }

    fn import_contained(
        &mut self,
        id: &str,
        scope: &ReferenceScope<'_>,
    ) -> Result<ImportResolution> {
        let Some(json) = scope.container.contained.get(id) else {
            let issue = Issue::missing_value_set(format_args!("#{id}"));
            return Ok(ImportResolution::Missing(MissingContent::value_set(issue)));
        };

        let key = ContainedKey {
            container: Arc::as_ptr(scope.container),
            id: id.to_owned(),
        };
        let value_set = match self.contained.get(&key) {
            Some(compiled) => compiled.clone(),
            None => {
                let handle = ResourceHandle::Inline(InlineResource::new(json.clone()));
                let compiled = self.context().resources.load::<ValueSet>(handle)?.compiled;
                self.contained.insert(key, compiled.clone());
                compiled
            }
        };

        let plan = self.plan_in_scope(&value_set, scope)?;
        Ok(ImportResolution::Found(ImportedValueSet {
            plan,
            wanted: None,
        }))
    }

    fn import_by_url(
        &mut self,
        reference: Canonical,
        scope: &ReferenceScope<'_>,
    ) -> Result<ImportResolution> {
        let resources = &self.context().resources;
        let wanted = resources.apply_pins(&reference, scope.package_context);
        let version = wanted.version.as_deref();

        let Some(found) =
            resources.find_value_set(&reference.url, version, scope.package_context)?
        else {
            let name = Canonical {
                url: reference.url,
                version: wanted.version,
            };
            let missing = match wanted.pin {
                Some(_) => MissingContent::pinned_value_set(&name),
                None => MissingContent::value_set(Issue::missing_value_set(&name)),
            };
            return Ok(ImportResolution::Missing(missing));
        };

        let metadata = &found.compiled.metadata;
        if !wanted.allows(metadata.version()) {
            return Err(Issue::version_not_allowed(metadata, wanted.allowed.join(" or ")).into());
        }
        let plan = self.plan(&found)?;
        Ok(ImportResolution::Found(ImportedValueSet {
            plan,
            wanted: Some(wanted),
        }))
    }
}

/// Two copies with the same url and version are the same value set.
fn is_same_value_set(one: &Arc<ValueSet>, other: &Arc<ValueSet>) -> bool {
    Arc::ptr_eq(one, other)
        || (one.metadata.has_url() && one.metadata.canonical == other.metadata.canonical)
}

fn missing_definition(value_set: &ValueSet) -> Rc<MissingContent> {
    MissingContent::value_set(Issue::undefined_value_set(&value_set.metadata))
}
