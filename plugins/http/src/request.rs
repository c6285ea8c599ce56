//! One request and its answer.

use std::collections::BTreeMap;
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
use crate::checks::{Expectations, check_fields};
use crate::client::{Route, Verify};
use crate::{NETWORK, Pack, State};

const MAX_REDIRECTS: usize = 30;

pub fn register(pack: &mut Pack) {
    pack.add("AT_test_api_method", NETWORK, request)
        .add("AT_test_api_method_graphql", NETWORK, graphql);
    pack.add("AT_test_api_method_requests", NETWORK, request)
        .same_as("AT_test_api_method_requests", "AT_test_api_method");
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
    allow_redirects: bool,
    json: Option<Value>,
    /// Text, or the fields of a form.
    data: Option<Value>,
    /// For each field a path, which needs files, or `[name, content]`.
    files: Option<BTreeMap<String, Upload>>,
    #[serde(flatten)]
    route: Route,
    #[serde(flatten)]
    expectations: Expectations,
    /// Accepted for the sake of existing plans, as are the next two.
    #[serde(rename = "id")]
    _id: Option<Value>,
    #[serde(rename = "depends_on")]
    _depends_on: Option<Value>,
    #[serde(rename = "tags")]
    _tags: Option<Value>,
}

struct Exchange<'a> {
    client: Client,
    route: &'a Route,
    jar: &'a Jar,
    method: Method,
    url: Url,
    body: Body,
    follows: bool,
}

impl Exchange<'_> {
    /// Returns `response_data`.
    fn run(mut self, call: &Call, limit: Duration) -> Result<Value, Stop> {
        let origin = self.url.origin();
        let server = http::server(&self.url);
        let mut history = Vec::new();
        let start_time = jiff::Timestamp::now();
        let started = Instant::now();
        let follow = async {
            loop {
                let request = self.route.request(
                    &self.client,
                    self.method.clone(),
                    &self.url,
                    self.jar,
                    self.url.origin() == origin,
                )?;

                let request = self.body.onto(request, self.route.has_header("content-type"))?;
                let response = request.send().await.map_err(|error| http::failure(&self.url, error))?;
                self.jar
                    .set_cookies(&mut response.headers().get_all("set-cookie").iter(), &self.url);

                let Some(next) = self
                    .follows
                    .then(|| http::redirection(&self.url, &response))
                    .transpose()?
                    .flatten()
                else {
                    return body::read(response).await;
                };

                let status = response.status().as_u16();
                history.push(json!({"status_code": status, "url": std::mem::replace(&mut self.url, next).as_str()}));
                if history.len() > MAX_REDIRECTS {
                    fail!("it was redirected more than {MAX_REDIRECTS} times; check the server");
                }

                if status == 303 && self.method != Method::HEAD || status < 303 && self.method == Method::POST {
                    (self.method, self.body) = (Method::GET, Body::None);
                }
            }
        };

        let mut data = call.wait_for(&server, limit, follow)?;
        let seconds = started.elapsed().as_micros() as f64 / 1e6;
        let more = json!({
            "history": history, "elapsed": seconds, "request_time_sec": seconds, "request_method": self.method.as_str(),
            "request_url": self.url.as_str(), "request_body": self.body.shown(), "start_time": start_time.to_string(),
            "end_time": jiff::Timestamp::now().to_string(),
        });
        more.as_object()
            .into_iter()
            .flatten()
            .for_each(|(key, value)| data[key] = value.clone());
        Ok(data)
    }
}

fn returned(data: Value) -> Value {
    let status = data["status_code"].as_u64().unwrap_or_default();
    Value::from_iter([
        (
            "response",
            json!({"status_code": status, "ok": status < 400, "url": data["request_url"]}),
        ),
        ("response_data", data),
    ])
}

fn request(it: Request, call: &Call, state: &State) -> Result<Value, Stop> {
    let name = it.http_method.trim().to_uppercase();
    let own_jar = Jar::default();
    let (name, jar) = name
        .strip_prefix("SESSION_")
        .map_or((&*name, &own_jar), |name| (name, &state.jar));
    let Ok(method) = name.parse::<Method>() else {
        fail!("`{name:.80}` is no method; write it as in get or post")
    };

    let route = &it.route;
    let url = it.route.url(&it.test_url)?;
    let client = route.client(call, &state.clients, it.verify.as_ref())?;
    let body = Body::new(call, it.json, it.data, it.files, it.soap)?;
    if it.clean_record {
        state.records.clear();
    }

    let fields = it.result_check_dict.unwrap_or_default();
    let check = |data: &Value| {
        check_fields(data, &fields).and_then(|()| it.expectations.check(data, fields.contains_key("status_code")))
    };
    let exchange = Exchange {
        client,
        route,
        jar,
        method,
        url: url.clone(),
        body,
        follows: it.allow_redirects,
    };

    state
        .records
        .judge(
            (name, &url),
            it.record_request_info,
            exchange.run(call, it.timeout.0),
            check,
        )
        .map(returned)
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
    route: Route,
    #[serde(default = "Seconds::millis::<30_000>")]
    timeout: Seconds,
    verify: Option<Verify>,
    #[serde(default)]
    allow_errors: bool,
    result_check_dict: Option<Map<String, Value>>,
    #[serde(flatten)]
    expectations: Expectations,
}

fn graphql(it: Graphql, call: &Call, state: &State) -> Result<Value, Stop> {
    let mut query = json!({"query": it.query.0, "variables": it.variables, "operationName": it.operation_name});
    query
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|_, value| !value.is_null()));

    let route = &it.route;
    let url = it.route.url(&it.url)?;
    let fields = it.result_check_dict.unwrap_or_default();
    let client = route.client(call, &state.clients, it.verify.as_ref())?;
    let body = Body::new(call, Some(query), None, None, false)?;
    let check = |data: &Value| {
        if let Some(error) = data["json"]["errors"].get(0).filter(|_| !it.allow_errors) {
            fail!(
                "the answer has the error {:.300}; to test for that, set `allow_errors`",
                error.get("message").unwrap_or(error).to_string()
            );
        }

        let is_status_expected = it.expectations.has_status() || fields.contains_key("status_code");
        check_fields(data, &fields).and_then(|()| it.expectations.check(data, is_status_expected))?;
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
        route,
        jar: &state.jar,
        method: Method::POST,
        url: url.clone(),
        body,
        follows: false,
    };

    state
        .records
        .judge(("POST", &url), true, exchange.run(call, it.timeout.0), check)
        .map(returned)
}
