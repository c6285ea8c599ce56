//! How a request reaches its server: certificates, proxies, headers and cookies.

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

const MAX_PEM: usize = 4 << 20;

/// The last that was made. Making one reads all of the system's certificates.
#[derive(Default)]
pub struct Clients(Mutex<Option<(Recipe, Client)>>);

#[derive(PartialEq)]
struct Recipe {
    trusts_all: bool,
    authorities: Option<String>,
    identity: Option<String>,
    proxies: Option<BTreeMap<String, Option<String>>>,
}

/// False to accept any certificate; or a PEM file of the only authorities to trust, which needs files.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected true, false, or the path of a PEM file")]
pub enum Verify {
    Whether(bool),
    By(PathBuf),
}

// What all kinds of request take, under the names that Python's `requests` has for them.
#[derive(Deserialize, JsonSchema)]
pub struct Route {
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

/// Names with their values, as a query or a form has them.
pub fn pairs(fields: &Map<String, Value>) -> impl Iterator<Item = (&String, String)> {
    fields.iter().flat_map(|(name, value)| {
        let all = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        all.iter()
            .filter(|it| !it.is_null())
            .map(move |it| (name, farhand_actions::template::spliced(it)))
    })
}

impl Recipe {
    fn build(&self) -> Result<Client, Stop> {
        let mut builder = http::client()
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
            for (scheme, url) in proxies
                .iter()
                .rev()
                .filter_map(|(scheme, url)| Some((scheme, url.as_deref().filter(|it| !it.is_empty())?)))
            {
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

impl Route {
    pub fn client(&self, call: &Call, clients: &Clients, verify: Option<&Verify>) -> Result<Client, Stop> {
        let read = |path: &PathBuf| Ok::<_, Stop>(call.disk()?.read_text(path, MAX_PEM)? + "\n");
        let recipe = Recipe {
            trusts_all: matches!(verify, Some(Verify::Whether(false))),
            authorities: if let Some(Verify::By(path)) = verify {
                Some(read(path)?)
            } else {
                None
            },
            identity: self
                .cert
                .clone()
                .map(|paths| paths.all().iter().take(2).map(read).collect())
                .transpose()?,
            proxies: self.proxies.clone(),
        };

        let mut last = lock(&clients.0);
        let client = last
            .take()
            .filter(|(kept, _)| *kept == recipe)
            .map_or_else(|| recipe.build(), |(_, it)| Ok(it))?;
        Ok(last.insert((recipe, client)).1.clone())
    }

    pub fn url(&self, text: &str) -> Result<Url, Stop> {
        let mut url = http::parse_url(text)?;
        self.params
            .iter()
            .flat_map(pairs)
            .for_each(|(name, value)| _ = url.query_pairs_mut().append_pair(name, &value));
        Ok(url)
    }

    /// Unless it `is_first_origin`, a redirect has led elsewhere, and the server gets nothing that is the caller's own.
    pub fn request(
        &self,
        client: &Client,
        method: Method,
        url: &Url,
        jar: &Jar,
        is_first_origin: bool,
    ) -> Result<RequestBuilder, Stop> {
        let mut headers = HeaderMap::new();
        for (name, Text(value)) in self
            .headers
            .iter()
            .flatten()
            .filter_map(|(name, value)| Some((name, value.as_ref()?)))
        {
            let (Ok(name), Ok(value)) = (
                name.trim().parse::<HeaderName>(),
                HeaderValue::from_bytes(value.trim().as_bytes()),
            ) else {
                fail!("the header `{name:.80}` has a line break or a wrong name; correct it");
            };

            let is_harmless =
                name.as_str().starts_with("accept") || ["content-type", "user-agent"].contains(&name.as_str());
            if is_first_origin || is_harmless {
                headers.append(name, value);
            }
        }

        let kept = [headers.remove(COOKIE), jar.cookies(url)]
            .into_iter()
            .flatten()
            .map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned());
        let given = self
            .cookies
            .iter()
            .flatten()
            .filter(|_| is_first_origin)
            .map(|(name, value)| format!("{name}={}", value.0));

        let cookies = kept.chain(given).collect::<Vec<_>>().join("; ");
        if !cookies.is_empty() {
            headers.insert(
                COOKIE,
                HeaderValue::from_bytes(cookies.as_bytes())
                    .map_err(|_| Stop::because("a cookie has a line break; take it out"))?,
            );
        }

        let request = client.request(method, url.clone()).headers(headers);
        Ok(match self.auth.as_ref().filter(|_| is_first_origin) {
            Some((user, password)) => request.basic_auth(&user.0, Some(&password.0)),
            None => request,
        })
    }

    pub fn has_header(&self, name: &str) -> bool {
        self.headers
            .iter()
            .flatten()
            .any(|(own, _)| own.eq_ignore_ascii_case(name))
    }
}
