//! The Windows build, which `cargo xtask cross` makes, under Wine.

use std::path::PathBuf;
use std::process::Command;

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

impl Wine {
    pub fn start(display: Display) -> Self {
        let folder = TempDir::new().unwrap();
        let prefix = [
            "env".to_owned(),
            format!("DISPLAY={}", display.name),
            format!("WINEPREFIX={}", folder.path().display()),
            "WINEDEBUG=-all".to_owned(),
            "WINEDLLOVERRIDES=mscoree,mshtml=;winemenubuilder.exe=d".to_owned(),
            "/usr/lib/wine/wine64".to_owned(),
        ];
        let wine = Self { _manager: display.manage(), display, prefix: prefix.into(), folder };
        assert!(wine.command(&["wineboot", "--init"]).status().unwrap().success());
        let library = wine.folder.path().join("drive_c/windows/system32/bcryptprimitives.dll");
        if !library.exists() {
            let mut compile = Command::new("x86_64-w64-mingw32-gcc");
            compile.args(["-shared", "-xc", "-", "-ladvapi32", "-o"]).arg(library);
            Process::with_input(&mut compile, RANDOM).finish().succeeded();
        }
        wine
    }

    pub fn user(&self) -> User {
        let binaries: PathBuf = BINARIES.with_file_name("x86_64-pc-windows-gnu/release");
        assert!(binaries.join("farhand-host.exe").exists(), "there is no Windows build; run `cargo xtask cross`");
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
            Command::new("wineserver").arg(flag).env("WINEPREFIX", self.folder.path()).output().unwrap();
        }
    }
}

impl Drop for Wine {
    fn drop(&mut self) {
        self.log_out();
    }
}
