const MAX_ID_LENGTH: usize = 64;
const HASH_BYTES: usize = 10;

/// The id of a packaged resource on a release base: the author's id, made legal and shortened, and
/// then a hash of the resource. Identical copies share it, on every node and after every rebuild.
pub fn hashed_id(author_id: Option<&str>, content_hash: &[u8; 32]) -> String {
    let hash = hex::encode(&content_hash[..HASH_BYTES]);
    let stem: String = author_id
        .unwrap_or("resource")
        .chars()
        .map(|c| if c.is_ascii_alphanumeric() || c == '.' { c } else { '-' })
        .take(MAX_ID_LENGTH - hash.len() - 1)
        .collect();
    format!("{stem}-{hash}")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn any_author_id_becomes_a_legal_one(author_id in proptest::option::of(".{0,90}"), hash: [u8; 32]) {
            let id = hashed_id(author_id.as_deref(), &hash);
            prop_assert!(id.len() <= MAX_ID_LENGTH);
            prop_assert!(id.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '.'));
        }
    }
}
