//! Giving packaged resources the ids under which they are served.

use std::collections::HashMap;
use std::io::{self, Read};

use crate::fhir::{IdPlace, hashed_id};
use crate::package::Sha256;
use crate::package::contents::Resource;

/// Each resource's id on its package's base. Where ids collide, the file named `<type>-<id>.json`
/// keeps the author's, else the first by path, examples last. The others get their hashed one.
pub fn on_package_base<T>(resources: &[Resource<T>], content: impl Fn(&T) -> Sha256) -> Vec<String> {
    let mut by_claim: Vec<&Resource<T>> = resources.iter().collect();
    by_claim.sort_by_cached_key(|resource| (!is_named_after_id(resource), resource.is_example));
    let mut owners = HashMap::new();
    for resource in by_claim {
        owners.entry((&resource.head.resource_type, &resource.head.id)).or_insert(content(&resource.kept));
    }
    let local_id = |resource: &Resource<T>| {
        let (head, content) = (&resource.head, content(&resource.kept));
        match &head.id {
            Some(id) if owners.get(&(&head.resource_type, &head.id)) == Some(&content) => id.clone(),
            id => hashed_id(id.as_deref(), &content.0),
        }
    };
    resources.iter().map(local_id).collect()
}

fn is_named_after_id<T>(resource: &Resource<T>) -> bool {
    let file_name = resource.path.rsplit('/').next().unwrap_or_default();
    let head = &resource.head;
    head.id.as_ref().is_some_and(|id| file_name.eq_ignore_ascii_case(&format!("{}-{id}.json", head.resource_type)))
}

/// A resource's text with other bytes in the place of its id.
pub struct Spliced<R> {
    /// Limited at first to what stands before the id.
    text: io::Take<R>,
    old_length: u64,
    filling: io::Cursor<String>,
}

impl<R: Read> Spliced<R> {
    pub fn new(text: R, place: IdPlace, filling: String) -> Self {
        Self { text: text.take(place.start), old_length: place.length, filling: io::Cursor::new(filling) }
    }
}

impl<R: Read> Read for Spliced<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.text.limit() == 0 && !buffer.is_empty() {
            let filled = self.filling.read(buffer)?;
            if filled > 0 {
                return Ok(filled);
            }
            io::copy(&mut self.text.get_mut().take(self.old_length), &mut io::sink())?;
            self.text.set_limit(u64::MAX);
        }
        self.text.read(buffer)
    }
}
