//! The identity that every request for a package carries.

use crate::access::Caller;
use crate::uplink::ViaChain;

/// Who wants something, and through which other registries the request came.
#[derive(Clone, Debug)]
pub struct Requester {
    pub caller: Caller,
    pub via_chain: ViaChain,
}

impl Requester {
    /// The requester for work that the server does of its own accord.
    pub fn server() -> Self {
        Self {
            caller: Caller::server(),
            via_chain: ViaChain::default(),
        }
    }
}
