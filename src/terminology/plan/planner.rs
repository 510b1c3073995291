//! Resolves a value set's references, through all its imports.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use super::{Gap, Import, Plan, Rule, Selection};
use crate::error::Result;
use crate::fhir::Canonical;
use crate::repository::PackageContext;
use crate::terminology::issues::Issue;
use crate::terminology::library::{Loaded, Origin};
use crate::terminology::model::{CodeSystem, Coding, RuleDefinition, Shipped, ValueSet};
use crate::terminology::request::Context;
use crate::terminology::supplied::Given;

const MAX_IMPORT_DEPTH: usize = 50;

/// It decides what an upstream server is asked, and which version an open reference takes.
#[derive(Clone, Copy)]
pub enum Purpose<'a> {
    Listing,
    Judging(&'a Coding),
}

pub struct Planner<'a> {
    pub(super) context: &'a Context<'a>,
    pub(super) purpose: Purpose<'a>,
    pub supplements: Vec<Arc<CodeSystem>>,
    /// The value sets that are being planned, the outermost first.
    open: Vec<Arc<ValueSet>>,
    /// By address, which each plan keeps from being used again. A value set may be imported by many others.
    done: HashMap<*const ValueSet, Rc<Plan>>,
    contained: HashMap<(*const ValueSet, String), Arc<ValueSet>>,
}

/// What a value set's references are resolved within.
struct Setting {
    container: Arc<ValueSet>,
    around: Arc<PackageContext>,
}

impl<'a> Planner<'a> {
    pub fn new(context: &'a Context<'a>, purpose: Purpose<'a>) -> Result<Self> {
        let supplements = context.supplements()?;
        Ok(Self {
            context,
            purpose,
            supplements,
            open: Vec::new(),
            done: HashMap::new(),
            contained: HashMap::new(),
        })
    }

    pub fn plan(&mut self, loaded: &Loaded<ValueSet>) -> Result<Rc<Plan>> {
        let holder = if let Origin::Stored(stored) = &loaded.origin {
            stored.hit.holder()
        } else {
            None
        };
        let around = self
            .context
            .library
            .resolver
            .package_context(holder, loaded.content.package.as_ref())?;
        self.plan_within(
            &loaded.content,
            &Setting {
                container: loaded.content.clone(),
                around,
            },
        )
    }

    fn plan_within(&mut self, value_set: &Arc<ValueSet>, setting: &Setting) -> Result<Rc<Plan>> {
        if let Some(plan) = self.done.get(&Arc::as_ptr(value_set)) {
            return Ok(plan.clone());
        }
        self.check_nesting(value_set)?;
        for reference in &value_set.supplements {
            let supplement = self
                .context
                .library
                .supplement(reference, &setting.around)?;
            if self
                .supplements
                .iter()
                .all(|other| other.about.canonical != supplement.about.canonical)
            {
                self.supplements.push(supplement);
            }
        }
        self.open.push(value_set.clone());
        let mut rules = |rules: &[RuleDefinition]| {
            rules
                .iter()
                .map(|rule| self.rule(rule, setting))
                .collect::<Result<Vec<_>>>()
        };
        let (includes, excludes) = (rules(&value_set.includes)?, rules(&value_set.excludes)?);
        self.open.pop();

        let undefined = || {
            Gap::of_value_set(
                Issue::undefined_value_set(&value_set.about),
                Issue::undefined_value_set(&value_set.about),
            )
        };
        let mut plan = Plan {
            value_set: value_set.clone(),
            drops_inactive: value_set.drops_inactive || self.context.flag("activeOnly")?,
            kept_apart: self.kept_apart(value_set, &includes, &excludes)?,
            open_end: None,
            is_wanting: includes.is_empty()
                || includes.iter().chain(&excludes).any(Rule::is_wanting),
            includes,
            excludes,
        };
        match &value_set.shipped {
            Some(shipped) if plan.is_wanting => {
                let gap = plan.rules(true).find_map(Rule::gap).cloned();
                plan.open_end = shipped.is_partial.then(|| gap.unwrap_or_else(undefined));
                self.use_shipped(&mut plan, shipped);
            }
            _ if plan.includes.is_empty() => plan.includes.push(Rule {
                selection: None,
                imports: vec![Err(undefined())],
            }),
            _ => {}
        }
        Ok(self
            .done
            .entry(Arc::as_ptr(value_set))
            .or_insert(Rc::new(plan))
            .clone())
    }

    fn check_nesting(&self, value_set: &Arc<ValueSet>) -> Result<()> {
        let is_same = |open: &Arc<ValueSet>| {
            Arc::ptr_eq(open, value_set)
                || (!open.about.canonical.url.is_empty()
                    && open.about.canonical == value_set.about.canonical)
        };
        if let Some(start) = self.open.iter().position(is_same) {
            let chain = self.open[start..]
                .iter()
                .chain([value_set])
                .map(|link| link.about.to_string());
            return Err(Issue::circular_import(Vec::from_iter(chain).join(" imports ")).into());
        }
        match self.open.len() < MAX_IMPORT_DEPTH {
            true => self.context.library.deadline.check(),
            false => Err(Issue::too_costly(
                "value sets import each other deeper than the limit of 50",
            )
            .into()),
        }
    }

    fn use_shipped(&self, plan: &mut Plan, shipped: &Shipped) {
        let rule = |list: &Arc<_>| Rule {
            selection: Some(Rc::new(Selection::shipped(list, &self.supplements))),
            imports: Vec::new(),
        };
        (plan.includes, plan.excludes) = (shipped.lists.iter().map(rule).collect(), Vec::new());
        (plan.is_wanting, plan.kept_apart) = (shipped.is_partial, HashSet::new());
    }

    /// Unless `versionsMatch` says, the versions of a system are kept apart if more than one is included.
    fn kept_apart(
        &self,
        value_set: &ValueSet,
        includes: &[Rule],
        excludes: &[Rule],
    ) -> Result<HashSet<String>> {
        let stated = value_set
            .own
            .parameters
            .flag("versionsMatch")?
            .or(self.context.parameters.flag("versionsMatch")?);
        let counted = match stated {
            Some(true) => return Ok(HashSet::new()),
            Some(false) => excludes,
            None => &[],
        };
        let mut first_versions = HashMap::new();
        let held = includes
            .iter()
            .chain(counted)
            .filter_map(|rule| Some(&rule.selection.as_ref()?.held()?.about.canonical));
        let others = held.filter(|system| {
            *first_versions.entry(&system.url).or_insert(&system.version) != &system.version
        });
        Ok(others.map(|system| system.url.clone()).collect())
    }

    fn rule(&mut self, rule: &RuleDefinition, setting: &Setting) -> Result<Rule> {
        let selection = rule
            .codes
            .as_ref()
            .map(|codes| self.select(codes, &setting.around))
            .transpose()?;
        let imports = rule
            .imports
            .iter()
            .map(|url| self.import(url, setting))
            .collect::<Result<_>>()?;
        Ok(Rule { selection, imports })
    }

    fn import(&mut self, url: &str, setting: &Setting) -> Result<Result<Import, Rc<Gap>>> {
        let library = &self.context.library;
        let missing = |name: &dyn std::fmt::Display| {
            Gap::of_value_set(
                Issue::missing_value_set(name),
                Issue::missing_value_set(name),
            )
        };
        if let Some(id) = url.strip_prefix('#') {
            let Some(json) = setting.container.contained.get(id) else {
                return Ok(Err(missing(&url)));
            };
            let key = (Arc::as_ptr(&setting.container), id.to_owned());
            let inner = match self.contained.get(&key) {
                Some(inner) => inner.clone(),
                None => {
                    library
                        .load::<ValueSet>(Origin::Given(Given::new(json.clone())))?
                        .content
                }
            };
            self.contained.insert(key, inner.clone());
            return Ok(Ok(Import {
                plan: self.plan_within(&inner, setting)?,
                wanted: None,
            }));
        }
        let reference = Canonical::parse(url);
        let wanted = library.resolver.wanted(&reference, &setting.around);
        let Some(found) =
            library.value_set(&reference.url, wanted.version.as_deref(), &setting.around)?
        else {
            let name = Canonical {
                version: wanted.version,
                ..reference
            };
            let by_pin = || {
                Gap::of_value_set(
                    Issue::missing_value_set(&name),
                    Issue::missing_pinned_value_set(&name),
                )
            };
            return Ok(Err(if wanted.pin.is_some() {
                by_pin()
            } else {
                missing(&name)
            }));
        };
        if !wanted.allows(found.content.about.version()) {
            return Err(Issue::version_not_allowed(
                &found.content.about,
                wanted.allowed.join(" or "),
            )
            .into());
        }
        Ok(Ok(Import {
            plan: self.plan(&found)?,
            wanted: Some(wanted),
        }))
    }
}

impl Rule {
    fn gap(&self) -> Option<&Rc<Gap>> {
        let of_imports = || self.imports.iter().find_map(|import| import.as_ref().err());
        self.selection
            .as_ref()
            .and_then(|selection| selection.gap.as_ref())
            .or_else(of_imports)
    }

    fn is_wanting(&self) -> bool {
        self.gap().is_some()
            || self
                .selection
                .as_ref()
                .is_some_and(|selection| selection.is_open_ended())
            || self
                .imports
                .iter()
                .flatten()
                .any(|import| import.plan.is_wanting)
    }
}
