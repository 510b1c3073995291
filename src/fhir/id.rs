//! Resource ids: those that the server makes for packaged resources, and those that clients choose.

/// FHIR's limit on the length of an id.
const MAX_ID_LENGTH: usize = 64;
/// How many bytes of a resource's hash go into its id, as two hex digits each.
const HASH_BYTES: usize = 10;

/// The id of a packaged resource on a release base: the author's id, made legal and shortened, and
/// then a hash of the resource. Identical copies share it, on every node and after every rebuild.
pub fn hashed_id(author_id: Option<&str>, content_hash: &[u8; 32]) -> String {
    let hash = hex::encode(&content_hash[..HASH_BYTES]);
    let max_stem_length = MAX_ID_LENGTH - "-".len() - hash.len();
    let stem: String = author_id
        .unwrap_or("resource")
        .chars()
        .map(|c| if is_legal_in_id(c) { c } else { '-' })
        .take(max_stem_length)
        .collect();
    format!("{stem}-{hash}")
}

/// Whether an id ends as those from [`hashed_id`] do.
pub fn is_hashed_id(id: &str) -> bool {
    let Some((_, hash)) = id.rsplit_once('-') else {
        return false;
    };
    hash.len() == 2 * HASH_BYTES && hash.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'))
}

/// Whether a client may give a resource this id: it is legal, it is not just dots, and it could
/// never be a packaged resource's.
pub fn is_client_id(id: &str) -> bool {
    (1..=MAX_ID_LENGTH).contains(&id.len())
        && id.chars().all(is_legal_in_id)
        && id.chars().any(|c| c != '.')
        && !is_hashed_id(id)
}

fn is_legal_in_id(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '-' || c == '.'
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_client_cannot_take_an_illegal_id_or_that_of_a_packaged_resource() {
        assert!(is_client_id("us-core.1"));
        for id in [
            "",
            "..",
            "a/b",
            &"a".repeat(65),
            &hashed_id(Some("a"), &[7; 32]),
        ] {
            assert!(!is_client_id(id), "{id}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn any_author_id_becomes_a_legal_one(
            author_id in proptest::option::of(".{0,90}"),
            hash: [u8; 32],
        ) {
            let id = hashed_id(author_id.as_deref(), &hash);
            prop_assert!(id.len() <= MAX_ID_LENGTH);
            prop_assert!(id.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '.'));
        }
    }
}
