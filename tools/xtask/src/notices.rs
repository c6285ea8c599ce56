//! The licence notices of all that is built into the programs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use crate::package::{PACKS, PROGRAMS};
use crate::{cargo, output, root};

const PREFACE: &str = "Farhand is licensed under the MIT licence or the Apache License 2.0, at your option; see
LICENSE-MIT and LICENSE-APACHE beside this file.

It is based in part on the work of the Independent JPEG Group. It includes OpenH264, built from source, which is outside
the patent licence that Cisco pays for its own binaries.

It includes these crates, whose sources are at crates.io. Their notices follow, each text once.
";
const WEB: &str = "viewer/web/dist/notices.txt";
/// Bundled C libraries and fonts have their notices a few folders down.
const DEPTH: usize = 3;

pub fn gather() -> Result<String, String> {
    let platform = output(&mut cargo("-vV"))?;
    let platform = platform
        .lines()
        .find_map(|line| line.strip_prefix("host: "))
        .unwrap_or_default();
    let metadata = output(cargo("metadata").args(["--locked", "--format-version=1", "--filter-platform", platform]))?;
    let manifests = metadata
        .split("\"manifest_path\":\"")
        .skip(1)
        .filter_map(|rest| rest.split('"').next());
    let folders: Vec<&Path> = manifests.filter_map(|manifest| Path::new(manifest).parent()).collect();
    let mut tree = cargo("tree");
    tree.args([
        "--locked",
        "--edges=normal,no-proc-macro",
        "--prefix=none",
        "--format={p}|{l}|",
    ]);

    let tree = output(
        tree.args(
            PROGRAMS
                .iter()
                .chain(&PACKS)
                .map(|program| format!("--package={program}")),
        ),
    )?;

    let crates: BTreeSet<_> = tree
        .lines()
        .filter_map(|line| line.rsplit_once('|')?.0.split_once('|'))
        .collect();
    let mut list = String::new();
    let mut texts = BTreeMap::<String, BTreeSet<String>>::new();
    for (package, licence) in crates
        .into_iter()
        .filter(|(package, _)| !package.starts_with("farhand-"))
    {
        let name = package.replacen(" v", "-", 1);
        let folder = folders
            .iter()
            .find(|it| it.ends_with(&name))
            .ok_or(format!("the source of {name} is missing"))?;
        list += &format!("  {name}: {licence}\n");
        for file in notices_in(folder, DEPTH) {
            let bytes = fs::read(&file).map_err(|cause| format!("cannot read {}: {cause}", file.display()))?;
            let text = String::from_utf8_lossy(&bytes).replace('\r', "");
            texts
                .entry(text.trim_matches('\n').to_owned())
                .or_default()
                .insert(name.clone());
        }
    }

    let web = fs::read_to_string(root().join(WEB)).map_err(|cause| format!("cannot read {WEB}: {cause}"))?;
    texts.entry(web).or_default().insert("the browser viewer".to_owned());

    let section = |(text, owners): (String, BTreeSet<String>)| {
        format!("\n{:=<80}\nIn {}\n\n{text}\n", "", Vec::from_iter(owners).join(", "))
    };
    Ok(format!(
        "{PREFACE}\n{list}{}",
        texts.into_iter().map(section).collect::<String>()
    ))
}

fn notices_in(folder: &Path, depth: usize) -> Vec<PathBuf> {
    let find = |path: PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let is_notice = ["licen", "unlicen", "copying", "copyright", "notice", "readme.ijg"]
            .iter()
            .any(|start| name.starts_with(start) && !name.ends_with(".rs"));
        let is_of_font = name.ends_with(".txt") && folder.ends_with("fonts");
        match path.is_dir() {
            true if depth > 0 => notices_in(&path, depth - 1),
            false if is_notice || is_of_font => vec![path],
            _ => Vec::new(),
        }
    };

    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .flat_map(|entry| find(entry.path()))
        .collect()
}
