//! The `farhand-host` program. All of its code is in the library.

fn main() -> std::process::ExitCode {
    farhand_host::run_command_line()
}
