//! How a request is named in the log.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use actix_web::HttpRequest;
use actix_web::http::header::HeaderName;
use bytes::Bytes;

use super::Call;
use crate::store::Actor;
use crate::text::quote;

pub const ID_HEADER: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 128;

static START: LazyLock<u64> = LazyLock::new(|| getrandom::u64().unwrap_or_default());
static COUNT: AtomicU64 = AtomicU64::new(0);

/// The one that a proxy has given it, or else a new one.
pub fn id_for(request: &HttpRequest) -> Bytes {
    let is_plain = |id: &&[u8]| {
        (1..=MAX_ID_BYTES).contains(&id.len())
            && id
                .iter()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte))
    };
    request
        .headers()
        .get(ID_HEADER)
        .map(|id| id.as_bytes())
        .filter(is_plain)
        .map_or_else(
            || {
                // An odd factor gives each count another number, and one that does not look like its neighbours'.
                let number = START
                    .wrapping_add(COUNT.fetch_add(1, Ordering::Relaxed))
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15);
                hex::encode(number.to_be_bytes()).into()
            },
            Bytes::copy_from_slice,
        )
}

/// `npm logout`, `npm token revoke` and `npm login` put a secret in the path.
pub fn path(call: &Call<'_>) -> String {
    let path = call.path();
    let end = ["/user/token/", "/tokens/", "/v1/done/"]
        .iter()
        .filter_map(|mark| Some(path.find(mark)? + mark.len()))
        .min();
    quote(&path[..end.unwrap_or(path.len())])
}

pub fn caller(call: &Call<'_>) -> String {
    let Actor { user, address, .. } = call.caller().actor();
    let address = address
        .map(|address| address.to_string())
        .unwrap_or_default();
    user.map_or(address.clone(), |user| {
        format!("{} at {address}", quote(&user))
    })
}
