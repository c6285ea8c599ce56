//! Packs a plugin into a zip that others can install.

use std::fs;
use std::io::{self, Cursor, Write};
use std::path::{Path, PathBuf};

use farhand_system::Program;
use serde_json::{Value, json};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::manifest::Manifest;
use super::{Catalog, archive, file_error};

impl Catalog {
    /// Packs the plugin in `folder` as `out`, or else as `NAME-VERSION.zip` in the working folder. The same files give
    /// the same bytes. Returns the path, and the plugin's entry for an index.
    pub fn pack(folder: &Path, out: Option<PathBuf>) -> Result<(PathBuf, Value), String> {
        if !folder.is_dir() {
            return Err(format!("{} is no folder; give a plugin's", folder.display()));
        }
        let Manifest { id, version, .. } = Manifest::load(folder)?;

        let is_earlier_zip = |name: &str| name.starts_with(&format!("{id}-")) && name.ends_with(".zip");
        let mut files = archive::list_files(folder)?;
        files.retain(|file| !file.to_str().is_some_and(is_earlier_zip));
        let bytes = zip_files(folder, &files).map_err(|cause| file_error("pack", folder, cause))?;

        let out = out.unwrap_or_else(|| format!("{id}-{version}.zip").into());
        fs::write(&out, &bytes).map_err(|cause| file_error("write", &out, cause))?;

        let source = out.file_name().unwrap_or_default().to_string_lossy();
        let entry = json!({"packageId": id, "version": version, "source": source, "sha256": archive::sha256(&bytes)});
        Ok((out, entry))
    }
}

fn zip_files(folder: &Path, files: &[PathBuf]) -> io::Result<Vec<u8>> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for file in files {
        let path = folder.join(file);
        let mode = if Program::is_at(&path) { 0o755 } else { 0o644 };
        zip.start_file_from_path(file, SimpleFileOptions::default().unix_permissions(mode))?;
        zip.write_all(&fs::read(path)?)?;
    }
    Ok(zip.finish()?.into_inner())
}

#[cfg(test)]
mod tests {
    use super::super::Language;
    use super::*;

    #[test]
    fn a_packed_plugin_unpacks_to_its_own_files_without_earlier_zips() {
        let scratch = tempfile::tempdir().unwrap();
        let folder = scratch.path().join("demo");
        Catalog::scaffold(&folder, Language::Lua).unwrap();
        let files = archive::list_files(&folder).unwrap();

        let (_, first) = Catalog::pack(&folder, Some(folder.join("demo-1.zip"))).unwrap();
        let (zip, second) = Catalog::pack(&folder, Some(folder.join("demo-2.zip"))).unwrap();
        let unpacked = archive::unpack(&fs::read(zip).unwrap(), &scratch.path().join("out")).unwrap();

        assert_eq!(first["sha256"], second["sha256"]);
        assert_eq!(archive::list_files(&unpacked).unwrap(), files);
    }
}
