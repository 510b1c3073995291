//! All that there is to say of one coding.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::display;
use crate::error::Result;
use crate::fhir::{Canonical, Coverage, VersionKey, version_matches};
use crate::terminology::issues::{Issue, Severity};
use crate::terminology::library::{Loaded, Source};
use crate::terminology::model::{About, CodeSystem, Coding, Concept, Languages, ValueSet};
use crate::terminology::naming;
use crate::terminology::plan::{Gap, Member, Plan, Planner, Purpose, Selection};
use crate::terminology::request::Context;

pub enum Yardstick {
    ValueSet(Loaded<ValueSet>),
    /// The one that the request names, if any, and the very resource, if it is called on one.
    CodeSystem(Option<Canonical>, Option<Arc<CodeSystem>>),
}

/// Where a coding stands in the request.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Place {
    /// In the parameters `code`, `system` and `display`.
    #[default]
    Plain,
    Coding,
    InConcept(usize),
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Standing {
    In,
    #[default]
    Out,
    CannotTell,
}

#[derive(Default)]
pub struct Judgement {
    pub coding: Coding,
    pub standing: Standing,
    pub issues: Vec<Issue>,
    pub version: Option<String>,
    pub display: Option<String>,
    /// Where the code was given in another case.
    pub proper_code: Option<String>,
    pub is_inactive: bool,
    pub status: Option<&'static str>,
    /// What could not be checked, and whether the result hangs on it.
    pub unknown: Option<Rc<Gap>>,
    pub is_caused_by_unknown: bool,
    place: Place,
}

pub struct Judge<'a> {
    context: &'a Context<'a>,
    yardstick: &'a Yardstick,
    languages: &'a Languages,
    is_lenient: bool,
    asks_only_membership: bool,
    allows_abstract: bool,
}

impl Place {
    pub fn whole(self) -> String {
        match self {
            Self::Plain => "code".to_owned(),
            Self::Coding => "Coding".to_owned(),
            Self::InConcept(at) => format!("CodeableConcept.coding[{at}]"),
        }
    }

    fn of(self, member: &str) -> String {
        if self == Self::Plain {
            member.to_owned()
        } else {
            format!("{}.{member}", self.whole())
        }
    }
}

impl Judgement {
    fn note(&mut self, member: &str, issue: Issue) {
        self.issues.push(issue.at(self.place.of(member)));
    }

    fn note_gap(&mut self, gap: &Rc<Gap>, is_cause: bool) {
        match gap.system {
            Some(_) => self.note("system", gap.in_validation.clone()),
            None => self.issues.push(gap.in_validation.clone()),
        }
        (self.unknown, self.is_caused_by_unknown) = (Some(gap.clone()), is_cause);
    }

    fn note_caution(&mut self, kind: &str, used: &About, user: &About) {
        self.issues.extend(
            used.caution(user)
                .map(|status| Issue::caution(status, format_args!("{kind} {used}"))),
        );
    }
}

impl<'a> Judge<'a> {
    pub fn new(
        context: &'a Context<'a>,
        yardstick: &'a Yardstick,
        languages: &'a Languages,
    ) -> Result<Self> {
        let has_mode = |wanted| {
            ["mode", "valueSetMode"]
                .iter()
                .any(|name| context.parameters.texts(name).any(|mode| mode == wanted))
        };
        Ok(Self {
            context,
            yardstick,
            languages,
            is_lenient: context.flag("lenient-display-validation")?
                || has_mode("lenient-display-validation"),
            asks_only_membership: context.flag("valueset-membership-only")?
                || has_mode("CHECK_MEMBERSHIP_ONLY"),
            allows_abstract: context.parameters.flag("abstract")?.unwrap_or(true),
        })
    }

    pub fn may_infer(context: &Context<'_>) -> Result<bool> {
        Ok(context.flag("inferSystem")? || context.flag("implySystem")?)
    }

    pub fn judge(&self, coding: Coding, place: Place) -> Result<Judgement> {
        let mut judgement = Judgement {
            coding,
            place,
            ..Judgement::default()
        };
        match self.yardstick {
            Yardstick::CodeSystem(named, own) => {
                self.against_code_system(&mut judgement, named.as_ref(), own.as_ref())?
            }
            Yardstick::ValueSet(value_set) => {
                if judgement.coding.system.is_none() {
                    self.infer_system(&mut judgement, value_set)?;
                }
                if judgement.coding.system.is_some() {
                    self.against_value_set(&mut judgement, value_set)?;
                }
                if judgement.standing == Standing::Out {
                    let (code, name) = (&judgement.coding, &value_set.content.about);
                    let is_one_of_several = matches!(place, Place::InConcept(_));
                    let issue = if is_one_of_several {
                        Issue::this_one_not_in_value_set(code, name)
                    } else {
                        Issue::not_in_value_set(code, name)
                    };
                    judgement.issues.insert(0, issue.at(place.of("code")));
                }
            }
        }
        Ok(judgement)
    }

    fn against_code_system(
        &self,
        judgement: &mut Judgement,
        named: Option<&Canonical>,
        own: Option<&Arc<CodeSystem>>,
    ) -> Result<()> {
        let coding = &mut judgement.coding;
        match (named, &coding.system) {
            (None, None) => {
                judgement
                    .issues
                    .push(Issue::no_system().at(judgement.place.whole()));
                return Ok(());
            }
            (Some(named), Some(system)) if named.url != *system => {
                let is_alone = !matches!(judgement.place, Place::InConcept(_));
                is_alone.then(|| judgement.note("system", Issue::none_in_code_system(named)));
                return Ok(());
            }
            (Some(named), _) => {
                coding.system = Some(named.url.clone());
                coding.version = coding.version.take().or_else(|| named.version.clone());
            }
            (None, Some(_)) => {}
        }
        let coding = coding.clone();
        let planner = Planner::new(self.context, Purpose::Judging(&coding))?;
        let selection = planner.select_all(
            &Canonical::new(coding.system(), coding.version.as_deref()),
            own,
        )?;
        if let Some(gap) = &selection.gap {
            judgement.standing = Standing::CannotTell;
            return self.explain_unknown(judgement, gap, true);
        }
        let member = selection.take(&coding.code, self.context.library.deadline)?;
        let is_unwanted =
            member.as_ref().is_some_and(Member::is_inactive) && self.context.flag("activeOnly")?;
        is_unwanted.then(|| judgement.note("code", Issue::not_active(&coding)));
        judgement.standing = if member.is_some() {
            Standing::In
        } else {
            Standing::Out
        };
        selection
            .check_version()
            .err()
            .into_iter()
            .for_each(|issue| judgement.note("version", issue));
        self.describe(
            judgement,
            &member.unwrap_or_else(|| selection.describe(&coding.code)),
            &About::default(),
        );
        Ok(())
    }

    fn infer_system(&self, judgement: &mut Judgement, value_set: &Loaded<ValueSet>) -> Result<()> {
        let coding = judgement.coding.clone();
        let plan = Planner::new(self.context, Purpose::Judging(&coding))?.plan(value_set)?;
        if !Self::may_infer(self.context)? {
            judgement
                .issues
                .push(Issue::no_system().at(judgement.place.whole()));
            return Ok(());
        }
        let (mut having, mut doubt) = (
            Vec::new(),
            plan.verdict("", &coding.code, self.context.library.deadline)?
                .gap,
        );
        for system in plan
            .selections(false)
            .iter()
            .map(|selection| selection.url())
            .collect::<BTreeSet<_>>()
        {
            let guess = Coding {
                system: Some(system.to_owned()),
                ..coding.clone()
            };
            let plan = Planner::new(self.context, Purpose::Judging(&guess))?.plan(value_set)?;
            let verdict = plan.verdict(system, &coding.code, self.context.library.deadline)?;
            // A fragment would take any code.
            let is_certain = verdict
                .members
                .iter()
                .any(|member| member.listing().is_some() || !member.is_unchecked());
            having.extend((is_certain || verdict.was_inactive).then_some(system));
            let in_fragment = || {
                Gap::in_system(
                    &Canonical::new(system, None),
                    "is held here only as a fragment",
                )
            };
            doubt = doubt
                .or(verdict.gap)
                .or_else(|| (!is_certain && !verdict.members.is_empty()).then(in_fragment));
        }
        let name = &value_set.content.about;
        match (&having[..], doubt) {
            ([only], _) => judgement.coding.system = Some((*only).to_owned()),
            ([], Some(gap)) => {
                judgement.standing = Standing::CannotTell;
                judgement.note_gap(&gap, true);
            }
            ([], None) => judgement.note("code", Issue::no_system_has_it(&coding.code, name)),
            (several, _) => judgement.note(
                "code",
                Issue::several_systems_have_it(&coding.code, name, several.join(" and ")),
            ),
        }
        Ok(())
    }

    fn against_value_set(
        &self,
        judgement: &mut Judgement,
        value_set: &Loaded<ValueSet>,
    ) -> Result<()> {
        let (coding, root) = (judgement.coding.clone(), &value_set.content.about);
        let mut planner = Planner::new(self.context, Purpose::Judging(&coding))?;
        let plan = planner.plan(value_set)?;
        let mut verdict =
            plan.verdict(coding.system(), &coding.code, self.context.library.deadline)?;
        let mut selections = plan.selections(false);
        selections.retain(|selection| selection.url() == coding.system());
        // If the value set draws on the code's own version, no other can speak for it.
        let is_own_version = |selection: &Selection| {
            selection.held().is_some()
                && coding
                    .version
                    .as_deref()
                    .is_some_and(|given| selection.version() == Some(given))
        };
        if selections.iter().any(|selection| is_own_version(selection)) {
            selections.retain(|selection| is_own_version(selection));
            verdict
                .members
                .retain(|member| is_own_version(&member.selection) || member.is_unchecked());
        }
        let merit = |member: &Member| {
            let is_display_right = display::check(member, &coding, self.languages)
                .is_none_or(|issue| issue.severity != Severity::Error);
            (
                !member.is_unchecked(),
                is_display_right,
                member.selection.version().map(VersionKey::guess),
            )
        };
        let found = if verdict.members.len() > 1 {
            verdict.members.into_iter().max_by_key(merit)
        } else {
            verdict.members.pop()
        };
        let gap = verdict.gap.filter(|_| found.is_none());
        judgement.standing = match (&found, &gap) {
            (Some(_), _) => Standing::In,
            (_, Some(_)) => Standing::CannotTell,
            _ => Standing::Out,
        };
        note_cautions(judgement, &plan);
        if verdict.was_inactive && judgement.standing == Standing::Out {
            judgement.note("code", Issue::not_active(&coding));
        }

        let unselected = || {
            selections
                .iter()
                .map(|selection| selection.describe(&coding.code))
                .max_by_key(merit)
        };
        let Some(member) = found.or_else(unselected) else {
            let Some(gap) = gap else {
                return self.describe_outsider(judgement, &planner, root);
            };
            judgement.note_gap(&gap, true);
            return Ok(());
        };
        self.check_versions(judgement, &member.selection)?;
        match gap {
            Some(gap) => judgement.note_gap(&gap, true),
            None => self.describe(judgement, &member, root),
        }
        Ok(())
    }

    /// For a code of a system that the value set does not use.
    fn describe_outsider(
        &self,
        judgement: &mut Judgement,
        planner: &Planner<'_>,
        user: &About,
    ) -> Result<()> {
        if self.asks_only_membership {
            return Ok(());
        }
        let selection = planner.select_all(
            &Canonical::new(
                judgement.coding.system(),
                judgement.coding.version.as_deref(),
            ),
            None,
        )?;
        if let Some(gap) = &selection.gap {
            return self.explain_unknown(judgement, gap, false);
        }
        let member = selection.describe(&judgement.coding.code);
        self.describe(judgement, &member, user);
        Ok(())
    }

    fn explain_unknown(
        &self,
        judgement: &mut Judgement,
        gap: &Rc<Gap>,
        is_cause: bool,
    ) -> Result<()> {
        let (library, around, system) = (
            &self.context.library,
            &self.context.around,
            judgement.coding.system().to_owned(),
        );
        let copies = library.origins::<CodeSystem>(&system, None, around)?;
        if copies
            .first()
            .is_some_and(|copy| copy.head().coverage == Coverage::Supplement)
        {
            judgement.note("system", Issue::supplement_as_system(&system));
        } else if copies.is_empty()
            && !library
                .origins::<ValueSet>(&system, None, around)?
                .is_empty()
        {
            judgement.note("system", Issue::value_set_as_system(&system));
        } else {
            (!system.contains(':'))
                .then(|| judgement.note("system", Issue::relative_system(&system)));
            judgement.note_gap(gap, is_cause);
        }
        Ok(())
    }

    /// Only versions of a system that is held can be compared. Those of SNOMED CT, for one, are not just equal or not.
    fn check_versions(&self, judgement: &mut Judgement, selection: &Selection) -> Result<()> {
        selection
            .check_version()
            .err()
            .into_iter()
            .for_each(|issue| judgement.note("version", issue));
        let is_comparable = (selection.held().is_some() && !selection.is_from_upstream)
            || selection
                .gap
                .as_ref()
                .is_some_and(|gap| gap.has_other_versions);
        let (url, used, wanted) = (selection.url(), selection.version(), &selection.wanted);
        let Some(given) = judgement
            .coding
            .version
            .clone()
            .filter(|given| is_comparable && !version_matches(given, used))
        else {
            return Ok(());
        };
        let used = used.unwrap_or("(none)");
        let mismatch = match (&wanted.pin, &wanted.version) {
            (Some(_), _) => Issue::other_version_by_pin(url, used, &given),
            (None, Some(_)) => Issue::other_version(url, used, &given),
            (None, None) => Issue::other_version_by_default(url, used, &given),
        };
        judgement.note("version", mismatch);
        let (library, around) = (&self.context.library, &self.context.around);
        if selection.gap.is_none() && library.usable(url, Some(&given), around)?.is_empty() {
            judgement.note_gap(
                &Gap::missing_system(library, &Canonical::new(url, Some(&given)), around)?,
                true,
            );
        }
        Ok(())
    }

    /// What the code system and the value set's list say of the code.
    fn describe(&self, judgement: &mut Judgement, member: &Member, user: &About) {
        let (coding, selection, names) =
            (judgement.coding.clone(), &member.selection, member.names());
        let shown = naming::choose(
            &names,
            self.languages,
            names.iter().position(|name| name.is_display),
        );
        judgement.display = shown.map(|at| names[at].text().to_owned());
        judgement.version = selection
            .held()
            .and_then(|held| held.about.canonical.version.clone());
        (judgement.is_inactive, judgement.status) = (
            member.is_inactive(),
            member.concept().and_then(Concept::status),
        );
        selection
            .held()
            .into_iter()
            .for_each(|held| judgement.note_caution("code system", &held.about, user));
        if member.is_abstract() && !self.allows_abstract && judgement.standing == Standing::In {
            judgement.standing = Standing::Out;
            judgement.note("code", Issue::not_selectable(&coding));
        }
        if member.is_unchecked() && member.listing().is_some() {
            let system = selection.system();
            judgement.note("system", Issue::unchecked(&coding, &system));
            judgement.unknown = judgement
                .unknown
                .take()
                .or_else(|| Some(Gap::in_system(&system, "is not held here")));
        }
        if self.asks_only_membership {
            return;
        }
        check_code(judgement, member, &coding);
        check_status(judgement, member, &coding, user);
        if let Some(issue) = display::check(member, &coding, self.languages) {
            judgement.note(
                "display",
                if self.is_lenient {
                    issue.at_most_a_warning()
                } else {
                    issue
                },
            );
        }
    }
}

fn note_cautions(judgement: &mut Judgement, plan: &Plan) {
    let root = &plan.value_set.about;
    let imported = plan
        .imports(false)
        .into_iter()
        .filter(|import| import.wanted.is_some())
        .map(|import| &import.plan.value_set.about);
    [root]
        .into_iter()
        .chain(imported)
        .for_each(|used| judgement.note_caution("value set", used, root));
}

fn check_code(judgement: &mut Judgement, member: &Member, coding: &Coding) {
    let (selection, code) = (&member.selection, &coding.code);
    let issue = match (&selection.source, member.concept()) {
        (Source::Held(held), Some(concept)) => {
            if held.needs_version && coding.version.is_none() && selection.wanted.version.is_none()
            {
                judgement.note("version", Issue::version_needed(&held.about));
            }
            judgement.proper_code = Some(concept.code())
                .filter(|proper| proper != code)
                .map(str::to_owned);
            judgement
                .proper_code
                .as_ref()
                .map(|proper| Issue::other_case(code, proper, &held.about))
        }
        (Source::Held(held), None) if held.is_fragment() => {
            Some(Issue::unknown_code_in_fragment(code, &held.about))
        }
        (Source::Held(held), None) => {
            let note = if held.is_compositional {
                "; it allows expressions, but their grammar is not known here"
            } else {
                ""
            };
            Some(Issue::unknown_code(code, &held.about, note))
        }
        (Source::Grammar(grammar), _) if !grammar.accepts(code) => Some(Issue::unknown_code(
            code,
            selection.url(),
            format_args!("; it is no valid {}", grammar.name()),
        )),
        _ => None,
    };
    issue
        .into_iter()
        .for_each(|issue| judgement.note("code", issue));
}

fn check_status(judgement: &mut Judgement, member: &Member, coding: &Coding, value_set: &About) {
    let issue = match judgement.status {
        status if judgement.is_inactive => {
            Some(Issue::inactive(coding, status.unwrap_or("inactive")))
        }
        Some(_) => Some(Issue::deprecated(coding)),
        None => None,
    };
    judgement
        .issues
        .extend(issue.map(|issue| issue.at(judgement.place.whole())));
    if member.listing().is_some_and(Concept::is_deprecated_in_list) {
        judgement.note("code", Issue::deprecated_in_value_set(coding, value_set));
    }
}
