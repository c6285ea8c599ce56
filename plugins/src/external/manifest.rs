//! What a plugin says of itself, in its `metadata.json`.

use std::collections::BTreeMap;
use std::path::{Component, Path};
use std::time::Duration;

use farhand_actions::read_json;
use farhand_desktop::{Program, read_text};
use semver::{Version, VersionReq};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::types::Seconds;

pub const FILE: &str = "metadata.json";
const MAX_FILE: usize = 8 << 20;

/// Other keys are ignored, as packages made for other hosts have them.
#[derive(Clone, Deserialize)]
pub struct Manifest {
    #[serde(rename = "packageId")]
    pub id: String,
    pub version: Version,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub dependencies: Dependencies,
    /// The entry: at most one of these three. A package with none is a library of Lua modules.
    pub lua: Option<String>,
    pub python: Option<String>,
    pub program: Option<Vec<String>>,
    /// Those of a Lua plugin. A program tells its own.
    #[serde(default)]
    pub commands: BTreeMap<String, LuaCommand>,
    #[serde(default)]
    pub uses: Vec<String>,
    timeout: Option<Seconds>,
    memory_mib: Option<u16>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LuaCommand {
    #[serde(default)]
    pub description: String,
    /// The JSON Schema of each.
    #[serde(default)]
    pub parameters: Map<String, Value>,
    #[serde(default)]
    pub required: Vec<String>,
}

/// An object from name to versions, or a list of names.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Value")]
pub struct Dependencies(pub Vec<(String, VersionReq)>);

impl TryFrom<Value> for Dependencies {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let pairs: Option<Vec<(&str, &str)>> = match &value {
            Value::Object(fields) => fields
                .iter()
                .map(|(name, it)| Some((name.as_str(), it.as_str()?)))
                .collect(),
            Value::Array(names) => names.iter().map(|name| Some((name.as_str()?, "*"))).collect(),
            _ => None,
        };

        let pairs = pairs
            .ok_or("write dependencies as in {\"name\": \"^1.2\"}")?
            .into_iter();
        pairs
            .map(|(name, text)| Ok((check_id(name)?.to_owned(), requirement(text)?)))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

/// A bare version means just that one, where Cargo would take it for `^`.
pub fn requirement(text: &str) -> Result<VersionReq, String> {
    let exact = Version::parse(text.trim()).map(|version| format!("={version}"));
    exact
        .as_deref()
        .unwrap_or(text)
        .parse()
        .map_err(|_| format!("`{text}` is no range of versions; write *, 1.0.0, >=1.0, ^1.2 or ~1.2"))
}

/// It will name a folder.
pub fn check_id(id: &str) -> Result<&str, String> {
    let is_plain = id.starts_with(char::is_alphanumeric) && id.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    if is_plain && id.len() <= 64 {
        Ok(id)
    } else {
        Err(format!("`{id:.80}` cannot name a plugin; use letters, digits, _ and -"))
    }
}

/// JSON as people save it.
pub fn parse<T: DeserializeOwned>(text: &str, origin: impl std::fmt::Display) -> Result<T, String> {
    let value = read_json(text).map_err(|why| format!("{origin}: {why}"))?;
    serde_path_to_error::deserialize(value).map_err(|why| format!("{origin}: {why}; see docs/plugins.md"))
}

impl Manifest {
    /// That of a folder; or what stands for one, for a lone Python file or program.
    pub fn of(path: &Path) -> Result<Self, String> {
        if !path.is_dir() {
            return Self::of_file(path);
        }

        let file = path.join(FILE);
        let manifest: Self = parse(
            &read_text(&file, MAX_FILE).map_err(|error| error.to_string())?,
            file.display(),
        )?;
        manifest.check().map_err(|why| format!("{}: {why}", file.display()))?;
        Ok(manifest)
    }

    fn of_file(path: &Path) -> Result<Self, String> {
        let [name, id] = [path.file_name(), path.file_stem()].map(|it| it.unwrap_or_default().to_string_lossy());
        let entry = match path.extension().and_then(|it| it.to_str()) {
            Some("py") => ("python", Value::from(name)),
            Some("lua") => {
                return Err(format!(
                    "Lua needs a folder with a {FILE}; `farhand-host plugin new` makes one"
                ));
            }
            _ if Program::is_at(path) => ("program", vec![format!("./{name}")].into()),
            _ => {
                return Err(format!(
                    "{} is no plugin; give a folder, a .py file or a program",
                    path.display()
                ));
            }
        };

        let fields = [("packageId", id.into()), ("version", "0.0.0".into()), entry];
        serde_json::from_value(Value::from_iter(fields)).map_err(|error| error.to_string())
    }

    fn check(&self) -> Result<(), String> {
        check_id(&self.id)?;

        let is_within = |file: &&String| {
            Path::new(file)
                .components()
                .all(|it| matches!(it, Component::Normal(_) | Component::CurDir))
        };
        if let Some(file) = self.lua.iter().chain(&self.python).find(|file| !is_within(file)) {
            return Err(format!("{file} is outside the plugin; give a path within its folder"));
        }

        match (&self.lua, &self.python, self.program.as_deref()) {
            (None, None, Some([])) => Err("`program` is empty; list the program and its arguments".to_owned()),
            (None, ..) if !self.commands.is_empty() => Err("`commands` are for Lua; name the file in `lua`".to_owned()),
            (_, None, None) | (None, _, None) | (None, None, _) => Ok(()),
            _ => Err("it has more than one of `lua`, `python` and `program`; keep one".to_owned()),
        }
    }

    pub fn is_sandboxed(&self) -> bool {
        self.python.is_none() && self.program.is_none()
    }

    /// Whether it only has Lua modules for other plugins.
    pub fn is_library(&self) -> bool {
        self.is_sandboxed() && self.commands.is_empty()
    }

    /// For each call.
    pub fn timeout(&self) -> Duration {
        self.timeout.map_or(Duration::from_secs(30), |seconds| seconds.0)
    }

    /// For Lua, in bytes.
    pub fn memory(&self) -> usize {
        usize::from(self.memory_mib.unwrap_or(64).clamp(1, 1024)) << 20
    }

    /// The first dependency that is not met, given each package's version.
    pub fn lack(&self, version_of: impl Fn(&str) -> Option<Version>) -> Option<String> {
        self.dependencies
            .0
            .iter()
            .find_map(|(name, wanted)| match version_of(name) {
                Some(version) if wanted.matches(&version) => None,
                Some(version) => Some(format!("`{}` needs `{name}` {wanted}, not {version}", self.id)),
                None => Some(format!("`{}` needs `{name}` {wanted}, which is not installed", self.id)),
            })
    }
}
