//! The commands that set up and start a mock HTTP server. It ends with the plan.

mod proxy;
mod routes;
mod server;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use farhand_actions::Stop;
use farhand_pack::types::{Text, default_true};
use farhand_pack::{Call, fail, http, lock};
use proxy::Proxy;
use routes::{Answer, Handler, Route};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use server::{Faults, Mock};

use crate::cassette::Cassette;
use crate::{FILES_AND_NETWORK, NETWORK, Pack, State};

const MAX_ROUTES: usize = 10_000;
const METHODS: [&str; 7] = ["get", "post", "put", "patch", "delete", "head", "options"];

#[derive(Default)]
pub struct MockServer(Arc<Mutex<Mock>>);

pub fn register(pack: &mut Pack) {
    pack.add("AT_start_flask_mock_server", NETWORK, start);
    pack.add(
        "AT_mock_add_template_route",
        NETWORK,
        |args: TemplateRoute, _, state| {
            let answer = Answer {
                body: args.body_template,
                status: args.status,
                ..Answer::default()
            };
            state.mock.add(args.rule, args.methods, Handler::Answers(vec![answer]))
        },
    );
    pack.add("AT_mock_add_dynamic_route", NETWORK, |args: DynamicRoute, _, state| {
        state.mock.add(args.rule, args.methods, Handler::Answers(args.answers))
    });
    pack.add("AT_mock_add_webhook", NETWORK, |args: Webhook, _, state| {
        let answer = Answer {
            body: json!({"received": true}),
            ..Answer::default()
        };
        let methods = vec!["post".to_owned(), "put".to_owned()];
        state.mock.add(
            args.route.unwrap_or("/webhook".to_owned()),
            Some(methods),
            Handler::Answers(vec![answer]),
        )
    });
    pack.add("AT_mock_add_proxy", FILES_AND_NETWORK, add_proxy)
        .add("AT_mock_load_openapi", NETWORK, load_openapi);
    pack.add("AT_mock_set_faults", NETWORK, set_faults)
        .add("AT_mock_received", NETWORK, |_: Received, _, state| {
            let mock = lock(&state.mock.0);
            Ok(json!({"count": mock.received_count, "requests": mock.received}))
        });
}

impl MockServer {
    fn add(&self, rule: String, methods: Option<Vec<String>>, handler: Handler) -> Result<Value, Stop> {
        if !rule.starts_with('/') {
            fail!("`{rule:.80}` is no path; begin it with a slash");
        }
        if let Handler::Answers(answers) = &handler {
            answers.iter().try_for_each(|answer| check_status(answer.status))?;
        }

        let routes = &mut lock(&self.0).routes;
        if routes.len() >= MAX_ROUTES {
            fail!("the mock server has its limit of {MAX_ROUTES} routes; add fewer");
        }
        routes.push(Arc::new(Route {
            rule,
            methods: methods.unwrap_or(vec!["get".to_owned()]),
            handler,
        }));
        Ok(Value::Null)
    }
}

fn check_status(status: Option<u16>) -> Result<(), Stop> {
    match status {
        Some(status @ (..200 | 600..)) => fail!("{status} is no status of an answer; give one from 200 to 599"),
        _ => Ok(()),
    }
}

/// Start the mock server, on loopback. Routes can be added before and afterwards. Returns `{url}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Start {
    /// 8090 if it is not given. With 0, any free port is taken.
    port: Option<u16>,
    /// Serve until the plan is cancelled. With false, the plan goes on.
    #[serde(default = "default_true")]
    wait: bool,
}

fn start(args: Start, call: &Call, state: &State) -> Result<Value, Stop> {
    let port = args.port.unwrap_or(8090);
    call.wait(async {
        let listener = match tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await {
            Ok(listener) => listener,
            Err(cause) => fail!("cannot listen on port {port} ({cause}); give another `port`"),
        };
        let url = format!("http://{}", listener.local_addr()?);

        let serving = server::serve(listener, state.mock.0.clone());
        if args.wait {
            serving.await
        } else {
            drop(tokio::spawn(serving))
        }
        Ok(json!({"url": url}))
    })
}

/// Add a route to the mock server that always gives one answer.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TemplateRoute {
    /// A path, as in `/users/<id>`.
    rule: String,
    /// Text or JSON. It may hold `{{request.json.name}}`, `{{request.params.id}}` and the like.
    body_template: Value,
    status: Option<u16>,
    /// `["GET"]` if it is not given.
    methods: Option<Vec<String>>,
}

/// Add a route to the mock server that gives the first of its answers that fits the request and the server's state.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DynamicRoute {
    rule: String,
    methods: Option<Vec<String>>,
    /// Each is `{when, body, status, headers, set}`.
    #[serde(default)]
    answers: Vec<Answer>,
}

/// Add a route to the mock server that takes any POST or PUT. AT_mock_received returns what has come.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Webhook {
    /// `/webhook` if it is not given.
    route: Option<String>,
}

/// Returns `{count, requests}`: how many requests the mock server has got, and the last 100 as `{method, path, query,
/// headers, json, form, data}`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Received {}

fn set_faults(faults: Faults, _: &Call, state: &State) -> Result<Value, Stop> {
    check_status(faults.failure_status)?;
    if !(0.0..=1.0).contains(&faults.failure_probability) {
        fail!("`failure_probability` is out of range; give a number from 0 to 1");
    }
    lock(&state.mock.0).faults = faults;
    Ok(Value::Null)
}

/// Add a route to the mock server that answers from a cassette. A request that is not in it goes to another server, and
/// is recorded.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AddProxy {
    upstream_base: String,
    cassette_path: PathBuf,
    /// `/proxy/<path:upstream_path>` if it is not given.
    route: Option<String>,
    /// Answer 404 instead of asking the other server.
    #[serde(default)]
    replay_only: bool,
}

fn add_proxy(args: AddProxy, call: &Call, state: &State) -> Result<Value, Stop> {
    http::parse_url(&args.upstream_base)?;
    let proxy = Proxy {
        upstream: args.upstream_base,
        cassette: Cassette::open(call, state, args.cassette_path)?,
        client: (!args.replay_only).then(|| http::build(http::client())).transpose()?,
    };
    let rule = args.route.unwrap_or("/proxy/<path:upstream_path>".to_owned());
    state.mock.add(
        rule,
        Some(METHODS.map(str::to_owned).into()),
        Handler::Proxy(proxy.into()),
    )
}

/// Add a route to the mock server for each operation of an OpenAPI 3 document. It answers with the operation's first
/// example. Returns each route's status, by its method and path.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LoadOpenApi {
    spec: Map<String, Value>,
}

fn load_openapi(args: LoadOpenApi, _: &Call, state: &State) -> Result<Value, Stop> {
    let spec = Value::from(args.spec);
    let mut added = Map::new();
    for (path, item) in fields(&spec["paths"]) {
        let rule = path.replace('{', "<").replace('}', ">");
        for method in METHODS.into_iter().filter(|method| item[method].is_object()) {
            let answer = first_example(&spec, &item[method]).unwrap_or_default();
            added.insert(
                format!("{} {rule}", method.to_uppercase()),
                answer.status.unwrap_or(200).into(),
            );
            state.mock.add(
                rule.clone(),
                Some(vec![method.to_owned()]),
                Handler::Answers(vec![answer]),
            )?;
        }
    }

    if added.is_empty() {
        fail!("the document has no operation under `paths`; give an OpenAPI document as JSON");
    }
    Ok(added.into())
}

fn fields(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

/// The answer of the operation's first success, or else of its first response. It has that response's example, if any.
fn first_example<'v>(spec: &'v Value, operation: &'v Value) -> Option<Answer> {
    let resolve = |node: &'v Value| {
        node["$ref"]
            .as_str()
            .and_then(|target| spec.pointer(target.strip_prefix('#')?))
            .unwrap_or(node)
    };
    let responses =
        fields(&operation["responses"]).filter_map(|(status, response)| Some((status.parse::<u16>().ok()?, response)));
    let (status, response) = responses
        .filter(|(status, _)| *status >= 200)
        .min_by_key(|(status, _)| *status >= 300)?;

    let mut answer = Answer {
        status: Some(status),
        ..Answer::default()
    };
    for (media_type, media) in fields(&resolve(response)["content"]) {
        let named = fields(&media["examples"]).find_map(|(_, example)| resolve(example).get("value"));
        if let Some(example) = media
            .get("example")
            .or(named)
            .or(resolve(&media["schema"]).get("example"))
        {
            answer.body = example.clone();
            answer.headers = BTreeMap::from([("content-type".to_owned(), Text(media_type.clone()))]);
            break;
        }
    }
    Some(answer)
}
