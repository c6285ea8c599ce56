//! A route of the mock server that replays another server's answers from a cassette, and records those that it lacks.

use std::time::Duration;

use bytes::Bytes;
use farhand_actions::Stop;
use farhand_pack::{fail, http};
use hyper::http::request::Parts;
use hyper::{Response, header};

use crate::cassette::Cassette;

const TIMEOUT: Duration = Duration::from_secs(30);

pub struct Proxy {
    pub upstream: String,
    pub cassette: Cassette,
    /// Without a client, it only replays.
    pub client: Option<reqwest::Client>,
}

impl Proxy {
    /// Returns `None` if it may not ask the other server, and has no entry.
    pub async fn answer(&self, path: &str, mut head: Parts, body: Bytes) -> Result<Option<Response<String>>, Stop> {
        let base = http::parse_url(&format!("{}/", self.upstream.trim_end_matches('/')))?;
        let mut url = http::parse_url(&format!("{base}{path}"))?;
        if !url.as_str().starts_with(base.as_str()) {
            fail!("the path leads out of the proxy's `upstream_base`");
        }
        url.set_query(head.uri.query());

        let entry = match &self.client {
            None => self
                .cassette
                .find(head.method.as_str(), url.as_str(), &String::from_utf8_lossy(&body))?,
            Some(client) => {
                for name in [
                    header::HOST,
                    header::ACCEPT_ENCODING,
                    header::CONNECTION,
                    header::TRANSFER_ENCODING,
                ] {
                    head.headers.remove(name);
                }
                let request = client.request(head.method, url).headers(head.headers).body(body);
                Some(self.cassette.replay_or_record(request.timeout(TIMEOUT)).await?)
            }
        };
        entry.map(|entry| entry.to_response()).transpose()
    }
}
