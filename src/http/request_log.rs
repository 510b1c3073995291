//! How the log names a request: by its id, its path and its caller.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use actix_web::HttpRequest;
use actix_web::http::header::HeaderName;
use bytes::Bytes;

use super::call::Call;
use crate::text::quote;

pub const ID_HEADER: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 128;

/// An odd factor maps each count to another id, and one that does not look like its neighbours'.
const ID_SCRAMBLER: u64 = 0x9e37_79b9_7f4a_7c15;
/// Counting starts at a random number, so that ids differ between nodes and between runs.
static FIRST_COUNT: LazyLock<u64> = LazyLock::new(|| getrandom::u64().unwrap_or_default());
static IDS_MADE: AtomicU64 = AtomicU64::new(0);

/// `npm logout`, `npm token revoke` and `npm login` put a secret in the path, after one of these.
const SECRET_MARKERS: [&str; 3] = ["/user/token/", "/tokens/", "/v1/done/"];

/// The id that a proxy has given the request, or else a new one.
pub fn request_id(request: &HttpRequest) -> Bytes {
    match request.headers().get(ID_HEADER) {
        Some(id) if is_safe_to_log(id.as_bytes()) => Bytes::copy_from_slice(id.as_bytes()),
        _ => new_id(),
    }
}

fn is_safe_to_log(id: &[u8]) -> bool {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
    (1..=MAX_ID_BYTES).contains(&id.len()) && id.iter().all(is_plain)
}

fn new_id() -> Bytes {
    let count = FIRST_COUNT.wrapping_add(IDS_MADE.fetch_add(1, Ordering::Relaxed));
    let id = count.wrapping_mul(ID_SCRAMBLER);
    hex::encode(id.to_be_bytes()).into()
}

/// The request's path in quotes, cut off where a secret would begin.
pub fn path_without_secrets(call: &Call<'_>) -> String {
    quote(cut_before_secret(call.path()))
}

fn cut_before_secret(path: &str) -> &str {
    let secret_start = SECRET_MARKERS
        .iter()
        .filter_map(|marker| Some(path.find(marker)? + marker.len()))
        .min();
    &path[..secret_start.unwrap_or(path.len())]
}

/// The caller's name and address, or only the address of an anonymous caller.
pub fn describe_caller(call: &Call<'_>) -> String {
    let actor = call.caller().actor();
    let address = match actor.address {
        Some(address) => address.to_string(),
        None => String::new(),
    };
    match actor.user {
        Some(user) => format!("{} at {address}", quote(&user)),
        None => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_is_cut_before_its_secret() {
        assert_eq!(cut_before_secret("/-/user/token/s3cret"), "/-/user/token/");
        assert_eq!(cut_before_secret("/acme/1.0.0"), "/acme/1.0.0");
    }

    #[test]
    fn an_id_from_a_proxy_must_be_short_and_plain() {
        assert!(is_safe_to_log(b"edge-1:42"));
        assert!(!is_safe_to_log(b""));
        assert!(!is_safe_to_log(b"two words"));
        assert!(!is_safe_to_log(&[b'a'; MAX_ID_BYTES + 1]));
    }
}
