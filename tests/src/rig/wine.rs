//! The Windows build, which `cargo xtask cross` makes, under Wine.

use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use tempfile::TempDir;

use super::{BINARIES, Display, Process, User};

/// Rust's library needs this function, which Wine 8 lacks.
const RANDOM: &str = "#include <windows.h>
BOOLEAN NTAPI SystemFunction036(PVOID, ULONG);
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T count) { return SystemFunction036(bytes, count); }";

/// A Windows of its own, on a display with a window manager.
pub struct Wine {
    _manager: Process,
    pub display: Display,
    /// What runs a program in it.
    prefix: Vec<String>,
    folder: TempDir,
}

/// A Windows that has just been set up, which takes Wine a while. It is kept beside the build.
static NEW: LazyLock<PathBuf> = LazyLock::new(|| {
    let kept = BINARIES.with_file_name("wine");
    if !kept.exists() {
        let wine = Wine::on(Display::start(640, 480));
        assert!(wine.command(&["wineboot", "--init"]).output().unwrap().status.success());

        let library = wine.folder.path().join("drive_c/windows/system32/bcryptprimitives.dll");
        if !library.exists() {
            let mut compile = Command::new("x86_64-w64-mingw32-gcc");
            compile.args(["-shared", "-xc", "-", "-ladvapi32", "-o"]).arg(library);
            Process::with_input(&mut compile, RANDOM).finish().succeeded();
        }

        wine.log_out();
        std::fs::rename(&wine.folder, &kept).unwrap();
    }
    kept
});

impl Wine {
    pub fn start(display: Display) -> Self {
        // The registry is the one thing that Wine would change in place.
        let wine = Self::on(display);
        let copy = r#"cp -al "$0"/. "$1" && cp --remove-destination "$0"/*.reg "$1""#;
        Process::start(Command::new("sh").args(["-c", copy]).arg(&*NEW).arg(wine.folder.path()))
            .finish()
            .succeeded();
        wine
    }

    fn on(display: Display) -> Self {
        let folder = TempDir::new_in(BINARIES.parent().unwrap()).unwrap();
        let prefix = [
            "env".to_owned(),
            format!("DISPLAY={}", display.name),
            format!("WINEPREFIX={}", folder.path().display()),
            "WINEDEBUG=-all".to_owned(),
            "WINEDLLOVERRIDES=mscoree,mshtml=;winemenubuilder.exe=d".to_owned(),
            "/usr/lib/wine/wine64".to_owned(),
        ];

        Self {
            _manager: display.manage(),
            display,
            prefix: prefix.into(),
            folder,
        }
    }

    pub fn user(&self) -> User {
        let binaries: PathBuf = BINARIES.with_file_name("x86_64-pc-windows-gnu/release");
        assert!(
            binaries.join("farhand-host.exe").exists(),
            "there is no Windows build; run `cargo xtask cross`"
        );
        User::of_windows(self.prefix.clone(), binaries)
    }

    /// One of Windows' own programs.
    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(&self.prefix[0]);
        command.args(&self.prefix[1..]).args(words);
        command
    }

    /// Ends all its programs, as logging out would.
    pub fn log_out(&self) {
        for flag in ["--kill", "--wait"] {
            Command::new("wineserver")
                .arg(flag)
                .env("WINEPREFIX", self.folder.path())
                .output()
                .unwrap();
        }
    }
}

impl Drop for Wine {
    fn drop(&mut self) {
        self.log_out();
    }
}
