//! The resources that a client can read: the screen, the windows, and the reference of the commands.

use rmcp::ErrorData;
use rmcp::model::{ReadResourceResult, Resource, ResourceContents, ResourceTemplate};
use serde_json::json;

use super::picture::Picture;
use super::tools::{Caller, ToolError, Tools};

const SCREEN: &str = "farhand://screen";
const WINDOWS: &str = "farhand://windows";
const COMMANDS: &str = "farhand://commands";
const JSON: &str = "application/json";

pub fn list() -> Vec<Resource> {
    vec![
        Resource::new(SCREEN, "screen").with_description("The screen as it is now, scaled down"),
        Resource::new(WINDOWS, "windows")
            .with_description("The handle and the title of each window, the frontmost first")
            .with_mime_type(JSON),
        Resource::new(COMMANDS, "commands")
            .with_description("One line for each command that may be used")
            .with_mime_type("text/plain"),
    ]
}

pub fn templates() -> Vec<ResourceTemplate> {
    let command = ResourceTemplate::new(format!("{COMMANDS}/{{name}}"), "command");
    vec![
        command
            .with_description("One command's help, parameters and permissions")
            .with_mime_type(JSON),
    ]
}

pub async fn read<T: Tools>(caller: &Caller<T>, uri: &str) -> Result<ReadResourceResult, ErrorData> {
    match contents(caller, uri).await {
        Ok(Some(contents)) => Ok(ReadResourceResult::new(vec![contents])),
        Ok(None) => Err(ErrorData::resource_not_found(
            format!("there is no resource {uri:.200}; see resources/list, and {COMMANDS}"),
            None,
        )),
        Err(error) => Err(ErrorData::internal_error(error.message, None)),
    }
}

async fn contents<T: Tools>(caller: &Caller<T>, uri: &str) -> Result<Option<ResourceContents>, ToolError> {
    let text = |text: String, media_type| ResourceContents::text(text, uri).with_mime_type(media_type);
    Ok(match uri {
        SCREEN => {
            let shot = caller.steps(json!([["AC_screenshot"]])).await?;
            let picture = Picture::from_png(shot["png_base64"].as_str().unwrap_or_default().to_owned(), false).await?;
            Some(ResourceContents::blob(picture.base64, uri).with_mime_type(picture.media_type))
        }
        WINDOWS => Some(text(
            caller.steps(json!([["AC_list_windows", [true]]])).await?.to_string(),
            JSON,
        )),
        COMMANDS => {
            let commands = caller.tools.list().await?;
            Some(text(
                commands
                    .iter()
                    .map(|it| format!("{}: {}\n", it.name, it.help))
                    .collect(),
                "text/plain",
            ))
        }
        _ => {
            let name = uri.strip_prefix(COMMANDS).and_then(|rest| rest.strip_prefix('/'));
            let command = caller
                .tools
                .list()
                .await?
                .into_iter()
                .find(|it| Some(it.name.as_str()) == name);
            command.map(|command| text(json!(command).to_string(), JSON))
        }
    })
}
