//! A folder of plans to start from.

use std::path::{Path, PathBuf};

use farhand_actions::{Command, Context, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;

use crate::FileAccess;

const FILES: [(&str, &str); 3] = [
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

/// Writes the plans of a new project into `folder`. A file that is there is left as it is.
pub fn create_project(files: &FileAccess, folder: &Path) -> Result<(), Stop> {
    // A plan's paths start at the working folder, wherever the plan is.
    let whole = if matches!(files, FileAccess::Under(_)) {
        folder.to_owned()
    } else {
        std::path::absolute(files.whole(folder))?
    };
    let start = Value::from(whole.join("").to_string_lossy()).to_string();
    let fill = |content: &str| content.replace("\"PROJECT/", &start[..start.len() - 1]);
    FILES
        .iter()
        .try_for_each(|(name, content)| files.provide(&folder.join(name), fill(content).as_bytes()))
}

fn usual_name() -> PathBuf {
    "AutoControl".into()
}

/// Make a folder with some plans to start from. No file is replaced.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CreateProject {
    /// Where to make it.
    project_path: Option<PathBuf>,
    /// Its name.
    #[serde(default = "usual_name")]
    parent_name: PathBuf,
}

impl Command for CreateProject {
    const NAME: &str = "AC_create_project";
    const PERMISSION: Option<Permission> = Some(Permission::Files);

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        let folder = self.project_path.unwrap_or_default().join(self.parent_name);
        create_project(&FileAccess::of(context)?, &folder).map(|()| Value::Null)
    }
}
