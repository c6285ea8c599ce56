//! `farhand-host secret`: manages the values of `${secrets.NAME}` in plans.

use std::io::{self, IsTerminal, Read};

use farhand_cli::{Failure, table};
use farhand_protocol::Permissions;
use farhand_system::Home;

use super::output::print;
use crate::state::secrets::{SecretStore, StoredSecret};
use crate::support::{bad_usage, failed};

const MAX_SECRET: usize = 64 << 10;

#[derive(clap::Subcommand)]
pub enum SecretCommand {
    /// Keep a secret, which is read from standard input
    Set {
        /// Its name: letters, digits and underscores
        name: String,
        /// What a remote caller needs to use it, and so can find it out with
        #[arg(long, value_name = "LIST", default_value = "shell")]
        needs: Permissions,
    },
    /// List their names
    List,
    /// Forget one
    Remove {
        /// Its name
        name: String,
    },
}

pub fn execute(command: SecretCommand, home: &Home) -> Result<(), Failure> {
    let store = SecretStore::new(home);
    let stored = store.load()?;

    match command {
        SecretCommand::List => {
            let mut rows = Vec::new();
            for (name, secret) in stored {
                rows.push([name, format!("needs {}", secret.needs)]);
            }
            print(table(&rows))?;
        }
        SecretCommand::Set { name, needs } => {
            if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') {
                return Err(bad_usage(
                    "a secret's name has letters, digits and underscores; choose another",
                ));
            }

            let value = read_secret(&name)?;
            store.update(|secrets| {
                secrets.insert(name, StoredSecret { value, needs });
            })?;
        }
        SecretCommand::Remove { name } => {
            if !stored.contains_key(&name) {
                return Err(failed(format_args!(
                    "there is no secret `{name}`; `farhand-host secret list` shows them"
                )));
            }
            store.update(|secrets| {
                secrets.remove(&name);
            })?;
        }
    }
    Ok(())
}

fn read_secret(name: &str) -> Result<String, Failure> {
    let mut bytes = Vec::new();
    if io::stdin().is_terminal() {
        bytes = rpassword::prompt_password(format!("The value of {name}: "))?.into();
    } else {
        io::stdin().take(MAX_SECRET as u64 + 1).read_to_end(&mut bytes)?;
    }

    let text = farhand_system::decode_text(&bytes, "standard input".as_ref())?;
    let value = text.trim_end_matches('\n');
    if value.is_empty() || bytes.len() > MAX_SECRET {
        return Err(bad_usage(
            "a secret has from 1 byte to 64 KiB; give it on standard input",
        ));
    }
    Ok(value.to_owned())
}
