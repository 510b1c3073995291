//! The old constructor of `Syndication`. Delete this file when it is not used.
#![allow(dead_code)]

use std::sync::Arc;

use super::Syndication;
use crate::access::Access;
use crate::config::Settings;
use crate::error::Result;
use crate::operations::Operations;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::Store;

impl Syndication {
    #[deprecated(
        note = "use `start_with_parts(settings, store, access, registry.feed_importer.clone(), repository, operations)`"
    )]
    pub fn start(
        settings: &Settings,
        store: Arc<Store>,
        access: Arc<Access>,
        (registry, repository, operations): (Arc<Registry>, Arc<Repository>, Arc<Operations>),
    ) -> Result<Arc<Self>> {
        let importer = registry.feed_importer.clone();
        Self::start_with_parts(settings, store, access, importer, repository, operations)
    }
}
