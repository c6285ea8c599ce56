//! Reads and checks a plugin's manifest.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use farhand_actions::read_json;
use farhand_system::{Program, read_text};
use semver::{Version, VersionReq};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::types::Seconds;

pub const FILE: &str = "metadata.json";
pub const NPM_FILE: &str = "package.json";
/// The folders of a plugin in which its modules and tests are looked for. All but the first are MetaBuilder's.
pub const SCRIPT_FOLDERS: [&str; 4] = ["", "scripts", "seed/scripts", "seed"];
/// The test framework is built in, and so is no dependency.
const TEST_PACKAGE: &str = "lua_test";
const MAX_FILE: usize = 8 << 20;

/// A plugin's manifest. Unknown keys are ignored, because packages made for other hosts have them.
#[derive(Clone, Deserialize)]
pub struct Manifest {
    #[serde(rename = "packageId")]
    pub id: String,
    pub version: Version,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub dependencies: Dependencies,
    /// The entry point is at most one of these three. A package with none is a library of Lua modules.
    pub lua: Option<String>,
    pub python: Option<String>,
    pub program: Option<Vec<String>>,
    /// The commands of a Lua plugin. A program lists its own.
    #[serde(default)]
    pub commands: BTreeMap<String, LuaCommand>,
    /// The commands that a Lua plugin may call.
    #[serde(default)]
    pub uses: Vec<String>,
    /// Lua modules by name, as a list of `{name, path}`. Other tools put other things under these two keys.
    #[serde(default)]
    scripts: Value,
    #[serde(default)]
    tests: Value,
    timeout: Option<Seconds>,
    memory_mib: Option<u16>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LuaCommand {
    #[serde(default)]
    pub description: String,
    /// The JSON Schema of each parameter.
    #[serde(default)]
    pub parameters: Map<String, Value>,
    #[serde(default)]
    pub required: Vec<String>,
}

/// The packages that a plugin needs. They are written as an object from name to versions, or as a list of names.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "Value")]
pub struct Dependencies(pub Vec<(String, VersionReq)>);

impl TryFrom<Value> for Dependencies {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let written: Option<Vec<(&str, &str)>> = match &value {
            Value::Object(fields) => fields
                .iter()
                .map(|(name, versions)| Some((name.as_str(), versions.as_str()?)))
                .collect(),
            Value::Array(names) => names.iter().map(|name| Some((name.as_str()?, "*"))).collect(),
            _ => None,
        };
        let written = written.ok_or("write dependencies as in {\"name\": \"^1.2\"}")?;

        let mut dependencies = Vec::new();
        for (name, versions) in written.into_iter().filter(|(name, _)| *name != TEST_PACKAGE) {
            dependencies.push((check_id(name)?.to_owned(), parse_requirement(versions)?));
        }
        Ok(Self(dependencies))
    }
}

impl Manifest {
    /// Reads the manifest of a folder. For a single Python file or program, it makes one up.
    pub fn load(path: &Path) -> Result<Self, String> {
        if !path.is_dir() {
            return Self::for_single_file(path);
        }

        let file = find_file(path).unwrap_or(path.join(FILE));
        let text = read_text(&file, MAX_FILE).map_err(|error| error.to_string())?;
        let text = if file.ends_with(NPM_FILE) {
            from_npm(parse_json(&text, file.display())?).to_string()
        } else {
            text
        };
        let manifest: Self = parse_json(&text, file.display())?;
        manifest
            .check()
            .map_err(|problem| format!("{}: {problem}", file.display()))?;
        Ok(manifest)
    }

    fn for_single_file(path: &Path) -> Result<Self, String> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let id = path.file_stem().unwrap_or_default().to_string_lossy();

        let mut fields = json!({"packageId": id, "version": "0.0.0"});
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("py") => fields["python"] = name.into(),
            Some("lua") => {
                return Err(format!(
                    "Lua needs a folder with a {FILE}; `farhand-host plugin new` makes one"
                ));
            }
            _ if Program::is_at(path) => fields["program"] = json!([format!("./{name}")]),
            _ => {
                return Err(format!(
                    "{} is no plugin; give a folder, a .py file or a program",
                    path.display()
                ));
            }
        }
        serde_json::from_value(fields).map_err(|error| error.to_string())
    }

    fn check(&self) -> Result<(), String> {
        check_id(&self.id)?;

        for file in [&self.lua, &self.python].into_iter().flatten() {
            let mut components = Path::new(file).components();
            if !components.all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
                return Err(format!("{file} is outside the plugin; give a path within its folder"));
            }
        }

        match (&self.lua, &self.python, self.program.as_deref()) {
            (None, None, Some([])) => Err("`program` is empty; list the program and its arguments".to_owned()),
            (None, ..) if !self.commands.is_empty() => Err("`commands` are for Lua; name the file in `lua`".to_owned()),
            (_, None, None) | (None, _, None) | (None, None, _) => Ok(()),
            _ => Err("it has more than one of `lua`, `python` and `program`; keep one".to_owned()),
        }
    }

    /// The Lua or Python file that is its entry point.
    pub fn script(&self) -> Option<&str> {
        self.lua.as_deref().or(self.python.as_deref())
    }

    /// The file of each module that the manifest names.
    pub fn modules(&self) -> BTreeMap<String, String> {
        let module = |script: &Value| Some((script["name"].as_str()?.to_owned(), script["path"].as_str()?.to_owned()));
        self.scripts
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(module)
            .collect()
    }

    /// The tests that the manifest lists, as paths within the plugin's `folder`.
    pub fn listed_tests(&self, folder: &Path) -> Vec<PathBuf> {
        let locate = |name: &str| {
            let mut paths = SCRIPT_FOLDERS.iter().map(|scripts| folder.join(scripts).join(name));
            paths.find(|path| path.is_file()).unwrap_or(folder.join(name))
        };
        let names = self.tests["scripts"].as_array().into_iter().flatten();
        names.filter_map(Value::as_str).map(locate).collect()
    }

    pub fn is_sandboxed(&self) -> bool {
        self.python.is_none() && self.program.is_none()
    }

    /// Whether it only has Lua modules for other plugins.
    pub fn is_library(&self) -> bool {
        self.is_sandboxed() && self.commands.is_empty()
    }

    pub fn depends_on(&self, name: &str) -> bool {
        self.dependencies.0.iter().any(|(dependency, _)| dependency == name)
    }

    /// The time limit of each call.
    pub fn timeout(&self) -> Duration {
        self.timeout.map_or(Duration::from_secs(30), |seconds| seconds.0)
    }

    /// The memory that Lua may use, in bytes.
    pub fn memory_limit(&self) -> usize {
        usize::from(self.memory_mib.unwrap_or(64).clamp(1, 1024)) << 20
    }
}

/// The manifest of the plugin in `folder`, if it has one.
pub fn find_file(folder: &Path) -> Option<PathBuf> {
    let paths = [folder.join(FILE), folder.join("seed").join(FILE), folder.join(NPM_FILE)];
    paths.into_iter().find(|path| path.is_file())
}

/// Converts a `package.json` to the fields of a manifest. Only the dependencies in the package's own scope are plugins.
fn from_npm(mut fields: Map<String, Value>) -> Value {
    let name = fields
        .get("name")
        .and_then(Value::as_str)
        .unwrap_or_default()
        .to_owned();
    let (scope, id) = name.split_at(name.find('/').map_or(0, |slash| slash + 1));
    fields.entry("packageId").or_insert(id.into());

    if !scope.is_empty()
        && let Some(Value::Object(written)) = fields.get_mut("dependencies")
    {
        let plugin = |(name, versions): (&String, &Value)| {
            let versions = versions
                .as_str()
                .map_or(versions.clone(), |text| text.trim_start_matches("workspace:").into());
            Some((name.strip_prefix(scope)?.to_owned(), versions))
        };
        *written = written.iter().filter_map(plugin).collect();
    }
    if let Some(Value::Object(own)) = fields.shift_remove("metabuilder") {
        fields.extend(own);
    }
    fields.into()
}

/// Parses a range of versions. A bare version means exactly that one, where Cargo would take it for `^`.
pub fn parse_requirement(text: &str) -> Result<VersionReq, String> {
    let parsed = match Version::parse(text.trim()) {
        Ok(version) => VersionReq::parse(&format!("={version}")),
        Err(_) => VersionReq::parse(text),
    };
    parsed.map_err(|_| format!("`{text}` is no range of versions; write *, 1.0.0, >=1.0, ^1.2 or ~1.2"))
}

/// Returns `id` if it can be a plugin's name, which is also the name of its folder.
pub fn check_id(id: &str) -> Result<&str, String> {
    let is_plain = id.starts_with(char::is_alphanumeric) && id.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
    if !is_plain || id.len() > 64 {
        return Err(format!("`{id:.80}` cannot name a plugin; use letters, digits, _ and -"));
    }
    Ok(id)
}

/// Parses JSON as people save it, with comments and trailing commas. `origin` names it in an error.
pub fn parse_json<T: DeserializeOwned>(text: &str, origin: impl std::fmt::Display) -> Result<T, String> {
    let value = read_json(text).map_err(|problem| format!("{origin}: {problem}"))?;
    serde_path_to_error::deserialize(value)
        .map_err(|problem| format!("{origin}: {problem}; see docs/reference/plugins.md"))
}
