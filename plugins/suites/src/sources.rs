//! Finds the files of suites, and the modules and rows that they name.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use farhand_actions::{MAX_PLAN_BYTES, read_json};
use farhand_pack::rows;
use serde_json::{Map, Value};

use crate::model::{self, Suite};
use crate::typos;

/// Folders with no suites in them.
const ASIDE: [&str; 3] = ["modules", "node_modules", "__snapshots__"];
/// How far above a suite's file its `modules` may be.
const MAX_RISE: usize = 4;

pub type Modules = BTreeMap<String, Value>;

pub struct Source {
    pub path: PathBuf,
    pub suites: Vec<Suite>,
    pub modules: Modules,
}

fn read(path: &Path) -> Result<Value, String> {
    let text = farhand_desktop::read_text(path, MAX_PLAN_BYTES).map_err(|error| error.to_string())?;
    read_json(&text).map_err(|reason| format!("{}: {reason}", path.display()))
}

/// In the order of their paths.
fn json_files(folder: &Path) -> Result<Vec<PathBuf>, String> {
    let unreadable = |cause| format!("cannot list {} ({cause}); check the path", folder.display());
    let mut found = Vec::new();
    for entry in folder.read_dir().map_err(unreadable)? {
        let (kind, path, name) = entry
            .and_then(|it| Ok((it.file_type()?, it.path(), it.file_name())))
            .map_err(unreadable)?;
        match path.extension() {
            _ if name.as_encoded_bytes().starts_with(b".") || ASIDE.iter().any(|it| name == *it) => {}
            _ if kind.is_dir() => found.extend(json_files(&path)?),
            ending => found.extend(
                ending
                    .is_some_and(|it| it.eq_ignore_ascii_case("json"))
                    .then(|| path.clone()),
            ),
        }
    }

    found.sort();
    Ok(found)
}

fn folder_of(file: &Path) -> &Path {
    file.parent()
        .filter(|it| !it.as_os_str().is_empty())
        .unwrap_or(".".as_ref())
}

/// Those at or below `path`. A file there that is no suite is passed over.
pub fn find(path: &Path) -> Result<Vec<Source>, String> {
    let mut sources = Vec::new();
    for path in if path.is_dir() {
        json_files(path)?
    } else {
        vec![path.to_owned()]
    } {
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

/// From the nearest folder of that name.
fn modules(suite: &Path) -> Result<Modules, String> {
    let whole = folder_of(suite).canonicalize().unwrap_or_default();
    let mut all = Modules::new();
    let folder = whole
        .ancestors()
        .take(MAX_RISE)
        .map(|it| it.join("modules"))
        .find(|it| it.is_dir());
    for path in folder.map_or(Ok(Vec::new()), |it| json_files(&it))? {
        let module = read(&path)?;
        let Some(name) = module["$module"].as_str().map(str::to_owned) else {
            continue;
        };

        if all.insert(name.clone(), module).is_some() {
            return Err(format!(
                "{}: there is another module `{name}`; rename one",
                path.display()
            ));
        }
    }
    Ok(all)
}

/// What a test's `parameters` stand for: rows, a file of them, or the ID of a set in a file beside the suite's.
pub fn rows(parameters: &Value, suite: &Path) -> Result<Vec<Map<String, Value>>, String> {
    let named = ["file", "source", "$ref", "id"]
        .iter()
        .find_map(|key| parameters.get(key))
        .unwrap_or(parameters);
    let set = match named.as_str().map(|name| (name, folder_of(suite).join(name))) {
        None => parameters.clone(),
        Some((_, path)) if path.is_file() => {
            let mut bytes = Vec::new();
            let read = std::fs::File::open(&path)
                .and_then(|file| file.take(rows::MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
            return match read
                .map_err(|cause| format!("cannot read {} ({cause}); check its permissions", path.display()))?
            {
                size if size > rows::MAX_BYTES => Err(format!("{} is larger than 8 MiB; split it", path.display())),
                _ => rows::read_with(&bytes, &path, parameters["encoding"].as_str(), extra_rows(parameters)?),
            };
        }
        Some((id, _)) => {
            let others = json_files(folder_of(suite))?;
            let found = others
                .iter()
                .filter_map(|path| read(path).ok())
                .find_map(|document| set_in(&document, id).cloned());
            found.ok_or(format!(
                "`{id}` is neither a file nor a set of parameters beside the suite; check the name"
            ))?
        }
    };

    serde_json::from_value(set)
        .ok()
        .filter(|rows: &Vec<_>| !rows.is_empty())
        .ok_or("`parameters` must be a list of objects, or a file's name".to_owned())
}

fn extra_rows(parameters: &Value) -> Result<rows::ExtraRows, String> {
    typos::check(parameters, &["encoding", "extra_rows"])?;
    let choice: Option<_> = serde_json::from_value(parameters["extra_rows"].clone())
        .map_err(|_| "`extra_rows` must be \"refuse\", \"skip\" or \"keep\"")?;
    Ok(choice.unwrap_or_default())
}

fn set_in<'v>(value: &'v Value, id: &str) -> Option<&'v Value> {
    let rows = |set: &'v Value| {
        ["cases", "parameters", "rows", "data"]
            .iter()
            .map(|key| &set[key])
            .chain([set])
            .find(|it| it[0].is_object())
    };

    match value {
        Value::Array(items) => items.iter().find_map(|item| set_in(item, id)),
        Value::Object(fields) => {
            let own = fields.get(id).or((value["id"] == id).then_some(value)).and_then(rows);
            own.or_else(|| fields.values().find_map(|item| set_in(item, id)))
        }
        _ => None,
    }
}
