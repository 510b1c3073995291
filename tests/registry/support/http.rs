//! Sends requests, and checks their replies.

use std::sync::LazyLock;
use std::time::Duration;

use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use serde_json::Value;

#[allow(deprecated, reason = "it is the provider that the product uses")]
pub fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Sends no `User-Agent`, follows no redirect and decompresses nothing.
pub fn client() -> &'static Client {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| {
        tls_provider().install_default().ok();
        let builder = Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .pool_max_idle_per_host(0);
        builder
            .redirect(reqwest::redirect::Policy::none())
            .timeout(Duration::from_secs(120))
            .build()
            .unwrap()
    });
    &CLIENT
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

pub trait Send: Sized {
    /// `None` if the connection broke before the response was whole.
    fn try_reply(self) -> Option<Reply>;

    #[track_caller]
    fn reply(self) -> Reply {
        self.try_reply().expect("the response should be whole")
    }
}

impl Send for RequestBuilder {
    fn try_reply(self) -> Option<Reply> {
        let response = self.send().ok()?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        Some(Reply {
            status,
            headers,
            body: response.bytes().ok()?.into(),
        })
    }
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.text());
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    /// Checks the status, and that the error's message has these words.
    #[track_caller]
    pub fn expect_error(self, status: u16, words: &str) -> Self {
        let reply = self.expect(status);
        let body = reply.json();
        let message = body["error"]
            .as_str()
            .or(body["issue"][0]["diagnostics"].as_str())
            .unwrap();
        assert!(message.contains(words), "{message:?} should say {words:?}");
        reply
    }
}
