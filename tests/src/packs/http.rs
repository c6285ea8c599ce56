//! The commands that send HTTP requests and check their responses.

use super::*;

fn request(method: &str, path: &str, mut more: Value) -> Value {
    let url = if path.contains("://") && !path.starts_with('/') {
        path.to_owned()
    } else {
        format!("{SERVICE}{path}")
    };
    more["http_method"] = method.into();
    more["test_url"] = url.into();
    json!(["AT_test_api_method", more, {"save_as": "last"}])
}

/// Expects the test service to have received a request with these fields, which it echoes.
fn echo(fields: Value) -> Value {
    json!({"response_data": {"json": fields}})
}

#[test]
fn a_request_on_a_remote_host_uses_variables_and_an_earlier_response() {
    let site = ServerNamespace::with_service();
    let host = site.host("plans,files,network");
    host.owner.write(
        "files/env.json",
        r#"{"user": {"id": 7, "tags": ["a b"]}, "trap": "{{secrets.KEY}}"}"#,
    );

    site.user.check_on(&host, json!([
        ["AT_load_env_profile", ["env.json"]], {"name": "env"},
        request("POST", "/users/{{ user.id }}", json!({"json": {"id": "{{user.id}}", "text": "${trap}"}, "params": {"t": "{{user.tags}}"}})),
            echo(json!({"path": "/users/7?t=a+b", "body": r#"{"id":7,"text":"{{secrets.KEY}}"}"#, "headers": {"content-type": "application/json"}})),
        ["AT_extract_and_store", ["{{last}}", "response_data.json.method", "verb"]], "POST",
        request("put", "/", json!({"headers": {"X-A": "{{verb}} {{last.response_data.headers.content-type}} {{user.tags[0]}}"}, "data": {"a": "é&"}, "auth": ["a", "b"]})),
            echo(json!({"body": "a=%C3%A9%26", "headers": {"x-a": "POST application/json a b", "authorization": "Basic YTpi"}})),
        request("get", "/{{unset}}", json!({})), fails("`${unset}` has no value"),
        request("get", "/", json!({"headers": {"a": "b\r\nc: d"}})), fails("line break"),
        request("post", "/", json!({"files": {"f": "env.json"}, "expect_text": "filename=\\\"env.json"})), "*",
        request("post", "/?to=/next", json!({"allow_redirects": true, "data": "x"})),
            {"response_data": {"history": [{"status_code": 302}], "json": {"method": "GET", "body": "", "headers": {"cookie": "visit=1"}}}},
        request("post", &format!("/?status=307&to={PUBLIC}/"), json!({"allow_redirects": true, "data": "x", "headers": {"x-key": "k"}})), echo(json!({"body": "x"})),
        ["TEST_expect", ["undefined", "last.response_data.json.headers.x-key"]], null,
        request("session_get", "/?to=/", json!({})), {"response_data": {"status_code": 302, "cookies": {"visit": "1"}}},
        request("session_get", "/", json!({})), echo(json!({"headers": {"cookie": "visit=1"}})),
        request("get", "/latin", json!({})), {"response_data": {"text": "café", "json": null}},
        request("get", "/bomb", json!({})), fails("limit of 8 MiB"),
        request("get", "http://127.0.0.1:1/<b>?token=hidden", json!({})), fails("Connection refused"),
        ["AT_render_template", [{"a": ["{{user.id}}", "{{unset}}!"]}]], {"a": ["7", "!"]},
        ["AT_render_template", ["{{unset}}", null, true]], fails("`{{unset}}` has no value"),
        ["AT_generate_html_report", ["report"]], null,
        ["AT_clear_variables"], null,
        ["AT_get_variable", ["verb", 0]], 0,
    ]));

    let report = host.owner.read("files/report.html");
    assert!(report.contains("/users/7"), "{report}");
    assert!(report.contains("Connection refused"), "{report}");
    assert!(!report.contains("hidden"), "{report}");
}

#[test]
fn any_status_can_be_expected_and_each_assertion_can_fail() {
    let site = ServerNamespace::with_service();
    let schema = |kind| json!({"properties": {"times": {"$ref": "#/$defs/n"}}, "$defs": {"n": {"type": kind}}});
    let snapshot = |value: Value| json!(["AT_assert_snapshot", {"name": "s", "payload": value, "ignore_keys": ["at"]}]);
    site.user.check(json!([
        request("get", "/?status=404", json!({})), fails("the status is 404"),
        request("get", "/?status=404", json!({"result_check_dict": {"status_code": 404}})), echo(json!({"method": "GET"})),
        request("get", "/?status=500", json!({"expect_status": [500, 503]})), {"response": {"ok": false}},
        request("get", "/", json!({"expect_status": "404"})), fails("the status is 200"),
        request("get", "/", json!({"result_check_dict": {"headers": {"Content-Type": "text/html"}}})), fails("`Content-Type` is \"application/json\""),
        request("get", "/a", json!({"expect_json": {"$.times": 1.0, "$..host": "127.0.0.1:8080"}, "expect_schema": schema("integer"), "max_seconds": 50})), "*",
        request("get", "/a", json!({"expect_json": {"$.times": 1}})), fails("`$.times` is 2, and was to be 1"),
        request("get", "/a", json!({"expect_schema": schema("string")})), fails("at `$/times`, 3 is not of type"),
        request("get", "/latin", json!({"expect_schema": {}})), fails("no JSON"),
        request("get", "/?sleep=0.3", json!({"max_seconds": 0.2})), fails("`max_seconds` is 0.2"),
        request("get", "/?sleep=50", json!({"timeout": 0.2})), fails("did not answer within 0.2 s"),
        ["AT_check_jsonpath", [[{"n": 1}, {"n": 5}], "$[?@.n > 2].n", 5]], [5],
        ["AT_check_jsonpath", [{"a": 1}, "a", null]], fails("was to be null"),
        ["AT_check_jsonpath", [{"a": 1}, "a", null, [1]]], [1],
        ["AT_check_jsonpath", [{"a": 1}, "a"]], [1],
        request("get", "/?status=418", json!({"expect_status": [200, "4xx"]})), "*",
        request("get", "/?status=503", json!({"expect_status": "any"})), "*",
        request("get", "/", json!({"expect_status": "fine"})), fails("argument `expect_status`: expected a status"),
        request("get", "/?status=500", json!({"expect_status": "4XX"})), fails("the status is 500"),
        ["AT_check_jsonpath", [{}, "a.b"]], fails("nothing at `a.b`"),
        snapshot(json!({"b": [{"at": 1, "n": 1}], "a": 1})), "saved",
        snapshot(json!({"a": 1, "b": [{"at": 2, "n": 1}]})), "same",
        snapshot(json!({"a": 1, "b": [{"n": 2}]})), fails("`$.b[0].n` is 2, and was 1"),
    ]));
}

#[test]
fn websockets_sse_graphql_client_certificates_and_proxies_work() {
    let mut site = ServerNamespace::with_service();
    site.user.write(
        "proxy.conf",
        "Port 3128\nListen 127.0.0.1\nBasicAuth ann word\nLogLevel Connect\n",
    );

    site.serve(3128, &["tinyproxy", "-d", "-c", "proxy.conf"]);

    let secure = "https://localhost:8443/";
    let cert = ["client.pem", "client.key"];
    let proxy = json!({"all": "http://ann:word@127.0.0.1:3128"});
    let socket = |more: Value, replies: u8| {
        json!(["AT_test_api_method_websocket", {
            "url": "wss://localhost:8765/", "messages": ["é", {"a": 1}], "expected_replies": replies, "verify": "ca.pem", "cert": cert,
            "headers": {"x-mark": "!"}, "proxies": more, "timeout": if replies > 2 { 1 } else { 50 },
        }])
    };

    let query = |text| json!(["AT_test_api_method_graphql", [format!("{SERVICE}/graphql"), text, {"n": "Ann"}]]);
    site.user.check(json!([
        ["AT_test_api_method_graphql", [format!("{SERVICE}/shop.html"), "{a}"]], fails("neither `data` nor `errors`"),
        request("get", secure, json!({"cert": cert})), fails("check the certificates"),
        request("get", secure, json!({"verify": "ca.pem"})), fails("the request to localhost:8443 failed"),
        request("get", secure, json!({"verify": "ca.pem", "cert": "client.pem"})), fails("lacks a certificate or a key"),
        request("get", secure, json!({"verify": false, "cert": cert})), "*",
        request("get", secure, json!({"verify": "ca.pem", "cert": cert, "proxies": proxy})), "*",
        request("get", "/", json!({"proxies": proxy, "expect_text": "tinyproxy"})), "*",
        request("get", "/", json!({"proxies": {"http": "http://127.0.0.1:3128"}})), fails("the status is 407"),
        socket(proxy.clone(), 2), {"messages_received": ["É!", "{\"A\":1}!"]},
        socket(Value::Null, 3), fails("replies came from localhost:8765 in 1 s"),
        ["AT_test_api_method_websocket", ["ws://127.0.0.1:8080/"]], fails("opened no WebSocket"),
        ["AT_test_api_method_sse", [format!("{SERVICE}/events"), 2]], {"events": [{"event": "tick", "id": "1", "data": "a\n b"}, {"data": "c"}]},
        ["AT_test_api_method_sse", [SERVICE]], fails("no stream of events"),
        ["AT_test_api_method_sse", [format!("{SERVICE}/events?sleep=600"), 2, 1]], fails("only 0 events came"),
        query("query($n: String!) {greet(name: $n)}"), echo(json!({"data": {"greet": "Hello, Ann"}})),
        query("{wave}"), fails("Cannot query field"),
    ]));

    let log = site.servers[1].stdout() + &site.servers[1].stderr();
    assert!(log.contains("CONNECT localhost:8443"), "{log}");
    assert!(log.contains("CONNECT localhost:8765"), "{log}");
}

#[test]
fn data_rows_read_the_same_in_every_format_and_encoding() {
    let user = User::new();
    let rows = json!([{"id": "007", "name": "Zoë, \"Z\"\nB"}, {"id": "8", "name": ""}]);
    let csv = |separator: &str| {
        format!("id{separator}name \r\n007{separator}\"Zoë, \"\"Z\"\"\r\nB\"\r\n\r\n8\r\n{separator}\r\n")
    };
    let files: [(&str, Vec<u8>); 8] = [
        ("a.csv", csv(",").into()),
        ("b.csv", format!("\u{feff}{}", csv(";")).into()),
        ("title.csv", format!("Users;\r\nMay 2030;\r\n;\r\n{}", csv(";")).into()),
        (
            "c.txt",
            format!("\u{feff}{}", csv("\t"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect(),
        ),
        ("d.csv", format!("sep=|\r\n{}", csv("|")).into()),
        ("e.json", format!("// Rows\n{rows}").into()),
        ("f.jsonl", format!("{}\r\n{}\r\n", rows[0], rows[1]).into()),
        ("g.json", json!({"count": 2, "rows": rows}).to_string().into()),
    ];

    for (name, content) in &files {
        user.write(name, content);
    }
    user.check(
        files
            .iter()
            .flat_map(|(name, _)| [json!(["AT_read_rows", [name]]), rows.clone()])
            .collect(),
    );

    user.sh("iconv -f UTF-8 -t CP1252 a.csv > old.csv; printf 'a,b\\n1,2,3' > wide.csv; printf 'a\\n\"1\\n2' > open.csv; echo a,a > twin.csv");
    #[rustfmt::skip]
    user.check(json!([
        ["AT_read_rows", ["old.csv"]], fails("old.csv:2: the file is not Unicode"),
        ["AT_read_rows", ["old.csv", "cp1252"]], rows,
        ["AT_read_rows", ["wide.csv"]], fails("line 2 has a cell with no heading"),
        ["FA_create_file", ["spaced.csv", "a, b\n1, 2"]], null,
        ["AT_read_rows", ["spaced.csv"]], [{"a": "1", "b": "2"}],
        ["FA_create_file", ["one.csv", "name\nDoe, Ann\nBob"]], null,
        ["AT_read_rows", ["one.csv"]], fails("no heading"),
        ["AT_read_rows", ["open.csv"]], fails("not closed"),
        ["AT_read_rows", ["twin.csv"]], fails("two columns are called `a`"),
    ]));
}

#[test]
fn fake_values_and_converted_requests_are_sent_and_recorded() {
    let site = ServerNamespace::with_service();
    let request = json!({"method": "GET", "url": format!("{SERVICE}/?status=404")});
    site.user.write(
        "a.har",
        json!({"log": {"entries": [{"request": request, "response": {"status": 404}}]}}).to_string(),
    );

    site.user.check(json!([
        ["AT_set_variable", ["code", 202]], "*",
        ["AT_test_api_method_requests", ["get", format!("{SERVICE}/?status={{{{code}}}}")]], "*",
        ["AT_list_records"], [{"method": "GET", "status": 202}],
        ["AT_curl_to_action", ["curl -X PUT a.example"]], ["AT_test_api_method", {"http_method": "put"}],
        ["AT_convert_har", ["a.har"]], [["AT_test_api_method", {"test_url": request["url"]}]],
    ]));

    let plan = json!([
        ["AT_fake_email"],
        ["AT_fake_uuid"],
        ["AT_fake_uuid"],
        ["AT_fake_word", [5]]
    ]);

    let values = site.user.run_local_plan(plan).succeeded().step_values();
    let [email, uuid, other, word] = [0, 1, 2, 3].map(|index| values[index].as_str().unwrap());
    assert_eq!(email.split('@').count(), 2, "{values:?}");
    assert_eq!(uuid.len(), 36, "{values:?}");
    assert!(uuid != other, "{values:?}");
    assert_eq!(word.len(), 5, "{word}");
    assert!(word.bytes().all(|byte| byte.is_ascii_lowercase()), "{word}");
}
