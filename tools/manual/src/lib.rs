//! Writes a program's manual pages and shell completions from its command line.

use std::path::Path;
use std::{env, fs, io, process};

use clap::{Command, Parser};
use clap_complete::Shell;

/// With a folder after it, this has a program write its pages there instead of doing its job.
const ARGUMENT: &str = "--write-manual";

/// Reads the program's arguments, as [`Parser::parse`] does, unless they are `--write-manual DIR`.
pub fn parse<P: Parser>() -> P {
    if let [argument, folder] = &env::args_os().skip(1).collect::<Vec<_>>()[..]
        && argument == ARGUMENT
    {
        let written = write(P::command(), folder.as_ref());
        if let Err(cause) = &written {
            eprintln!("cannot write in {} ({cause}); choose another folder", folder.display());
        }
        process::exit(written.is_err().into());
    }
    P::parse()
}

/// The layout is that of `/usr/share`.
fn write(command: Command, share: &Path) -> io::Result<()> {
    let name = command.get_name().to_owned();
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(command.clone(), pages)?;
    for (shell, folder, file) in [
        (Shell::Bash, "bash-completion/completions", name.clone()),
        (Shell::Zsh, "zsh/vendor-completions", format!("_{name}")),
        (Shell::Fish, "fish/vendor_completions.d", format!("{name}.fish")),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command.clone(), &name, &mut script);
        // For Bash, a hyphen in the program's name is spelt in two ways, and then no subcommand is completed.
        let script =
            String::from_utf8_lossy(&script).replace(&name.replace('-', "__subcmd__"), &name.replace('-', "__"));
        fs::create_dir_all(share.join(folder))?;
        fs::write(share.join(folder).join(file), script)?;
    }
    Ok(())
}
