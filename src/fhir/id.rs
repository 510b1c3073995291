const MAX_ID_LENGTH: usize = 64;
const HASH_BYTES: usize = 10;

/// The id of a packaged resource on a release base: the author's id, made legal and shortened, and
/// then a hash of the resource. Identical copies share it, on every node and after every rebuild.
pub fn hashed_id(author_id: Option<&str>, content_hash: &[u8; 32]) -> String {
    let hash = hex::encode(&content_hash[..HASH_BYTES]);
    let stem: String = author_id
        .unwrap_or("resource")
        .chars()
        .map(|c| {
            if c.is_ascii_alphanumeric() || c == '.' {
                c
            } else {
                '-'
            }
        })
        .take(MAX_ID_LENGTH - hash.len() - 1)
        .collect();
    format!("{stem}-{hash}")
}

pub fn is_hashed_id(id: &str) -> bool {
    id.rsplit_once('-').is_some_and(|(_, hash)| {
        hash.len() == 2 * HASH_BYTES
            && hash
                .bytes()
                .all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
    })
}

/// Whether a client may give a resource this id: it is legal, and could never be a packaged resource's.
pub fn is_client_id(id: &str) -> bool {
    (1..=MAX_ID_LENGTH).contains(&id.len())
        && id
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'.')
        && id.bytes().any(|byte| byte != b'.')
        && !is_hashed_id(id)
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
