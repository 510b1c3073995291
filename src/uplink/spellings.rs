//! Remembers how package names are capitalised.
//!
//! npm asks for every name in lower case, while packages2.fhir.org finds a package only by its
//! exact spelling. So each spelling with capitals that this server sees is kept, and tried too.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::cache::Cache;
use crate::package::PackageName;
use crate::store::{SoftState, SoftTable};

const CACHE_BYTES: u64 = 2 * 1024 * 1024;
/// An estimate of the memory that the spellings of one name take.
const ENTRY_BYTES: u32 = 512;
/// Each spelling of a name can cost a request to every uplink.
const MAX_SPELLINGS_PER_NAME: usize = 4;

/// The known spellings with capitals of each name, in memory and in soft state.
pub struct KnownSpellings {
    soft: SoftState,
    cache: Cache<PackageName, Arc<[PackageName]>>,
}

/// The spellings of one name in soft state. This form is frozen: other releases read it.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
struct SpellingsWire(Vec<PackageName>);

impl KnownSpellings {
    pub fn new(soft: SoftState) -> Self {
        let cache = Cache::builder(CACHE_BYTES)
            .weigher(|_, _| ENTRY_BYTES)
            .build();
        Self { soft, cache }
    }

    pub async fn get(&self, name: &PackageName) -> Arc<[PackageName]> {
        if let Some(known) = self.cache.get(name) {
            return known;
        }
        let stored: Option<SpellingsWire> = self.soft.load(SoftTable::Spellings, name.key()).await;
        self.cache
            .get_with(name.clone(), || stored.unwrap_or_default().0.into())
    }

    /// Remembers a spelling if it has capitals, is new, and there is room for it.
    pub async fn record(&self, name: &PackageName) {
        if !has_capitals(name) {
            return;
        }
        let known = self.get(name).await;
        let spellings = distinct_with_capitals(known.iter().chain([name]));
        if spellings.len() > known.len() {
            self.cache.insert(name.clone(), spellings.as_slice().into());
            let wire = SpellingsWire(spellings);
            self.soft.save(SoftTable::Spellings, name.key(), wire).await;
        }
    }
}

/// The first few distinct spellings among `names` that are not all in lower case.
pub fn distinct_with_capitals<'a>(
    names: impl Iterator<Item = &'a PackageName>,
) -> Vec<PackageName> {
    let mut distinct = Vec::new();
    for name in names {
        if distinct.len() == MAX_SPELLINGS_PER_NAME {
            break;
        }
        if has_capitals(name) && !contains_spelling(&distinct, name) {
            distinct.push(name.clone());
        }
    }
    distinct
}

/// Whether `names` has this very spelling. `contains` would ignore letter case.
pub fn contains_spelling(names: &[PackageName], spelling: &PackageName) -> bool {
    names.iter().any(|name| name.as_str() == spelling.as_str())
}

fn has_capitals(name: &PackageName) -> bool {
    name.as_str() != name.key()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_few_distinct_spellings_with_capitals_count() {
        let names: [PackageName; 7] =
            ["a.bc", "A.bc", "A.bc", "a.Bc", "a.bC", "A.Bc", "A.BC"].map(|n| n.parse().unwrap());
        let kept = distinct_with_capitals(names.iter());
        let kept: Vec<&str> = kept.iter().map(PackageName::as_str).collect();
        assert_eq!(kept, ["A.bc", "a.Bc", "a.bC", "A.Bc"]);
    }

    #[test]
    fn the_stored_form_of_spellings_is_frozen() {
        let stored = r#"["A.b","a.B"]"#;
        let wire: SpellingsWire = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&wire).unwrap(), stored);
    }
}
