//! The HTTP pack's mock server, cassettes, signatures and HTTP/2.

use super::*;

const MOCK: &str = "http://127.0.0.1:8090";

fn request(method: &str, url: &str, mut arguments: Value) -> Value {
    arguments["http_method"] = method.into();
    arguments["test_url"] = if url.starts_with('/') {
        format!("{MOCK}{url}")
    } else {
        url.to_owned()
    }
    .into();
    json!(["AT_test_api_method", arguments])
}

fn answer(fields: Value) -> Value {
    json!({"response_data": fields})
}

#[test]
fn the_mock_server_has_templates_state_examples_webhooks_and_faults() {
    let site = ServerNamespace::new();
    let example = json!({"content": {"application/json": {"examples": {"one": {"value": {"name": "Rex"}}}}}});
    let spec = json!({"paths": {"/pets/{id}": {"get": {"responses": {"404": {}, "200": example}}}}});
    let doubling: Value = (0..60).map(|key| (key.to_string(), "{{state}}{{state}}")).collect();
    let answers = json!([
        {"when": {"state.user": null, "request.method": "GET"}, "status": 401},
        {"when": {"request.json.password": "right"}, "set": {"user": "{{request.json.user}}"}, "status": 204},
        {"when": {"request.method": "GET"}, "body": "I am {{state.user}}"},
    ]);

    #[rustfmt::skip]
    site.user.check(json!([
        ["AT_mock_add_template_route", ["/users/<int:id>", {"id": "{{request.params.id}}", "hi": "Hi {{request.json.name}}"}, 201, ["POST"]]], null,
        ["AT_mock_add_template_route", ["users", ""]], fails("begin it with a slash"),
        ["AT_start_flask_mock_server", {"wait": false}], {"url": MOCK},
        ["AT_start_flask_mock_server"], fails("give another `port`"),
        request("post", "/users/7", json!({"json": {"name": "語"}})), answer(json!({"status_code": 201, "json": {"id": 7, "hi": "Hi 語"}})),
        request("get", "/users/7", json!({})), fails("405"),
        ["AT_mock_add_dynamic_route", ["/me", ["GET", "PUT"], answers]], null,
        request("get", "/me", json!({})), fails("401"),
        request("put", "/me", json!({"json": {"user": "ann", "password": "wrong"}})), fails("404"),
        request("put", "/me", json!({"json": {"user": "ann", "password": "right"}})), answer(json!({"status_code": 204})),
        request("get", "/me", json!({})), answer(json!({"text": "I am ann"})),
        ["AT_mock_add_template_route", ["/café/<name>", "{{request.params.name}}"]], null,
        request("get", "/café/a b", json!({})), answer(json!({"text": "a b"})),
        ["AT_mock_add_dynamic_route", ["/bomb", null, [{"set": doubling}]]], null,
        request("get", "/bomb", json!({"expect_status": 502, "expect_text": "more than 8 MiB"})), "*",
        ["AT_mock_load_openapi", [spec]], {"GET /pets/<id>": 200},
        request("get", "/pets/1", json!({})), answer(json!({"json": {"name": "Rex"}})),
        ["AT_mock_set_faults", {"failure_probability": 1, "failure_status": 503}], null,
        request("get", "/pets/1", json!({})), fails("503"),
        ["AT_mock_set_faults", {"latency_seconds": 600}], null,
        request("get", "/pets/1", json!({"timeout": 0.3})), fails("did not answer"),
    ]));

    #[rustfmt::skip]
    site.user.check(json!([
        ["AT_mock_add_webhook"], null,
        ["AT_start_flask_mock_server", {"wait": false}], "*",
        request("post", "/webhook?a=b", json!({"data": {"k": "v"}})), answer(json!({"json": {"received": true}})),
        ["AT_mock_received"], {"count": 1, "requests": [{"path": "/webhook", "query": {"a": "b"}, "form": {"k": "v"}}]},
    ]));
}

#[test]
fn a_cassette_is_recorded_once_and_replayed_when_the_server_has_gone() {
    let mut site = ServerNamespace::with_service();
    let direct = request(
        "post",
        &format!("{SERVICE}/a"),
        json!({"data": "語", "cassette": "tape.json"}),
    );
    let first = answer(json!({"json": {"times": 1}}));
    let table = |replay_only: bool| {
        #[rustfmt::skip]
        let table = json!([
            direct, first,
            direct, first,
            ["AT_mock_add_proxy", {"upstream_base": SERVICE, "cassette_path": "tape.json", "replay_only": replay_only}], null,
            ["AT_start_flask_mock_server", {"wait": false}], "*",
            request("get", "/proxy/b/c?d=1", json!({})), answer(json!({"json": {"times": 1, "path": "/b/c?d=1"}})),
            ["AT_cassette_lookup", ["tape.json", "post", format!("{SERVICE}/a"), "語"]], {"response_status": 200},
            ["AT_cassette_record", ["tape.json", "GET", format!("{SERVICE}/own"), "", 202, "made up", {"Content-Encoding": "gzip", "Set-Cookie": "a=1\nb=2"}]], null,
            request("get", "/proxy/own", json!({})), answer(json!({"status_code": 202, "text": "made up", "cookies": {"a": "1", "b": "2"}})),
        ]);
        table
    };

    site.user.check(table(false));
    #[rustfmt::skip]
    site.user.check(json!([
        request("get", &format!("{SERVICE}/latin"), json!({"cassette": "tape.json"})), fails("only UTF-8 text"),
        request("get", SERVICE, json!({"cassette": "ca.pem"})), fails("is no cassette"),
    ]));
    site.servers.clear();
    site.user.check(table(true));
}

#[test]
fn signatures_are_accepted_by_pyjwt_and_equal_botocores() {
    let user = User::new();
    let mut plan = vec![json!(["AT_build_jwt", [{"sub": "語"}, "a secret of at least thirty-two bytes"]])];
    let mut keys = vec![json!(["HS256", "a secret of at least thirty-two bytes"])];
    for (algorithm, kind) in [
        ("RS256", "RSA"),
        ("ES256", "EC -pkeyopt ec_paramgen_curve:P-256"),
        ("EdDSA", "ED25519"),
    ] {
        keys.push(json!([
            algorithm,
            user.sh(&format!(
                "openssl genpkey -algorithm {kind} -out key; openssl pkey -in key -pubout"
            ))
        ]));
        plan.push(json!(["AT_build_jwt", [{"sub": "語"}, user.read("key"), algorithm]]));
    }
    let aws = json!(["post", "https://api.example.com/a b/c?z=1&a=x%20y", "eu-west-1", "execute-api", "id", "key", "語", {"X-Own": "1"}]);
    plan.push(json!(["AT_aws_sigv4_headers", aws]));

    let values = user.run_local_plan(plan.into()).succeeded().step_values();
    let checked = run_python_script("check_signatures", &json!({"keys": keys, "values": values}));

    assert_eq!(checked["subjects"], json!(["語", "語", "語", "語"]));
    assert_eq!(checked["authorization"], values[4]["Authorization"]);
    #[rustfmt::skip]
    user.check(json!([
        ["AT_build_jwt", [{}, "text", "RS256"]], fails("is no key for RS256"),
        ["AT_build_jwt", [{}, "text", "none"]], fails("there is no algorithm"),
        ["AT_basic_auth_header", ["ann", "pw"]], {"Authorization": "Basic YW5uOnB3"},
        ["AT_bearer_token_header", ["t"]], {"Authorization": "Bearer t"},
    ]));
}

#[test]
fn http2_is_spoken_only_when_it_is_asked_for() {
    let mut site = ServerNamespace::new();
    site.create_certificates();
    let server = "const read = require('fs').readFileSync;
        const options = {key: read('server.key'), cert: read('server.pem'), allowHTTP1: true};
        require('http2').createSecureServer(options, (request, answer) => answer.end(request.httpVersion)).listen(8443)";
    site.serve(8443, &["node", "-e", server]);
    let arguments =
        |http2| json!({"http_method": "get", "test_url": "https://localhost:8443", "verify": "ca.pem", "http2": http2});

    #[rustfmt::skip]
    site.user.check(json!([
        ["AT_delegate_async_httpx", arguments(true)], answer(json!({"text": "2.0", "http_version": "HTTP/2"})),
        ["AT_test_api_method_httpx", arguments(false)], answer(json!({"text": "1.1", "http_version": "HTTP/1.1"})),
    ]));
}
