//! Tests that nothing leads out of a confined folder, and that drafts replace files atomically.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::*;

/// A scope that is confined to `root`, which has `inner/own`. Beside the root lies `outside/secret`.
struct Fixture {
    top: TempDir,
    scope: FileScope,
}

impl Fixture {
    fn new() -> Self {
        let top = tempfile::tempdir().unwrap();
        for (folder, file) in [("root/inner", "own"), ("outside", "secret")] {
            let folder = top.path().join(folder);
            fs::create_dir_all(&folder).unwrap();
            fs::write(folder.join(file), file).unwrap();
        }

        let scope = FileScope::confined(&top.path().join("root"), IfMissing::Fail).unwrap();
        Self { top, scope }
    }

    fn path(&self, path: &str) -> PathBuf {
        self.top.path().join(path)
    }

    fn read(&self, path: &str) -> String {
        fs::read_to_string(self.path(path)).unwrap()
    }

    fn names(&self, folder: &str) -> Vec<Vec<u8>> {
        Folder::open(&self.path(folder)).unwrap().names().unwrap()
    }

    fn assert_outside_is_untouched(&self) {
        assert_eq!(self.names("outside"), [b"secret"]);
        assert_eq!(self.read("outside/secret"), "secret");
    }
}

#[track_caller]
fn assert_escape<T>(result: io::Result<T>) {
    let error = result.err().expect("the path should be refused");
    assert!(is_escape(&error), "{error}");
}

#[test]
fn no_operation_leads_out_by_dots_an_absolute_path_or_a_linked_folder() {
    let fixture = Fixture::new();
    let scope = &fixture.scope;
    let own = Path::new("inner/own");
    symlink("../outside", fixture.path("root/relative")).unwrap();
    symlink(fixture.path("outside"), fixture.path("root/absolute")).unwrap();

    let ways = [
        "../outside".into(),
        "inner/../../outside".into(),
        "relative".into(),
        "absolute".into(),
        fixture.path("outside"),
        fixture.path("root/../outside"),
    ];
    for way in ways {
        assert_escape(scope.list(&way));
        assert_escape(scope.enter(&way, IfMissing::Fail));
        for path in [way.join("secret"), way.join("new")] {
            assert_escape(scope.resolve(&path));
            assert_escape(scope.metadata(&path));
            assert_escape(scope.symlink_metadata(&path));
            assert_escape(scope.read_link(&path));
            assert_escape(scope.open(&path));
            assert_escape(scope.open_stream(&path));
            assert_escape(scope.open_or_create(&path));
            assert_escape(scope.create_stream(&path, IfMissing::Fail));
            assert!(scope.create_stream(&path, IfMissing::Create).is_err());
            assert_escape(scope.draft(&path));
            assert_escape(scope.enter(&path, IfMissing::Create));
            assert_escape(scope.create_folder(&path, false));
            assert_escape(scope.create_parents(&path));
            assert_escape(scope.link(&path, own));
            assert_escape(scope.rename(own, &path));
            assert_escape(scope.rename(&path, own));
            assert_escape(scope.remove(&path));
            assert_escape(scope.remove_tree(&path));
        }
    }

    fixture.assert_outside_is_untouched();
}

#[test]
fn a_link_to_a_file_outside_can_be_read_as_a_link_and_removed_but_not_followed() {
    let fixture = Fixture::new();
    let scope = &fixture.scope;
    let link = Path::new("link");
    for target in ["../outside/secret", "../outside/new"].map(Path::new) {
        scope.link(link, target).unwrap();

        assert_escape(scope.open(link));
        assert_escape(scope.open_stream(link));
        assert_escape(scope.open_or_create(link));
        assert_escape(scope.create_stream(link, IfMissing::Create));
        assert_escape(scope.draft(link));
        assert_eq!(scope.read_link(link).unwrap(), target);
    }

    scope.remove(link).unwrap();
    fixture.assert_outside_is_untouched();
}

#[test]
fn links_and_absolute_paths_work_within_the_root_but_not_out_of_an_entered_folder() {
    let fixture = Fixture::new();
    symlink("inner", fixture.path("root/link")).unwrap();
    for path in [
        "link/own".into(),
        "inner/../inner/own".into(),
        fixture.path("root/inner/own"),
    ] {
        assert_eq!(fixture.scope.resolve(&path).unwrap(), Path::new("inner/own"));
        assert_eq!(io::read_to_string(fixture.scope.open(&path).unwrap()).unwrap(), "own");
    }

    let machine = FileScope::unconfined(&fixture.path("root"));
    let secret = Path::new("../outside/secret");
    assert!(machine.open(secret).is_ok());
    assert_escape(machine.enter(Path::new("."), IfMissing::Fail).unwrap().open(secret));
}

#[test]
fn the_root_itself_cannot_be_removed() {
    let fixture = Fixture::new();
    for path in ["".into(), ".".into(), "inner/..".into(), fixture.path("root")] {
        assert_eq!(
            fixture.scope.remove_tree(&path).unwrap_err().kind(),
            ErrorKind::InvalidInput
        );
    }
}

#[test]
fn a_draft_replaces_a_file_only_when_it_is_committed_and_keeps_its_permissions() {
    let fixture = Fixture::new();
    let own = fixture.path("root/inner/own");
    fs::set_permissions(&own, fs::Permissions::from_mode(0o640)).unwrap();
    let start_draft = || {
        let mut draft = fixture.scope.draft(&own).unwrap();
        draft.file().write_all(b"new").unwrap();
        draft
    };

    drop(start_draft());
    assert_eq!(fixture.read("root/inner/own"), "own");

    start_draft().commit().unwrap();
    assert_eq!(fixture.read("root/inner/own"), "new");
    assert_eq!(fs::metadata(&own).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(fixture.names("root/inner"), [b"own"]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_named_pipe_is_refused_without_waiting_for_its_other_end() {
    let fixture = Fixture::new();
    let pipe = fixture.path("root/pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, 0o600.into()).unwrap();

    assert!(fixture.scope.open(&pipe).is_err());
    assert!(fixture.scope.open_stream(&pipe).is_err());
    assert!(fixture.scope.draft(&pipe).is_err());
}

#[test]
fn a_folder_follows_no_link_by_name_and_takes_no_path_where_a_name_is_due() {
    let fixture = Fixture::new();
    let root = Folder::open(&fixture.path("root")).unwrap();
    root.link(b"folder", b"inner").unwrap();
    root.link(b"file", b"inner/own").unwrap();

    assert!(root.child(b"folder").is_err());
    assert!(root.read(b"file").is_err());
    assert_escape(root.within(b"../outside"));
    assert!(root.rename(b"file", b"../outside/new").is_err());
    assert!(root.set_modified(b"..", (0, 0)).is_err());
    fixture.assert_outside_is_untouched();
}
