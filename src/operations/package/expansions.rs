//! Decides which value sets of a package are sent expanded, and makes those expansions.
//!
//! Expansions can be large, so they wait in a temporary file until their value sets are sent.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use super::capabilities::TargetCapabilities;
use super::terminology_support::TerminologySupport;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::RawJson;
use crate::operations::artifact::Artifact;
use crate::operations::expand::{expand, value_set_parts};
use crate::operations::finder::ArtifactFinder;
use crate::operations::trace::Trace;
use crate::task::MayBlock;

/// The time after which no more value sets of one package are expanded.
const TIME_LIMIT_MINUTES: u64 = 5;

/// How a value set is to be sent. `Text` is a new expansion, or where to read it.
///
/// An expansion that is not complete cannot replace the value set's definition.
pub enum ValueSetDelivery<Text = String> {
    /// The target expands the definition itself.
    DefinitionOnly,
    /// The expansion that the value set has is kept.
    StoredExpansion {
        is_complete: bool,
    },
    NewExpansion {
        text: Text,
        is_complete: bool,
    },
}

/// Where an expansion is in the temporary file.
#[derive(Clone, Copy)]
struct ExpansionSpan {
    offset: u64,
    length: usize,
}

/// How each value set of a package is to be sent.
#[derive(Default)]
pub struct PackageExpansions {
    /// By the index of the value set's node. One that is absent here needs no special treatment.
    deliveries: HashMap<usize, ValueSetDelivery<ExpansionSpan>>,
    /// The new expansions, one after another. It is created for the first of them.
    file: Option<File>,
    file_length: u64,
    /// A message for each value set that should have been expanded, and could not be.
    pub failures: Vec<String>,
}

impl PackageExpansions {
    /// Expands the value sets among the nodes of `page` that the target needs expanded. Failures
    /// are also added to the finder's report.
    pub fn prepare(
        finder: &mut ArtifactFinder<'_>,
        capabilities: &TargetCapabilities,
        trace: &Trace,
        page: &[usize],
    ) -> Result<Self> {
        let mut expansions = Self::default();
        let deadline = Instant::now() + Duration::from_secs(60 * TIME_LIMIT_MINUTES);
        let support = match &capabilities.terminology {
            Some(statement) => Some(TerminologySupport::read(statement)?),
            None if capabilities.executable => None,
            None => return Ok(expansions),
        };

        for &index in page {
            if !trace.artifact(index).is("ValueSet") {
                continue;
            }
            let parts = value_set_parts(trace, index);
            let delivery = match &support {
                Some(support) if support.can_expand(finder, &parts)? => {
                    Some(ValueSetDelivery::DefinitionOnly)
                }
                _ => expansions.expanded_delivery(finder, &parts, deadline)?,
            };
            if let Some(delivery) = delivery {
                expansions.deliveries.insert(index, delivery);
            }
        }

        for failure in &expansions.failures {
            finder.report.warn(failure.clone());
        }
        Ok(expansions)
    }

    /// Uses the value set's stored expansion, or makes a new one. If neither is possible, it notes
    /// the failure and returns `None`.
    fn expanded_delivery(
        &mut self,
        finder: &mut ArtifactFinder<'_>,
        parts: &[&Artifact],
        deadline: Instant,
    ) -> Result<Option<ValueSetDelivery<ExpansionSpan>>> {
        let text = parts[0].text(&finder.resolver)?;
        let value_set = text.raw().members();
        if let Some(stored) = value_set.get("expansion") {
            // Under a force pin, the stored expansion may have codes of another version.
            let is_outdated = value_set.get("compose").is_some() && has_force_pin(finder, parts)?;
            if !is_outdated {
                let is_complete = is_complete(stored);
                return Ok(Some(ValueSetDelivery::StoredExpansion { is_complete }));
            }
        }

        match expand_before(deadline, finder, parts) {
            Ok(expansion) => Ok(Some(ValueSetDelivery::NewExpansion {
                text: self.append(finder, &expansion)?,
                is_complete: is_complete(RawJson(&expansion)),
            })),
            Err(error) if fails_the_package(&error) => Err(error),
            Err(error) => {
                let failure = format!("{} was not expanded: {error}", parts[0]);
                self.failures.push(failure);
                Ok(None)
            }
        }
    }

    fn append(&mut self, finder: &ArtifactFinder<'_>, expansion: &str) -> Result<ExpansionSpan> {
        let file = match &mut self.file {
            Some(file) => file,
            absent => absent.insert(tempfile::tempfile_in(&finder.services.staging_folder)?),
        };
        file.write_all(expansion.as_bytes())?;

        let span = ExpansionSpan {
            offset: self.file_length,
            length: expansion.len(),
        };
        self.file_length += expansion.len() as u64;
        Ok(span)
    }

    /// How the node with this index is to be sent. A new expansion is read back from the file.
    pub fn delivery(&self, may_block: MayBlock, index: usize) -> Result<Option<ValueSetDelivery>> {
        let Some(delivery) = self.deliveries.get(&index) else {
            return Ok(None);
        };
        Ok(Some(match *delivery {
            ValueSetDelivery::DefinitionOnly => ValueSetDelivery::DefinitionOnly,
            ValueSetDelivery::StoredExpansion { is_complete } => {
                ValueSetDelivery::StoredExpansion { is_complete }
            }
            ValueSetDelivery::NewExpansion { text, is_complete } => {
                let text = self.read(may_block, text)?;
                ValueSetDelivery::NewExpansion { text, is_complete }
            }
        }))
    }

    fn read(&self, _: MayBlock, span: ExpansionSpan) -> Result<String> {
        let Some(file) = &self.file else {
            return Err(Error::internal("the file of expansions was never created"));
        };
        let mut bytes = vec![0; span.length];
        file.read_exact_at(&mut bytes, span.offset)?;
        String::from_utf8(bytes).map_err(Error::internal)
    }
}

fn expand_before(
    deadline: Instant,
    finder: &mut ArtifactFinder<'_>,
    parts: &[&Artifact],
) -> Result<String> {
    if Instant::now() >= deadline {
        let message = format!(
            "the package's expansions took longer than the limit of {TIME_LIMIT_MINUTES} minutes"
        );
        return Err(Error::new(ErrorKind::Refused, message));
    }
    expand(finder, parts)
}

/// A failure of the server, or a violated check pin, is not one to warn of and go on.
fn fails_the_package(error: &Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::Internal | ErrorKind::Damaged | ErrorKind::Precondition
    )
}

/// Whether a force pin applies to anything that the value set is made from.
fn has_force_pin(finder: &mut ArtifactFinder<'_>, parts: &[&Artifact]) -> Result<bool> {
    let context = finder.context_of(parts[0])?;
    let mut references = parts.iter().flat_map(|part| part.outline.dependencies());
    Ok(references.any(|reference| {
        finder
            .resolver
            .wanted_version(reference, &context)
            .is_forced()
    }))
}

/// Whether an expansion lists every code of its value set.
fn is_complete(expansion: RawJson<'_>) -> bool {
    let expansion = expansion.members();
    for url_suffix in ["/valueset-unclosed", "/valueset-toocostly"] {
        let flag = expansion.extension(url_suffix);
        if flag.is_some_and(|flag| flag.0 == "true") {
            return false;
        }
    }

    let mut listed: usize = 0;
    expansion.select("contains+ code", &mut |_| listed += 1);
    let total = expansion.get("total");
    let total = total.and_then(|total| total.0.parse::<usize>().ok());
    total.is_none_or(|total| total <= listed)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_expansion_is_complete_if_it_lists_its_total_at_any_depth() {
        let with_total = |total: usize| {
            let contains = json!([{ "code": "a", "contains": [{ "code": "b" }] }]);
            json!({ "total": total, "contains": contains }).to_string()
        };
        assert!(is_complete(RawJson(&with_total(2))));
        assert!(!is_complete(RawJson(&with_total(3))));
    }

    #[test]
    fn an_unclosed_expansion_is_not_complete() {
        let url = "http://hl7.org/fhir/StructureDefinition/valueset-unclosed";
        let expansion = json!({ "extension": [{ "url": url, "valueBoolean": true }] });
        assert!(!is_complete(RawJson(&expansion.to_string())));
    }
}
