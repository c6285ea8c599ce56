//! Creates a folder with some plans to start from.

use std::path::{Path, PathBuf};

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::FileAccess;

const TEMPLATES: [(&str, &str); 3] = [
    (
        "keyword/keyword1.json",
        include_str!("../templates/project/keyword1.json"),
    ),
    (
        "keyword/keyword2.json",
        include_str!("../templates/project/keyword2.json"),
    ),
    (
        "executor/run_all.json",
        include_str!("../templates/project/run_all.json"),
    ),
];

pub fn register(registry: &mut Registry) {
    registry.add::<CreateProject>();
}

/// Writes the plans of a new project into `folder`. An existing file is left as it is.
pub fn create_project(files: &FileAccess, folder: &Path) -> Result<(), Stop> {
    // A plan's paths are relative to the working folder and not to the plan, so the templates need the full path.
    let project_path = if matches!(files, FileAccess::Under(_)) {
        folder.to_owned()
    } else {
        std::path::absolute(files.whole(folder))?
    };
    let quoted = Value::from(project_path.join("").to_string_lossy()).to_string();
    let without_closing_quote = &quoted[..quoted.len() - 1];

    for (name, template) in TEMPLATES {
        let content = template.replace("\"PROJECT/", without_closing_quote);
        files.provide(&folder.join(name), content.as_bytes())?;
    }
    Ok(())
}

fn default_project_name() -> PathBuf {
    "AutoControl".into()
}

/// Make a folder with some plans to start from. No file is replaced.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateProject {
    /// Where to make it.
    project_path: Option<PathBuf>,
    /// Its name.
    #[serde(default = "default_project_name")]
    parent_name: PathBuf,
}

impl Command for CreateProject {
    const NAME: &str = "AC_create_project";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let folder = self.project_path.unwrap_or_default().join(self.parent_name);
        create_project(&FileAccess::of(context)?, &folder)?;
        Ok(Value::Null)
    }
}
