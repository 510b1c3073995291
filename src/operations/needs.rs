//! An artifact's trace, for those who draw it.

use std::sync::Arc;

use super::artifact::Artifact;
use super::trace::{Node, Reach, Trace};
use super::{Finder, Operation, Operations, Request};
use crate::error::Result;
use crate::fhir::{Canonical, License};
use crate::registry::Requester;
use crate::repository::{Candidate, Resolver};

pub struct Need {
    pub reference: Canonical,
    /// `None` if it cannot be resolved.
    pub found: Option<Arc<Candidate>>,
    pub license: License,
    /// By their places in the list.
    pub needs: Vec<usize>,
}

impl Operations {
    /// The root, and then breadth first all that it needs. This may block.
    pub fn needs(
        &self,
        requester: &Requester,
        resolver: Resolver,
        root: Arc<Candidate>,
    ) -> Result<Vec<Need>> {
        let mut finder = Finder::open(
            self,
            resolver,
            requester,
            &Request::plain(Operation::LicenseRequirements),
        )?;
        let root = Artifact::stored(&finder.resolver, root)?;
        finder.begin_at(&root)?;
        let trace = Trace::of(&mut finder, &root, Reach::ALL_IT_NEEDS)?;
        let need = |Node {
                        artifact, edges, ..
                    }: &Node| {
            Ok(Need {
                reference: artifact.reference(),
                found: artifact.as_stored().cloned(),
                license: artifact
                    .inherited_license(&finder.resolver)?
                    .unwrap_or_else(|| artifact.outline.license.clone()),
                needs: edges.iter().map(|(to, _)| *to).collect(),
            })
        };
        let mut all = trace.nodes.iter().map(need).collect::<Result<Vec<_>>>()?;
        for missing in trace.missing {
            let place = all.len();
            all[missing.reason.from].needs.push(place);
            all.push(Need {
                reference: missing.reference,
                found: None,
                license: License::default(),
                needs: Vec::new(),
            });
        }
        Ok(all)
    }
}
