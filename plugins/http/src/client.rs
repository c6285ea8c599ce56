//! Builds the client and the headers of a request: certificates, proxies, logins and cookies.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Mutex;

use farhand_actions::Stop;
use farhand_pack::types::{OneOrMany, Text};
use farhand_pack::{Call, fail, http, lock};
use reqwest::cookie::{CookieStore, Jar};
use reqwest::header::{COOKIE, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Certificate, Client, Identity, Method, Proxy, RequestBuilder, Url};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

const MAX_PEM_BYTES: usize = 4 << 20;

/// Caches the client that was built last, since building one reads all of the system's certificates.
#[derive(Default)]
pub struct Clients(Mutex<Option<(ClientSettings, Client)>>);

#[derive(PartialEq)]
struct ClientSettings {
    allows_http2: bool,
    trusts_all: bool,
    authorities: Option<String>,
    identity: Option<String>,
    proxies: Option<BTreeMap<String, Option<String>>>,
}

/// False to accept any certificate; or a PEM file of the only authorities to trust, which needs files.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false, or the path of a PEM file")]
pub enum Verify {
    Enabled(bool),
    AuthoritiesFile(PathBuf),
}

// The parameters that all kinds of request take, under the names that Python's `requests` has for them. A doc comment
// here would become a part of the commands' help.
#[derive(Deserialize, JsonSchema)]
pub struct RequestOptions {
    headers: Option<BTreeMap<String, Option<Text>>>,
    /// The query. A list gives a name several times.
    params: Option<Map<String, Value>>,
    cookies: Option<BTreeMap<String, Text>>,
    /// `[user, password]`.
    auth: Option<(Text, Text)>,
    /// A client's certificate and key: one PEM file, or a list of two. It needs files.
    cert: Option<OneOrMany<PathBuf>>,
    /// A URL by `http`, `https` or `all`, in place of the environment's. It may begin with `socks5h://`.
    proxies: Option<BTreeMap<String, Option<String>>>,
}

/// Yields the name-value pairs of a query or a form. A list gives its name several times, and a null not at all.
pub fn pairs(fields: &Map<String, Value>) -> impl Iterator<Item = (&String, String)> {
    fields.iter().flat_map(|(name, value)| {
        let values = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        values
            .iter()
            .filter(|value| !value.is_null())
            .map(move |value| (name, farhand_actions::template::spliced(value)))
    })
}

impl ClientSettings {
    fn build(&self) -> Result<Client, Stop> {
        let builder = if self.allows_http2 {
            http::client_with_http2()
        } else {
            http::client()
        };
        let mut builder = builder
            .pool_max_idle_per_host(0)
            .tls_danger_accept_invalid_certs(self.trusts_all);
        if let Some(pem) = &self.authorities {
            let all = Certificate::from_pem_bundle(pem.as_bytes())
                .ok()
                .filter(|all| !all.is_empty());
            builder = builder
                .tls_certs_only(all.ok_or_else(|| Stop::because("`verify` has no certificate; give a PEM file"))?);
        }

        if let Some(pem) = &self.identity {
            let unusable =
                |_| Stop::because("`cert` lacks a certificate or a key; give both as PEM, the key with no password");
            builder = builder.identity(Identity::from_pem(pem.as_bytes()).map_err(unusable)?);
        }

        if let Some(proxies) = &self.proxies {
            builder = builder.no_proxy();
            // The first proxy that matches is used, so `all` must come last.
            for (scheme, url) in proxies.iter().rev() {
                let Some(url) = url.as_deref().filter(|url| !url.is_empty()) else {
                    continue;
                };
                let proxy = match scheme.trim_end_matches("://") {
                    "http" => Proxy::http(url),
                    "https" => Proxy::https(url),
                    "all" => Proxy::all(url),
                    other => fail!("`proxies` has `{other}`; use http, https or all"),
                };

                builder = builder.proxy(
                    proxy.map_err(|_| Stop::because("a proxy's URL is wrong; write it as in http://proxy:3128"))?,
                );
            }
        }

        http::build(builder)
    }
}

impl RequestOptions {
    /// Returns a client with these certificates and proxies. The last one is reused if it has the same.
    pub fn client(&self, call: &Call, clients: &Clients, verify: Option<&Verify>) -> Result<Client, Stop> {
        self.client_for_version(call, clients, verify, false)
    }

    pub fn client_for_version(
        &self,
        call: &Call,
        clients: &Clients,
        verify: Option<&Verify>,
        allows_http2: bool,
    ) -> Result<Client, Stop> {
        let read_pem = |path: &PathBuf| Ok::<_, Stop>(call.disk()?.read_text(path, MAX_PEM_BYTES)? + "\n");
        let authorities = match verify {
            Some(Verify::AuthoritiesFile(path)) => Some(read_pem(path)?),
            Some(Verify::Enabled(_)) | None => None,
        };
        let identity = match self.cert.clone() {
            Some(paths) => Some(paths.all().iter().take(2).map(read_pem).collect::<Result<_, _>>()?),
            None => None,
        };
        let settings = ClientSettings {
            allows_http2,
            trusts_all: matches!(verify, Some(Verify::Enabled(false))),
            authorities,
            identity,
            proxies: self.proxies.clone(),
        };

        let mut cache = lock(&clients.0);
        let client = match cache.take() {
            Some((cached_settings, client)) if cached_settings == settings => client,
            _ => settings.build()?,
        };
        *cache = Some((settings, client.clone()));
        Ok(client)
    }

    /// Parses a URL, and appends `params` to its query.
    pub fn url(&self, text: &str) -> Result<Url, Stop> {
        let mut url = http::parse_url(text)?;
        for (name, value) in self.params.iter().flat_map(pairs) {
            url.query_pairs_mut().append_pair(name, &value);
        }
        Ok(url)
    }

    /// Starts a request with these headers, cookies and login. `is_first_origin` is false after a redirect to another
    /// origin, which gets none of the caller's own cookies, credentials or headers, but for a few harmless ones.
    pub fn request(
        &self,
        client: &Client,
        method: Method,
        url: &Url,
        jar: &Jar,
        is_first_origin: bool,
    ) -> Result<RequestBuilder, Stop> {
        let mut headers = self.header_map(is_first_origin)?;

        let mut cookies = Vec::new();
        for header in [headers.remove(COOKIE), jar.cookies(url)].into_iter().flatten() {
            cookies.push(String::from_utf8_lossy(header.as_bytes()).into_owned());
        }
        if is_first_origin {
            for (name, Text(value)) in self.cookies.iter().flatten() {
                cookies.push(format!("{name}={value}"));
            }
        }
        let cookies = cookies.join("; ");
        if !cookies.is_empty() {
            let Ok(value) = HeaderValue::from_bytes(cookies.as_bytes()) else {
                fail!("a cookie has a line break; take it out");
            };
            headers.insert(COOKIE, value);
        }

        let mut request = client.request(method, url.clone()).headers(headers);
        if is_first_origin && let Some((user, password)) = &self.auth {
            request = request.basic_auth(&user.0, Some(&password.0));
        }
        Ok(request)
    }

    fn header_map(&self, is_first_origin: bool) -> Result<HeaderMap, Stop> {
        let mut headers = HeaderMap::new();
        for (name, value) in self.headers.iter().flatten() {
            let Some(Text(value)) = value else { continue };
            let parsed_name = name.trim().parse::<HeaderName>();
            let parsed_value = HeaderValue::from_bytes(value.trim().as_bytes());
            let (Ok(name), Ok(value)) = (parsed_name, parsed_value) else {
                fail!("the header `{name:.80}` has a line break or a wrong name; correct it");
            };

            let is_harmless =
                name.as_str().starts_with("accept") || ["content-type", "user-agent"].contains(&name.as_str());
            if is_first_origin || is_harmless {
                headers.append(name, value);
            }
        }
        Ok(headers)
    }

    pub fn has_header(&self, name: &str) -> bool {
        self.headers
            .iter()
            .flatten()
            .any(|(header, _)| header.eq_ignore_ascii_case(name))
    }
}
