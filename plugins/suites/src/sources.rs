//! Finds and reads the files of suites, and the modules and rows of parameters that they refer to.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use farhand_actions::{MAX_PLAN_BYTES, read_json};
use farhand_pack::rows;
use serde_json::{Map, Value};

use crate::model::{self, Suite};
use crate::typos;

/// The folders that are not searched for suites.
const IGNORED_FOLDERS: [&str; 3] = ["modules", "node_modules", "__snapshots__"];
/// How many folders, from a suite's own upwards, are searched for a folder `modules`.
const MODULE_SEARCH_LEVELS: usize = 4;

pub type Modules = BTreeMap<String, Value>;

/// A file of suites, with the modules that they can use.
pub struct Source {
    pub path: PathBuf,
    pub suites: Vec<Suite>,
    pub modules: Modules,
}

fn read(path: &Path) -> Result<Value, String> {
    let text = farhand_system::read_text(path, MAX_PLAN_BYTES).map_err(|error| error.to_string())?;
    read_json(&text).map_err(|reason| format!("{}: {reason}", path.display()))
}

/// Returns the JSON files below `folder`, sorted by path.
fn json_files(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let unreadable = |cause| format!("cannot list {} ({cause}); check the path", folder.display());
    let mut files = Vec::new();
    for entry in folder.read_dir().map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let is_folder = entry.file_type().map_err(unreadable)?.is_dir();
        let name = entry.file_name();
        if name.as_encoded_bytes().starts_with(b".") || IGNORED_FOLDERS.iter().any(|ignored| name == *ignored) {
            continue;
        }

        let path = entry.path();
        if is_folder {
            files.extend(json_files(&path)?);
        } else if path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("json"))
        {
            files.push(path);
        }
    }

    files.sort();
    Ok(files)
}

fn folder_of(file: &Path) -> &Path {
    match file.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    }
}

/// Reads the suites at or below `path`. A file there that is no suite is skipped.
pub fn find(path: &Path) -> Result<Vec<Source>, String> {
    let files = if path.is_dir() {
        json_files(path)?
    } else {
        vec![path.to_owned()]
    };

    let mut sources = Vec::new();
    for path in files {
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let suites = model::suites(&read(&path)?, stem.trim_end_matches(".playwright"))
            .map_err(|reason| format!("{}: {reason}", path.display()))?;
        if let Some(suites) = suites {
            sources.push(Source {
                modules: modules(&path)?,
                path,
                suites,
            });
        }
    }

    if sources.is_empty() {
        return Err(format!(
            "{} has no suite; write one as in {{\"tests\": [{{\"name\": …, \"steps\": […]}}]}}",
            path.display()
        ));
    }
    Ok(sources)
}

/// Reads the modules in the folder `modules` that is nearest to a suite's file.
fn modules(suite: &Path) -> Result<Modules, String> {
    let suite_folder = folder_of(suite).canonicalize().unwrap_or_default();
    let mut candidates = suite_folder
        .ancestors()
        .take(MODULE_SEARCH_LEVELS)
        .map(|folder| folder.join("modules"));
    let Some(folder) = candidates.find(|folder| folder.is_dir()) else {
        return Ok(Modules::new());
    };

    let mut modules = Modules::new();
    for path in json_files(&folder)? {
        let module = read(&path)?;
        let Some(name) = module["$module"].as_str().map(str::to_owned) else {
            continue;
        };
        if modules.insert(name.clone(), module).is_some() {
            return Err(format!(
                "{}: there is another module `{name}`; rename one",
                path.display()
            ));
        }
    }
    Ok(modules)
}

/// Returns the rows that a test's `parameters` stand for. Those are the rows themselves, the name of a file of rows, or
/// the ID of a set in a file beside the suite's.
pub fn rows(parameters: &Value, suite: &Path) -> Result<Vec<Map<String, Value>>, String> {
    let reference = ["file", "source", "$ref", "id"]
        .iter()
        .find_map(|key| parameters.get(key));
    let Some(name) = reference.unwrap_or(parameters).as_str() else {
        return parse_set(parameters);
    };

    let folder = folder_of(suite);
    let path = folder.join(name);
    if path.is_file() {
        return read_rows_file(&path, parameters);
    }

    for path in json_files(folder)? {
        if let Ok(document) = read(&path)
            && let Some(set) = find_set(&document, name)
        {
            return parse_set(set);
        }
    }
    Err(format!(
        "`{name}` is neither a file nor a set of parameters beside the suite; check the name"
    ))
}

fn parse_set(set: &Value) -> Result<Vec<Map<String, Value>>, String> {
    match serde_json::from_value::<Vec<_>>(set.clone()) {
        Ok(rows) if !rows.is_empty() => Ok(rows),
        _ => Err("`parameters` must be a list of objects, or a file's name".to_owned()),
    }
}

fn read_rows_file(path: &Path, parameters: &Value) -> Result<Vec<Map<String, Value>>, String> {
    let unreadable = |cause| format!("cannot read {} ({cause}); check its permissions", path.display());
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let mut bytes = Vec::new();
    file.take(rows::MAX_BYTES as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    if bytes.len() > rows::MAX_BYTES {
        return Err(format!("{} is larger than 8 MiB; split it", path.display()));
    }

    rows::read_with(&bytes, path, parameters["encoding"].as_str(), extra_rows(parameters)?)
}

fn extra_rows(parameters: &Value) -> Result<rows::ExtraRows, String> {
    typos::check(parameters, &["encoding", "extra_rows"])?;
    let choice: Option<_> = serde_json::from_value(parameters["extra_rows"].clone())
        .map_err(|_| "`extra_rows` must be \"refuse\", \"skip\" or \"keep\"")?;
    Ok(choice.unwrap_or_default())
}

/// Finds the rows of the set called `id` at any depth. It is the value of a key `id`, or an object that has that ID.
fn find_set<'v>(value: &'v Value, id: &str) -> Option<&'v Value> {
    match value {
        Value::Array(items) => items.iter().find_map(|item| find_set(item, id)),
        Value::Object(fields) => {
            let set = fields.get(id).or((value["id"] == id).then_some(value));
            set.and_then(rows_of_set)
                .or_else(|| fields.values().find_map(|item| find_set(item, id)))
        }
        _ => None,
    }
}

/// A set is a list of objects, or has one under a well-known key.
fn rows_of_set(set: &Value) -> Option<&Value> {
    let candidates = [&set["cases"], &set["parameters"], &set["rows"], &set["data"], set];
    candidates.into_iter().find(|list| list[0].is_object())
}
