//! The bounded, thread-safe cache that every layer uses. It is moka's, behind a typed front.
//!
//! moka's code is generic, and is compiled again for each pair of key and value types. With some
//! thirty caches, those copies would be a fifth of all that this crate compiles. So every cache
//! stores `dyn Any`, and only the thin methods here are compiled for each pair.

use std::any::Any;
use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, Hasher, RandomState};
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use moka::Equivalent;
use moka::notification::RemovalCause;
use moka::ops::compute::Op;
use moka::policy::EvictionPolicy;

use crate::error::{Error, Result};

type AnyValue = Arc<dyn Any + Send + Sync>;
type UntypedCache = moka::sync::Cache<AnyKey, AnyValue>;

/// A map that evicts entries when it is full. Its clones share the same entries.
pub struct Cache<K, V> {
    entries: UntypedCache,
    hasher: RandomState,
    types: PhantomData<fn(K) -> V>,
}

/// Chooses how a [`Cache`] weighs, expires and evicts its entries.
pub struct CacheBuilder<K, V> {
    settings: moka::sync::CacheBuilder<AnyKey, AnyValue, UntypedCache>,
    types: PhantomData<fn(K) -> V>,
}

impl<K, V> CacheBuilder<K, V>
where
    K: Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// Says how much of the capacity an entry takes. Without this, each takes 1.
    pub fn weigher(mut self, weigh: impl Fn(&K, &V) -> u32 + Send + Sync + 'static) -> Self {
        self.settings = self
            .settings
            .weigher(move |key, value| weigh(typed(&*key.key), typed(&**value)));
        self
    }

    /// Drops an entry this long after it was inserted.
    pub fn time_to_live(mut self, duration: Duration) -> Self {
        self.settings = self.settings.time_to_live(duration);
        self
    }

    /// Drops an entry this long after it was last used.
    pub fn time_to_idle(mut self, duration: Duration) -> Self {
        self.settings = self.settings.time_to_idle(duration);
        self
    }

    /// Always admits a new entry. Without this, a full cache refuses one that is seldom asked for.
    pub fn evict_least_recently_used(mut self) -> Self {
        self.settings = self.settings.eviction_policy(EvictionPolicy::lru());
        self
    }

    /// Calls `listener` when a key leaves the cache, but not when its value is replaced.
    pub fn on_removal(mut self, listener: impl Fn(&K) + Send + Sync + 'static) -> Self {
        self.settings = self.settings.eviction_listener(move |key, _, cause| {
            if cause != RemovalCause::Replaced {
                listener(typed(&*key.key));
            }
        });
        self
    }

    pub fn build(self) -> Cache<K, V> {
        Cache {
            entries: self.settings.build(),
            hasher: RandomState::new(),
            types: PhantomData,
        }
    }
}

impl<K, V> Cache<K, V>
where
    K: Eq + Hash + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
{
    /// `capacity` is a number of entries or, with a [`CacheBuilder::weigher`], their total weight.
    pub fn builder(capacity: u64) -> CacheBuilder<K, V> {
        CacheBuilder {
            settings: UntypedCache::builder().max_capacity(capacity),
            types: PhantomData,
        }
    }

    pub fn get<Q: Eq + Hash + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let value = self.with_lookup(key, |lookup| self.entries.get(lookup))?;
        Some(typed::<V>(&*value).clone())
    }

    /// Unlike [`Self::get`], this does not count as a use of the entry.
    pub fn contains_key(&self, key: &K) -> bool {
        self.with_lookup(key, |lookup| self.entries.contains_key(lookup))
    }

    pub fn insert(&self, key: K, value: V) {
        self.entries.insert(self.any_key(key), Arc::new(value));
    }

    /// Gets a value, or inserts what `compute` gives. Callers who want the same missing key wait
    /// for one computation.
    pub fn get_with(&self, key: K, compute: impl FnOnce() -> V) -> V {
        let compute: Box<dyn FnOnce() -> AnyValue> = Box::new(|| Arc::new(compute()));
        let value = self.entries.get_with(self.any_key(key), compute);
        typed::<V>(&*value).clone()
    }

    /// Like [`Self::get_with`], for a computation that can fail. A failure is not cached.
    pub fn try_get_with(&self, key: K, compute: impl FnOnce() -> Result<V>) -> Result<V> {
        let compute: Box<dyn FnOnce() -> Result<AnyValue>> = Box::new(|| Ok(Arc::new(compute()?)));
        match self.entries.try_get_with(self.any_key(key), compute) {
            Ok(value) => Ok(typed::<V>(&*value).clone()),
            Err(shared) => Err(Error::clone(&shared)),
        }
    }

    /// Replaces a value with what `change` makes of it. Updates of one key run one at a time.
    pub fn update(&self, key: K, change: impl FnOnce(Option<&V>) -> V) {
        let slot = self.entries.entry(self.any_key(key));
        slot.and_compute_with(|entry| {
            let old = entry.as_ref().map(|entry| typed(&**entry.value()));
            Op::Put(Arc::new(change(old)))
        });
    }

    pub fn invalidate<Q: Eq + Hash + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.with_lookup(key, |lookup| self.entries.invalidate(lookup));
    }

    /// Like [`Self::invalidate`], but it gives the value back.
    pub fn remove(&self, key: &K) -> Option<V> {
        let value = self.with_lookup(key, |lookup| self.entries.remove(lookup))?;
        Some(typed::<V>(&*value).clone())
    }

    /// Every key, in no particular order. The cache may be changed meanwhile.
    pub fn keys(&self) -> impl Iterator<Item = K>
    where
        K: Clone,
    {
        let entries = self.entries.iter();
        entries.map(|(key, _)| typed::<K>(&*key.key).clone())
    }

    pub fn invalidate_all(&self) {
        self.entries.invalidate_all();
    }

    /// Evicts now what is expired or over the capacity, which otherwise happens during later calls.
    pub fn run_pending_tasks(&self) {
        self.entries.run_pending_tasks();
    }

    fn any_key(&self, key: K) -> AnyKey {
        AnyKey {
            hash: self.hasher.hash_one(&key),
            key: Box::new(key),
            equals: |a, b| typed::<K>(a) == typed::<K>(b),
        }
    }

    /// Runs `action` with a form of the key that moka can search for, without allocating.
    fn with_lookup<Q: Eq + Hash + ?Sized, T>(
        &self,
        key: &Q,
        action: impl FnOnce(&KeyLookup<'_>) -> T,
    ) -> T
    where
        K: Borrow<Q>,
    {
        action(&KeyLookup {
            hash: self.hasher.hash_one(key),
            matches: &|stored| typed::<K>(stored).borrow() == key,
        })
    }
}

impl<K, V> Clone for Cache<K, V> {
    fn clone(&self) -> Self {
        Self {
            entries: self.entries.clone(),
            hasher: self.hasher.clone(),
            types: PhantomData,
        }
    }
}

/// Gives a stored key or value its type back.
fn typed<T: 'static>(stored: &dyn Any) -> &T {
    stored
        .downcast_ref()
        .expect("a cache holds only the types that it was made with")
}

/// A stored key of any type, with what is needed to hash and compare it.
struct AnyKey {
    hash: u64,
    key: Box<dyn Any + Send + Sync>,
    equals: fn(&dyn Any, &dyn Any) -> bool,
}

/// A borrowed key that is being searched for.
struct KeyLookup<'a> {
    hash: u64,
    matches: &'a dyn Fn(&dyn Any) -> bool,
}

impl Hash for AnyKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

impl PartialEq for AnyKey {
    fn eq(&self, other: &Self) -> bool {
        self.hash == other.hash && (self.equals)(&*self.key, &*other.key)
    }
}

impl Eq for AnyKey {}

impl Hash for KeyLookup<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.hash);
    }
}

impl Equivalent<AnyKey> for KeyLookup<'_> {
    fn equivalent(&self, stored: &AnyKey) -> bool {
        self.hash == stored.hash && (self.matches)(&*stored.key)
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    #[test]
    fn a_value_is_found_by_a_borrowed_key_and_through_a_clone_until_it_is_invalidated() {
        let cache: Cache<String, u32> = Cache::builder(10).build();
        let clone = cache.clone();
        cache.insert("a".to_owned(), 1);
        cache.insert("b".to_owned(), 2);
        cache.insert("a".to_owned(), 3);
        assert_eq!([clone.get("a"), clone.get("b")], [Some(3), Some(2)]);

        clone.invalidate("a");
        assert_eq!([cache.get("a"), cache.get("b")], [None, Some(2)]);
    }

    #[test]
    fn a_computed_value_is_kept_and_a_failure_is_not() {
        let cache: Cache<u8, u8> = Cache::builder(10).build();
        let failure = cache.try_get_with(1, || Err(Error::invalid("no")));
        assert_eq!(failure.unwrap_err().to_string(), "no");
        assert_eq!(cache.try_get_with(1, || Ok(7)).unwrap(), 7);
        assert_eq!(cache.get_with(1, || 8), 7);
    }

    #[test]
    fn an_update_sees_the_value_before_it() {
        let cache: Cache<u8, u8> = Cache::builder(10).build();
        for _ in 0..3 {
            cache.update(1, |count| count.unwrap_or(&0) + 1);
        }
        assert_eq!(cache.get(&1), Some(3));
    }

    #[test]
    fn weight_over_the_capacity_evicts_the_oldest_entry_and_a_replacement_is_no_removal() {
        let removed = Arc::new(Mutex::new(Vec::new()));
        let listener = removed.clone();
        let cache: Cache<char, u32> = Cache::builder(10)
            .weigher(|_, weight| *weight)
            .evict_least_recently_used()
            .on_removal(move |key| listener.lock().push(*key))
            .build();
        for (key, weight) in [('a', 4), ('b', 4), ('b', 5), ('c', 4)] {
            cache.insert(key, weight);
            cache.run_pending_tasks();
        }
        assert_eq!(*removed.lock(), ['a']);
        assert!(cache.contains_key(&'b') && cache.contains_key(&'c'));
    }
}
