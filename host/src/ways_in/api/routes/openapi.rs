//! `/openapi.json`, which is generated from the routes and the commands.

use farhand_actions::reference::{arguments_schema, plan_schema};
use farhand_http::Method;
use serde_json::{Map, Value, json};

use super::{Access, ROUTES, Route};
use crate::ways_in::api::context::{Api, ApiRequest};
use crate::ways_in::api::response::{ApiResult, respond_json};

const PLAN_SCHEMA: &str = "#/components/schemas/Plan";

pub fn document(api: &Api, _: &ApiRequest) -> ApiResult {
    let commands = api.caller.automation.allowed_commands(api.permissions);
    let mut paths = Map::new();
    for route in &ROUTES {
        let flag = json!({"type": "boolean", "default": false});
        let body = match route.path {
            "/execute" => {
                let properties = json!({"actions": {"$ref": PLAN_SCHEMA}, "raise_on_error": flag});
                json!({"required": ["actions"], "properties": properties})
            }
            "/actions" => json!({"$ref": PLAN_SCHEMA}),
            "/execute_file" => {
                json!({"required": ["path"], "properties": {"path": {"type": "string"}, "raise_on_error": flag}})
            }
            "/commands/" => {
                for command in &commands {
                    let operation = operation(route, &command.help, arguments_schema(command, PLAN_SCHEMA));
                    paths.insert(format!("{}{}", route.path, command.name), operation);
                }
                continue;
            }
            _ => json!({"type": "object"}),
        };

        paths.insert(route.path.to_owned(), operation(route, route.summary, body));
    }

    Ok(respond_json(&json!({
        "openapi": "3.1.0",
        "info": {"title": "Farhand", "version": env!("CARGO_PKG_VERSION")},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": {"Plan": plan_schema(&commands, PLAN_SCHEMA)},
        },
    })))
}

fn operation(route: &Route, summary: &str, body: Value) -> Value {
    let parameter = |name: &&str| json!({"name": name, "in": "query", "schema": {"type": "string"}});
    let error = json!({"type": "object", "required": ["error"], "properties": {"error": {"type": "string"}}});
    let mut operation = json!({
        "summary": summary,
        "parameters": route.query.iter().map(parameter).collect::<Value>(),
        "responses": {
            "200": {"description": route.summary},
            "default": {"description": "Why not", "content": {"application/json": {"schema": error}}},
        },
    });

    if route.method == Method::POST {
        operation["requestBody"] = json!({"required": true, "content": {"application/json": {"schema": body}}});
    }

    if route.access == Access::Open {
        operation["security"] = json!([]);
    }

    json!({route.method.as_str().to_lowercase(): operation})
}
