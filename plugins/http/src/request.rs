//! The commands that send one HTTP or GraphQL request, and check its response.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use farhand_actions::Stop;
use farhand_pack::types::{Seconds, Text, default_true};
use farhand_pack::{Call, fail, http};
use reqwest::cookie::{CookieStore, Jar};
use reqwest::{Client, Method, Url};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::body::{self, Body, Upload};
use crate::cassette::Cassette;
use crate::checks::{Expectations, check_fields};
use crate::client::{RequestOptions, Verify};
use crate::{NETWORK, Pack, State};

const MAX_REDIRECTS: usize = 30;

pub fn register(pack: &mut Pack) {
    pack.add("AT_test_api_method", NETWORK, request)
        .add("AT_test_api_method_graphql", NETWORK, graphql);
    for name in [
        "AT_test_api_method_requests",
        "AT_test_api_method_httpx",
        "AT_delegate_async_httpx",
    ] {
        pack.add(name, NETWORK, request).same_as(name, "AT_test_api_method");
    }
}

/// Send a request. A status from 400 up fails the step, unless it is expected. Returns `{response, response_data}`; the
/// second has `status_code, headers, cookies, text, json, elapsed, history` and more, with `content` as Base64 for what is
/// no text.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Request {
    /// Such as `get`. With `session_` before it, cookies are kept from request to request.
    http_method: String,
    test_url: String,
    /// Send `data` as SOAP.
    #[serde(default)]
    soap: bool,
    /// Enter it in the report.
    #[serde(default = "default_true")]
    record_request_info: bool,
    /// Empty the report first.
    #[serde(default)]
    clean_record: bool,
    /// Fields that `response_data` must have.
    result_check_dict: Option<Map<String, Value>>,
    verify: Option<Verify>,
    /// For the whole exchange.
    #[serde(default = "Seconds::millis::<5000>")]
    timeout: Seconds,
    #[serde(default)]
    #[schemars(extend("x-alias" = "follow_redirects"))]
    allow_redirects: bool,
    json: Option<Value>,
    /// Text, or the fields of a form.
    data: Option<Value>,
    /// For each field a path, which needs files, or `[name, content]`.
    files: Option<BTreeMap<String, Upload>>,
    #[serde(flatten)]
    options: RequestOptions,
    #[serde(flatten)]
    expectations: Expectations,
    /// Accepted for the sake of existing plans, as are the next two.
    #[serde(rename = "id")]
    _id: Option<Value>,
    #[serde(rename = "depends_on")]
    _depends_on: Option<Value>,
    #[serde(rename = "tags")]
    _tags: Option<Value>,
    /// Speak HTTP/2 if the server offers it over HTTPS. The answer's `http_version` tells.
    #[serde(default)]
    http2: bool,
    /// A file from which the answer is replayed, or else into which it is recorded. It needs files.
    cassette: Option<PathBuf>,
}

/// A request, and the further ones that its redirects lead to.
struct Exchange<'a> {
    client: Client,
    options: &'a RequestOptions,
    jar: &'a Jar,
    method: Method,
    url: Url,
    body: Body,
    follows_redirects: bool,
    cassette: Option<Cassette>,
}

impl Exchange<'_> {
    /// Sends the request, and returns `response_data`.
    fn run(mut self, call: &Call, limit: Duration) -> Result<Value, Stop> {
        let server = http::server(&self.url);
        let mut history = Vec::new();
        let start_time = jiff::Timestamp::now();
        let started = Instant::now();
        let mut data = call.wait_for(&server, limit, self.send(&mut history))?;

        let seconds = started.elapsed().as_micros() as f64 / 1e6;
        data["history"] = history.into();
        data["elapsed"] = seconds.into();
        data["request_time_sec"] = seconds.into();
        data["request_method"] = self.method.as_str().into();
        data["request_url"] = self.url.as_str().into();
        data["request_body"] = self.body.preview().into();
        data["start_time"] = start_time.to_string().into();
        data["end_time"] = jiff::Timestamp::now().to_string().into();
        Ok(data)
    }

    /// Returns the last response. Each redirect that is followed is added to `history`.
    async fn send(&mut self, history: &mut Vec<Value>) -> Result<Value, Stop> {
        let first_origin = self.url.origin();
        loop {
            let is_first_origin = self.url.origin() == first_origin;
            let request =
                self.options
                    .request(&self.client, self.method.clone(), &self.url, self.jar, is_first_origin)?;
            let request = self.body.attach(request, self.options.has_header("content-type"))?;
            let response = match &self.cassette {
                Some(cassette) => cassette.replay_or_record(request).await?.to_response()?.into(),
                None => request.send().await.map_err(|error| http::failure(&self.url, error))?,
            };
            let mut cookies = response.headers().get_all("set-cookie").iter();
            self.jar.set_cookies(&mut cookies, &self.url);

            let redirect = if self.follows_redirects {
                http::redirection(&self.url, &response)?
            } else {
                None
            };
            let Some(next_url) = redirect else {
                return body::read(response).await;
            };

            let status = response.status().as_u16();
            history.push(json!({"status_code": status, "url": self.url.as_str()}));
            if history.len() > MAX_REDIRECTS {
                fail!("it was redirected more than {MAX_REDIRECTS} times; check the server");
            }

            self.url = next_url;
            // Browsers do the same.
            if status == 303 && self.method != Method::HEAD || status < 303 && self.method == Method::POST {
                self.method = Method::GET;
                self.body = Body::None;
            }
        }
    }
}

fn step_value(data: Value) -> Value {
    let status = data["status_code"].as_u64().unwrap_or_default();
    Value::from_iter([
        (
            "response",
            json!({"status_code": status, "ok": status < 400, "url": data["request_url"]}),
        ),
        ("response_data", data),
    ])
}

fn request(args: Request, call: &Call, state: &State) -> Result<Value, Stop> {
    let name = args.http_method.trim().to_uppercase();
    let temporary_jar = Jar::default();
    let (name, jar) = match name.strip_prefix("SESSION_") {
        Some(name) => (name, &state.jar),
        None => (name.as_str(), &temporary_jar),
    };
    let Ok(method) = name.parse::<Method>() else {
        fail!("`{name:.80}` is no method; write it as in get or post")
    };

    let options = &args.options;
    let url = args.options.url(&args.test_url)?;
    let client = options.client_for_version(call, &state.clients, args.verify.as_ref(), args.http2)?;
    let body = Body::new(call, args.json, args.data, args.files, args.soap)?;
    if args.clean_record {
        state.records.clear();
    }

    let fields = args.result_check_dict.unwrap_or_default();
    let check = |data: &Value| {
        check_fields(data, &fields)?;
        args.expectations.check(data, fields.contains_key("status_code"))
    };
    let exchange = Exchange {
        client,
        options,
        jar,
        method,
        url: url.clone(),
        body,
        follows_redirects: args.allow_redirects,
        cassette: args
            .cassette
            .map(|path| Cassette::open(call, state, path))
            .transpose()?,
    };

    let response = exchange.run(call, args.timeout.0);
    let data = state
        .records
        .check_and_record(name, &url, args.record_request_info, response, check)?;
    Ok(step_value(data))
}

/// Send a GraphQL query. An answer with `errors` fails the step, unless they are allowed. Returns what
/// AT_test_api_method does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("x-templates" = true))]
struct Graphql {
    url: String,
    query: Text,
    variables: Option<Map<String, Value>>,
    operation_name: Option<String>,
    #[serde(flatten)]
    options: RequestOptions,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    verify: Option<Verify>,
    #[serde(default)]
    allow_errors: bool,
    result_check_dict: Option<Map<String, Value>>,
    #[serde(flatten)]
    expectations: Expectations,
}

fn graphql(args: Graphql, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut query = json!({"query": args.query.0, "variables": args.variables, "operationName": args.operation_name});
    if let Some(fields) = query.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }

    let options = &args.options;
    let url = args.options.url(&args.url)?;
    let fields = args.result_check_dict.unwrap_or_default();
    let client = options.client(call, &state.clients, args.verify.as_ref())?;
    let body = Body::new(call, Some(query), None, None, false)?;
    let check = |data: &Value| {
        if let Some(error) = data["json"]["errors"].get(0).filter(|_| !args.allow_errors) {
            fail!(
                "the answer has the error {:.300}; to test for that, set `allow_errors`",
                error.get("message").unwrap_or(error).to_string()
            );
        }

        let is_status_expected = args.expectations.has_status() || fields.contains_key("status_code");
        check_fields(data, &fields)?;
        args.expectations.check(data, is_status_expected)?;
        if !is_status_expected && ["data", "errors"].iter().all(|key| data["json"].get(key).is_none()) {
            fail!(
                "the answer, of status {}, has neither `data` nor `errors`; check the path and the login",
                data["status_code"]
            );
        }
        Ok(())
    };

    let exchange = Exchange {
        client,
        options,
        jar: &state.jar,
        method: Method::POST,
        url: url.clone(),
        body,
        follows_redirects: false,
        cassette: None,
    };

    let response = exchange.run(call, args.timeout.0);
    let data = state.records.check_and_record("POST", &url, true, response, check)?;
    Ok(step_value(data))
}
