//! What an expansion says of how it was made.

use std::collections::HashSet;
use std::fmt::Display;
use std::rc::Rc;

use serde_json::{Value, json};

use crate::error::Result;
use crate::fhir::{CORE_DEFINITIONS, Canonical, Wanted};
use crate::terminology::library::Source;
use crate::terminology::model::About;
use crate::terminology::plan::{Member, Plan};
use crate::terminology::request::{Context, Target};

const FLAGS: [&str; 8] = [
    "activeOnly",
    "excludeNested",
    "excludeNotForUI",
    "includeDefinition",
    "includeDesignations",
    "includeDraft",
    "lastActiveVersion",
    "limitedExpansion",
];

/// Each parameter once.
#[derive(Default)]
struct Account {
    parameters: Vec<Value>,
    seen: HashSet<String>,
}

impl Account {
    fn add(&mut self, name: &str, key: &str, value: impl Into<Value>) {
        let value = value.into();
        if self.seen.insert(format!("{name}={value}")) {
            self.parameters.push(json!({ "name": name, key: value }));
        }
    }

    fn add_uri(&mut self, name: &str, uri: impl Display) {
        self.add(name, "valueUri", uri.to_string());
    }

    /// `usual_name` is for a pin that a manifest has as an entry, and not as a parameter.
    fn add_pin(&mut self, url: &str, wanted: &Wanted, usual_name: &str) {
        if let Some(pin) = &wanted.pin {
            self.add_uri(
                pin.parameter.unwrap_or(usual_name),
                Canonical::new(url, Some(&pin.version)),
            );
        }
    }

    fn add_caution(&mut self, used: &About, user: &About) {
        if let Some(status) = used
            .caution(user)
            .filter(|_| !used.canonical.url.is_empty())
        {
            self.add_uri(&format!("warning-{status}"), used);
        }
    }
}

pub fn parameters(
    context: &Context<'_>,
    target: &Target,
    plan: &Plan,
    members: &[Member],
    page: &[Member],
) -> Result<Vec<Value>> {
    let (mut account, root) = (asked_for(context, target)?, &plan.value_set.about);
    account.add_pin(
        &root.canonical.url,
        &target.wanted,
        "default-valueset-version",
    );
    account.add_caution(root, root);
    for import in plan.imports(true) {
        let (about, Some(wanted)) = (&import.plan.value_set.about, &import.wanted) else {
            continue;
        };
        account.add_uri("used-valueset", about);
        account.add_pin(&about.canonical.url, wanted, "default-valueset-version");
        account.add_caution(about, root);
    }

    let (mut seen, mut systems) = (HashSet::new(), HashSet::new());
    let selections = plan
        .selections(true)
        .into_iter()
        .chain(page.iter().map(|member| &member.selection));
    for selection in selections.filter(|selection| seen.insert(Rc::as_ptr(selection))) {
        account.add_pin(selection.url(), &selection.wanted, "system-version");
        selection
            .supplements
            .iter()
            .for_each(|supplement| account.add_uri("used-supplement", &supplement.about));
        if !matches!(selection.source, Source::Missing) {
            account.add_uri("used-codesystem", selection.system());
        }
        let Some(held) = selection.held() else {
            continue;
        };
        account.add_caution(&held.about, root);
        held.is_fragment()
            .then(|| account.add_uri("used-fragment", &held.about));
        systems.insert(&held.about.canonical);
    }
    let mut urls = HashSet::new();
    if systems
        .iter()
        .any(|system| !urls.insert(&system.url) && plan.matches_versions_of(&system.url))
    {
        account.add("versionsMatch", "valueBoolean", true);
    }
    seen.clear();
    for member in members
        .iter()
        .filter(|member| member.is_unchecked() && seen.insert(Rc::as_ptr(&member.selection)))
    {
        account.add_uri("warning-unchecked", member.selection.system());
    }
    Ok(account.parameters)
}

fn asked_for(context: &Context<'_>, target: &Target) -> Result<Account> {
    let (mut account, given) = (Account::default(), &context.parameters);
    for name in FLAGS {
        given
            .flag(name)?
            .into_iter()
            .for_each(|flag| account.add(name, "valueBoolean", flag));
    }
    for name in ["count", "offset"] {
        given
            .count(name)?
            .into_iter()
            .for_each(|number| account.add(name, "valueInteger", number.min(i32::MAX as usize)));
    }
    for (name, key) in [
        ("filter", "valueString"),
        ("designation", "valueString"),
        ("exclude-system", "valueUri"),
    ] {
        given
            .texts(name)
            .for_each(|text| account.add(name, key, text));
    }
    if !target.languages.text.is_empty() {
        account.add(
            "displayLanguage",
            "valueCode",
            target.languages.text.as_str(),
        );
    }
    context
        .manifest
        .iter()
        .for_each(|manifest| account.add_uri("manifest", manifest));
    Ok(account)
}

/// The extensions that say that a value set has more codes than were listed.
pub fn unclosed(plan: &Plan) -> Vec<Value> {
    let selections = plan.selections(false);
    // HL7's tools expect this sentence as it stands, "extension" and all.
    let fragment = selections
        .iter()
        .find(|selection| selection.is_open_ended())
        .map(|selection| {
            format!(
                "This extension is based on a fragment of the code system {}",
                selection.url()
            )
        });
    let partial = || {
        let mut plans = [plan]
            .into_iter()
            .chain(plan.imports(false).into_iter().map(|import| &*import.plan));
        let open = plans.find(|plan| plan.open_end.is_some())?;
        Some(format!(
            "The value set {} came with only a part of its expansion",
            open.value_set.about
        ))
    };
    let extensions = |reason| {
        [
            json!({ "url": format!("{CORE_DEFINITIONS}valueset-unclosed"), "valueBoolean": true }),
            json!({ "url": format!("{CORE_DEFINITIONS}valueset-unclosed-reason"), "valueString": reason }),
        ]
    };
    fragment
        .or_else(partial)
        .into_iter()
        .flat_map(extensions)
        .collect()
}
