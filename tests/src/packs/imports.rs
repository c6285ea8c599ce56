//! `farhand-host import`, which turns cURL commands, HAR files, Postman collections and OpenAPI documents into plans.

use super::*;

/// Imports a file and runs the plan. Returns the requests as the service got them.
fn replay(site: &ServerNamespace, name: &str, content: &str, flags: &[&str]) -> Value {
    site.user.write(name, content);
    site.user.write("plan.json", site.user.host_cli(&["import", name]));

    let values = site
        .user
        .run("host", &[&["run", "plan.json", "--json"], flags].concat())
        .succeeded()
        .step_values();
    values
        .iter()
        .filter_map(|value| value.get("response_data"))
        .map(|value| value["json"].clone())
        .collect()
}

#[test]
fn an_imported_plan_sends_the_same_requests_as_its_source() {
    let site = ServerNamespace::with_service();
    let commands = r#"# From a browser
curl 'http://127.0.0.1:8080/a?q=1' \
  -H 'Content-Type: application/json' -H 'X-Empty;' -b 'a=1; b=2' \
  --data-raw $'{"t":"it\'s\\n ${env:PATH} {{cwd}} \u00e9"}' --compressed
$ curl -sSLXPUT -u ann:word 127.0.0.1:8080/b -d a=1 --data-urlencode 'b=x y&z' | jq .
curl -G http://127.0.0.1:8080/c -d a=1
curl ^"http://127.0.0.1:8080/d^" ^
  --data-raw ^"^{^\^"a^\^":1^}^"
"#;

    let expected = json!([
        {"method": "POST", "path": "/a?q=1", "body": r#"{"t":"it's\n ${env:PATH} {{cwd}} é"}"#, "headers": {"cookie": "a=1; b=2", "x-empty": ""}},
        {"method": "PUT", "body": "a=1&b=x+y%26z", "headers": {"authorization": "Basic YW5uOndvcmQ=", "content-type": "application/x-www-form-urlencoded"}},
        {"method": "GET", "path": "/c?a=1", "body": ""},
        {"path": "/d", "body": "{\"a\":1}"},
    ]);

    let sent = replay(&site, "requests.sh", commands, &[]);
    assert!(matches_pattern(&sent, &expected), "{sent}");

    let headers = json!([{"name": ":authority", "value": "a"}, {"name": "Content-Length", "value": "99"}, {"name": "X-A", "value": "${uuid}"}]);
    let har = json!({"log": {"entries": [
        {"request": {"method": "GET", "url": "data:text/plain,a"}},
        {"request": {"method": "POST", "url": format!("{SERVICE}/?status=404"), "headers": headers, "postData": {"mimeType": "text/x", "text": "b"}}, "response": {"status": 404}},
    ]}});
    let sent = replay(&site, "a.har", &format!("\u{feff}{har}"), &[]);
    assert!(
        matches_pattern(
            &sent,
            &json!([{"body": "b", "headers": {"x-a": "${uuid}", "content-type": "text/x"}}])
        ),
        "{sent}"
    );

    let url = json!({"raw": "{{base-url}}/users/:id?status=418", "variable": [{"key": "id", "value": "{{id}}"}]});
    let body =
        json!({"mode": "raw", "raw": "{\"id\": {{id}}, \"t\": \"${cwd}\"}", "options": {"raw": {"language": "json"}}});
    let postman = json!({
        "variable": [{"key": "base-url", "value": "http://{{host}}"}, {"key": "host", "value": "127.0.0.1:8080"}, {"key": "id", "value": "1"}],
        "auth": {"type": "bearer", "bearer": [{"key": "token", "value": "{{token}}"}]},
        "item": [{"name": "Folder", "item": [
            {"request": {"method": "PUT", "url": url, "body": body}, "event": [{"script": {"exec": ["pm.response.to.have.status(418);"]}}]},
            {"request": {"method": "POST", "url": "{{base-url}}", "body": {"mode": "urlencoded", "urlencoded": [{"key": "a", "value": "1"}, {"key": "b", "disabled": true}]}}},
        ]}],
    });

    let sent = replay(
        &site,
        "collection.json",
        &postman.to_string(),
        &["--var", "token=t", "--var", "id=7"],
    );

    let first = json!({"path": "/users/7?status=418", "body": "{\"id\": 7, \"t\": \"${cwd}\"}", "headers": {"authorization": "Bearer t"}});
    assert!(matches_pattern(&sent, &json!([first, {"body": "a=1"}])), "{sent}");

    let openapi = "openapi: 3.0.0
servers: [{url: 'http://127.0.0.1:{port}/v1', variables: {port: {default: '8080'}}}]
paths:
  /pets/{name}:
    parameters: [{name: name, in: path, example: a/b c}]
    post:
      parameters: [{name: status, in: query, required: true, schema: {enum: [201]}}, {name: page, in: query}]
      requestBody: {content: {application/json: {schema: {$ref: '#/components/schemas/Pet'}}}}
      responses: {201: {description: Made}}
components:
  schemas:
    Pet: {properties: {id: {readOnly: true}, age: {type: integer, minimum: 3}, twin: {$ref: '#/components/schemas/Pet'}}}
";

    let sent = replay(&site, "api.yaml", openapi, &[]);
    assert_eq!(sent[0]["path"], "/v1/pets/a%2Fb%20c?status=201", "{sent}");
    assert!(
        sent[0]["body"].as_str().unwrap().starts_with(r#"{"age":3,"twin":{"#),
        "{sent}"
    );

    site.user.write("odd.sh", "curl --upload-file a http://a");
    site.user
        .run("host", &["import", "odd.sh"])
        .failed(2, &["`--upload-file` has no equal"]);

    site.user
        .run("host", &["import", "plan.json"])
        .failed(2, &["no cURL command, HAR"]);
}
