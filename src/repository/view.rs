//! The index as one caller sees it on one base. Every query made through a view leaves out the
//! resources of packages that the caller may not read.

use std::sync::Arc;

use crate::access::{Access, Caller};
use crate::error::Result;
use crate::fhir::search::TermCondition;
use crate::package::PackageName;
use crate::store::{BlockingStore, Hit, HitPage, ResourceQuery, SearchScope, Store};
use crate::task::MayBlock;

/// All that a [`CallerView`] needs but the proof that it may block. It can be sent to a thread.
#[derive(Clone)]
pub struct PreparedView {
    pub store: Arc<Store>,
    pub access: Arc<Access>,
    pub caller: Caller,
    pub scope: SearchScope,
}

impl PreparedView {
    pub fn open(self, may_block: MayBlock) -> CallerView {
        CallerView {
            store: self.store.blocking(may_block),
            access: self.access,
            caller: self.caller,
            scope: self.scope,
        }
    }
}

/// Queries the resources of one scope on behalf of one caller.
#[derive(Clone)]
pub struct CallerView {
    pub store: BlockingStore,
    access: Arc<Access>,
    pub caller: Caller,
    pub scope: SearchScope,
}

impl CallerView {
    /// Returns this view in the form that can be sent to another thread.
    pub fn detach(&self) -> PreparedView {
        PreparedView {
            store: Arc::clone(&self.store),
            access: self.access.clone(),
            caller: self.caller.clone(),
            scope: self.scope.clone(),
        }
    }

    /// Returns the same caller's view of another scope.
    pub fn with_scope(&self, scope: SearchScope) -> Self {
        Self {
            scope,
            ..self.clone()
        }
    }

    /// Returns the server's own view of a scope, which hides no private package.
    pub fn unrestricted(&self, scope: SearchScope) -> Self {
        Self {
            caller: Caller::server(),
            scope,
            ..self.clone()
        }
    }

    /// Whether the caller may see the resources of a package or, given none, those that were
    /// written over FHIR.
    pub fn may_see(&self, holder: Option<&PackageName>) -> bool {
        self.access.may_see(&self.caller, holder)
    }

    /// Returns one page of matches, in which identical copies count as one resource.
    pub fn search(&self, query: &ResourceQuery) -> Result<HitPage> {
        self.store
            .search(&self.scope, query, &|holder| self.may_see(holder))
    }

    /// Returns every copy that meets all of the conditions.
    pub fn copies(&self, conditions: impl IntoIterator<Item = TermCondition>) -> Result<Vec<Hit>> {
        let condition = TermCondition::AllOf(conditions.into_iter().collect());
        self.store
            .all_hits(&self.scope, &condition, &|holder| self.may_see(holder))
    }

    /// Returns every copy with this type and id. The first is the one that the id means here.
    pub fn copies_with_id(&self, resource_type: &str, id: &str) -> Result<Vec<Hit>> {
        self.copies([self.scope.has_id(id), TermCondition::of_type(resource_type)])
    }
}
