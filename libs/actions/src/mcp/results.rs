//! Turns commands into MCP's tools, and their values and failures into its results.

use std::sync::Arc;

use rmcp::model::{CallToolResult, ContentBlock, Tool, ToolAnnotations};
use serde_json::{Value, json};

use super::tools::{Effect, ToolError};
use crate::description::Description;
use crate::error::hints::{ALLOW_PERMISSION_HINT, for_tool_call};
use crate::template::spliced;

pub fn to_tool(command: Description, effect: Effect) -> Tool {
    let hints = ToolAnnotations::new()
        .read_only(effect == Effect::ReadOnly)
        .destructive(effect == Effect::Destructive);

    let mut schema = command.schema;
    schema.entry("properties").or_insert(json!({}));
    Tool::new(command.name, command.help, Arc::new(schema)).annotate(hints)
}

pub fn error_result(error: &ToolError, is_read_only: bool) -> CallToolResult {
    let mut message = for_tool_call(&error.message);
    if is_read_only {
        message = message.replace(ALLOW_PERMISSION_HINT, "this server is read-only");
    }

    // Some clients show only the structured content, so it has the message too.
    let structured = error.kind.map(|kind| json!({"error": message, "error_kind": kind}));
    let mut result = CallToolResult::error(vec![ContentBlock::text(message)]);
    result.structured_content = structured;
    result
}

/// Returns the PNGs in `value` as images, and the rest as text.
pub fn to_blocks(mut value: Value, note: Option<String>) -> Vec<ContentBlock> {
    let images = take_pngs(&mut value)
        .into_iter()
        .map(|png| ContentBlock::image(png, "image/png"));
    let texts = [spliced(&value)].into_iter().chain(note).map(ContentBlock::text);
    images.chain(texts).collect()
}

/// Removes each `png_base64` from `value`, at any depth.
pub fn take_pngs(value: &mut Value) -> Vec<String> {
    match value {
        Value::Object(fields) => {
            let mut pngs = Vec::from_iter(fields.get("png_base64").and_then(Value::as_str).map(str::to_owned));
            if !pngs.is_empty() {
                fields.shift_remove("png_base64");
            }
            pngs.extend(fields.values_mut().flat_map(take_pngs));
            pngs
        }
        Value::Array(items) => items.iter_mut().flat_map(take_pngs).collect(),
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::ErrorKind;

    #[test]
    fn an_error_has_structured_content_if_its_kind_is_known() {
        let known = ToolError {
            message: ALLOW_PERMISSION_HINT.to_owned(),
            kind: Some(ErrorKind::PermissionDenied),
        };

        let expected = json!({"error": "this server is read-only", "error_kind": "permission_denied"});
        assert_eq!(error_result(&known, true).structured_content, Some(expected));
        assert_eq!(error_result(&"x".to_owned().into(), true).structured_content, None);
    }
}
