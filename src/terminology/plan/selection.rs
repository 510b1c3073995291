//! The codes that one rule takes from one system, in the version that it came to mean.

use std::rc::Rc;
use std::sync::Arc;

use super::filter::{Subject, Test};
use super::{Gap, Planner, Purpose};
use crate::error::Result;
use crate::fhir::{Canonical, Wanted, version_matches};
use crate::repository::PackageContext;
use crate::terminology::issues::Issue;
use crate::terminology::library::{Deadline, Source};
use crate::terminology::model::{CodeSystem, Codes, Concept, Direction};

pub struct Selection {
    pub codes: Arc<Codes>,
    pub wanted: Wanted,
    /// Never [`Source::Upstream`]: what that server said is held as a small code system.
    pub source: Source,
    pub is_from_upstream: bool,
    pub supplements: Vec<Arc<CodeSystem>>,
    /// Why its codes cannot be told. A list needs no code system, and so has none.
    pub gap: Option<Rc<Gap>>,
    pub(super) tests: Vec<Test>,
}

/// A code that was selected. With neither index it is one of a grammar, or one that a fragment lacks.
#[derive(Clone)]
pub struct Member {
    pub selection: Rc<Selection>,
    pub(super) held: Option<u32>,
    pub(super) listed: Option<u32>,
}

impl Planner<'_> {
    pub fn select(&self, codes: &Arc<Codes>, around: &PackageContext) -> Result<Rc<Selection>> {
        let (library, url) = (&self.context.library, &codes.system.url);
        library.deadline.check()?;
        let wanted = library.resolver.wanted(&codes.system, around);
        let mut system = Canonical {
            url: url.clone(),
            version: wanted.version.clone(),
        };
        let mut source = library.source(url, system.version.as_deref(), around)?;
        // Where the choice is open, the code's own version makes it.
        if let Purpose::Judging(coding) = self.purpose
            && let Some(given) = coding.version.as_deref().filter(|_| coding.system() == url)
            && system
                .version
                .as_deref()
                .is_none_or(|wanted| wanted != given && version_matches(wanted, Some(given)))
            && let found @ (Source::Held(_) | Source::Upstream) =
                library.source(url, Some(given), around)?
        {
            (source, system.version) = (found, Some(given.to_owned()));
        }
        self.complete(
            Selection {
                wanted,
                source,
                ..Selection::shipped(codes, &[])
            },
            &system,
            around,
        )
        .map(Rc::new)
    }

    /// All of one system. No pin changes a version that is named here, but a check pin still has its say.
    pub fn select_all(
        &self,
        system: &Canonical,
        own: Option<&Arc<CodeSystem>>,
    ) -> Result<Rc<Selection>> {
        let (library, around) = (&self.context.library, &self.context.around);
        let mut wanted = library.resolver.wanted(system, around);
        if system.version.is_some() {
            (wanted.version, wanted.pin) = (system.version.clone(), None);
        }
        let source = match own {
            Some(own) if own.coverage.has_codes() && own.about.canonical == *system => {
                Source::Held(own.clone())
            }
            _ => library.source(&system.url, wanted.version.as_deref(), around)?,
        };
        let codes = Arc::new(Codes {
            system: system.clone(),
            listed: None,
            filters: Vec::new(),
        });
        let system = Canonical {
            url: system.url.clone(),
            version: wanted.version.clone(),
        };
        self.complete(
            Selection {
                wanted,
                source,
                ..Selection::shipped(&codes, &[])
            },
            &system,
            around,
        )
        .map(Rc::new)
    }

    fn complete(
        &self,
        mut selection: Selection,
        system: &Canonical,
        around: &PackageContext,
    ) -> Result<Selection> {
        let (library, codes) = (&self.context.library, selection.codes.clone());
        codes
            .filters
            .iter()
            .try_for_each(|filter| Test::operator_and_value(filter, system).map(drop))?;
        let is_plain_list = codes.listed.is_some() && codes.filters.is_empty();
        match selection.source.clone() {
            Source::Upstream => {
                if let Err(error) = self.ask_upstream(&mut selection, system, is_plain_list) {
                    selection.gap = (!is_plain_list)
                        .then(|| Gap::in_system(system, format!("is not held here, and {error}")));
                }
            }
            Source::Missing if is_plain_list && !selection.wanted.is_forced() => {}
            Source::Missing => {
                let gap = Gap::missing_system(library, system, around)?;
                selection.gap = Some(gap).filter(|gap| !is_plain_list || gap.has_other_versions);
            }
            _ => {}
        }
        selection.supplements = supplements_of(
            &self.supplements,
            &system.url,
            selection.held().map(|held| held.about.version()),
        );
        let subject = match &selection.source {
            Source::Held(held) if !selection.is_from_upstream => {
                Subject::Held(held, &selection.supplements)
            }
            Source::Grammar(grammar) => Subject::Grammar(*grammar),
            _ => return Ok(selection),
        };
        for filter in &codes.filters {
            match Test::compile(filter, subject, system)? {
                Ok(test) => selection.tests.push(test),
                Err(gap) => selection.gap = Some(gap),
            }
        }
        Ok(selection)
    }

    /// The server hears of the system, of filters, and of the one code that is judged. A list stays here.
    fn ask_upstream(
        &self,
        selection: &mut Selection,
        system: &Canonical,
        is_plain_list: bool,
    ) -> Result<()> {
        selection.source = Source::Missing;
        let (Some(upstream), filters) = (&self.context.library.upstream, &selection.codes.filters)
        else {
            return Ok(());
        };
        let answer = match self.purpose {
            Purpose::Listing if is_plain_list => return Ok(()),
            Purpose::Listing => upstream.expand(
                system,
                filters,
                self.context.parameters.text("filter"),
                self.context.expansion_limit,
            )?,
            Purpose::Judging(coding) if coding.system() != system.url => return Ok(()),
            Purpose::Judging(coding) => {
                let answer = upstream.concept(system, &coding.code)?;
                if !filters.is_empty() && answer.concepts.len() > 0 {
                    selection.tests.push(Test::Settled(upstream.selects(
                        system,
                        filters,
                        &coding.code,
                    )?));
                }
                answer
            }
        };
        (selection.source, selection.is_from_upstream) = (Source::Held(Arc::new(answer)), true);
        Ok(())
    }
}

/// `version` is `None` where the system is not held, and so may be any.
fn supplements_of(
    all: &[Arc<CodeSystem>],
    url: &str,
    version: Option<Option<&str>>,
) -> Vec<Arc<CodeSystem>> {
    let is_for_it = |base: &Canonical| {
        base.url == url
            && base
                .version
                .as_deref()
                .zip(version)
                .is_none_or(|(wanted, version)| version_matches(wanted, version))
    };
    all.iter()
        .filter(|supplement| supplement.supplements.as_ref().is_some_and(is_for_it))
        .cloned()
        .collect()
}

impl Selection {
    /// A list that is taken as it is.
    pub(super) fn shipped(codes: &Arc<Codes>, supplements: &[Arc<CodeSystem>]) -> Self {
        Self {
            codes: codes.clone(),
            wanted: Wanted {
                version: codes.system.version.clone(),
                ..Wanted::default()
            },
            source: Source::Missing,
            is_from_upstream: false,
            supplements: supplements_of(supplements, &codes.system.url, None),
            gap: None,
            tests: Vec::new(),
        }
    }

    pub fn url(&self) -> &str {
        &self.codes.system.url
    }

    pub fn held(&self) -> Option<&CodeSystem> {
        if let Source::Held(held) = &self.source {
            Some(held)
        } else {
            None
        }
    }

    /// The one that is held or, failing that, the one that was asked for.
    pub fn version(&self) -> Option<&str> {
        self.held()
            .map_or(self.wanted.version.as_deref(), |held| held.about.version())
    }

    pub fn system(&self) -> Canonical {
        Canonical::new(self.url(), self.version())
    }

    /// Whether it may mean codes that cannot be listed here.
    pub fn is_open_ended(&self) -> bool {
        self.codes.listed.is_none() && self.held().is_some_and(CodeSystem::is_fragment)
    }

    /// Fails if a check pin forbids the version.
    pub fn check_version(&self) -> Result<(), Issue> {
        let is_known = self.held().is_some() || (self.gap.is_none() && self.version().is_some());
        match is_known && !self.wanted.allows(self.version()) {
            true => Err(Issue::version_not_allowed(
                self.system(),
                self.wanted.allowed.join(" or "),
            )),
            false => Ok(()),
        }
    }

    /// The code as its system knows it, whether or not it is selected.
    pub fn describe(self: &Rc<Self>, code: &str) -> Member {
        Member {
            selection: self.clone(),
            held: self
                .held()
                .and_then(|held| held.find(code))
                .map(|found| found.index),
            listed: None,
        }
    }

    /// `None` if the code is not selected. The selection must have no gap.
    pub fn take(self: &Rc<Self>, code: &str, deadline: &Deadline) -> Result<Option<Member>> {
        let mut member = self.describe(code);
        if let Some(list) = &self.codes.listed {
            let ignores_case = match &self.source {
                Source::Held(held) => held.ignores_case,
                Source::Grammar(grammar) => grammar.ignores_case(),
                _ => false,
            };
            let code = member.concept().map_or(code, Concept::code);
            let Some(listed) = (if ignores_case {
                list.find_in_any_case(code)
            } else {
                list.find(code)
            }) else {
                return Ok(None);
            };
            member.listed = Some(listed.index);
        }
        let is_selected = match (&self.source, member.concept()) {
            (_, Some(concept)) => self.passes(code, Some(concept), deadline)?,
            (Source::Held(held), None) => held.is_fragment(),
            (Source::Grammar(grammar), None) => {
                grammar.accepts(code) && self.passes(code, None, deadline)?
            }
            _ => member.listed.is_some(),
        };
        Ok(is_selected.then_some(member))
    }

    pub(super) fn passes(
        &self,
        code: &str,
        concept: Option<Concept<'_>>,
        deadline: &Deadline,
    ) -> Result<bool> {
        for test in &self.tests {
            deadline.check()?;
            if !test.passes(self, code, concept)? {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Member {
    /// As the code system has it.
    pub fn concept(&self) -> Option<Concept<'_>> {
        Some(self.selection.held()?.concepts.get(self.held?))
    }

    /// As the value set has it.
    pub fn listing(&self) -> Option<Concept<'_>> {
        Some(self.selection.codes.listed.as_ref()?.get(self.listed?))
    }

    pub fn code(&self) -> &str {
        self.concept()
            .or_else(|| self.listing())
            .map(Concept::code)
            .unwrap_or_default()
    }

    /// The parents or the children.
    pub fn neighbours(&self, direction: Direction) -> impl Iterator<Item = Concept<'_>> {
        let found = self.selection.held().zip(self.held).into_iter();
        found.flat_map(move |(held, index)| {
            held.hierarchy
                .next(index, direction)
                .iter()
                .map(|other| held.concepts.get(*other))
        })
    }

    pub fn is_inactive(&self) -> bool {
        self.concept()
            .or_else(|| self.listing().filter(|listing| listing.status().is_none()))
            .is_some_and(Concept::is_inactive)
    }

    pub fn is_abstract(&self) -> bool {
        self.concept()
            .or_else(|| self.listing())
            .is_some_and(Concept::is_abstract)
    }

    /// Whether it is there on the value set's word alone.
    pub fn is_unchecked(&self) -> bool {
        self.held.is_none() && !matches!(self.selection.source, Source::Grammar(_))
    }
}
