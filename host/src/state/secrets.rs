//! The values of `${secrets.NAME}`, in a file that only their owner can read.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Read};

use farhand_actions::terminal::{Exit, Failure, table};
use farhand_desktop::{Home, Store, StoreError};
use farhand_protocol::{Permission, Permissions};
use serde::{Deserialize, Serialize};

use crate::{failed, print};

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

#[derive(Default, Serialize, Deserialize)]
struct Secrets {
    secrets: BTreeMap<String, Kept>,
}

#[derive(Serialize, Deserialize)]
struct Kept {
    value: String,
    needs: Permissions,
}

pub struct Vault(Store<Secrets>);

impl Vault {
    pub fn new(home: &Home) -> Self {
        Self(home.store("secrets.json", 1))
    }

    /// Whether the store can be read.
    pub fn check(&self) -> Result<(), StoreError> {
        self.0.load().map(drop)
    }

    /// The secret from the environment, or else from the file; or the end of a sentence that says why not.
    pub fn open(vault: Option<&Self>, name: &str, permissions: Permissions) -> Result<String, String> {
        let kept = match std::env::var(format!("FARHAND_SECRET_{name}")) {
            Ok(value) => Some(Kept {
                value,
                needs: Permissions::from_iter([Permission::Shell]),
            }),
            // The error could quote the file.
            Err(_) => vault
                .map_or(Ok(None), |it| it.0.load())
                .map_err(|_| "cannot be read; see `farhand-host secret list`")?
                .and_then(|mut it| it.secrets.remove(name)),
        };

        let Kept { value, needs } =
            kept.ok_or_else(|| format!("is not set; run `farhand-host secret set {name}` where the plan runs"))?;
        match needs.iter().find(|&needed| !permissions.contains(needed)) {
            Some(needed) => Err(format!(
                "needs the `{needed}` permission; allow that, or set the secret again with --needs"
            )),
            None => Ok(value),
        }
    }

    pub fn execute(&self, command: SecretCommand) -> Result<(), Failure> {
        let all = self.0.load()?.unwrap_or_default().secrets;
        let (name, kept) = match command {
            SecretCommand::List => {
                return print(table(
                    &all.iter()
                        .map(|(name, it)| [name.clone(), format!("needs {}", it.needs)])
                        .collect::<Vec<_>>(),
                ));
            }
            SecretCommand::Set { name, .. }
                if name.is_empty() || !name.chars().all(|c| c.is_alphanumeric() || c == '_') =>
            {
                return Err(Exit::Usage.because("a secret's name has letters, digits and underscores; choose another"));
            }
            SecretCommand::Set { name, needs } => (
                name.clone(),
                Some(Kept {
                    value: read_secret(&name)?,
                    needs,
                }),
            ),
            SecretCommand::Remove { name } if all.contains_key(&name) => (name, None),
            SecretCommand::Remove { name } => {
                return Err(failed(format_args!(
                    "there is no secret `{name}`; `farhand-host secret list` shows them"
                )));
            }
        };

        self.0.update(|all| {
            let mut secrets = all.unwrap_or_default().secrets;
            secrets.remove(&name);
            secrets.extend(kept.map(|kept| (name, kept)));
            Secrets { secrets }
        })?;
        Ok(())
    }
}

fn read_secret(name: &str) -> Result<String, Failure> {
    let mut bytes = Vec::new();
    if io::stdin().is_terminal() {
        bytes = rpassword::prompt_password(format!("The value of {name}: "))?.into();
    } else {
        io::stdin().take(MAX_SECRET as u64 + 1).read_to_end(&mut bytes)?;
    }

    let text = farhand_desktop::decode_text(&bytes, "standard input".as_ref())?;
    match text.trim_end_matches('\n') {
        value if value.is_empty() || bytes.len() > MAX_SECRET => {
            Err(Exit::Usage.because("a secret has from 1 byte to 64 KiB; give it on standard input"))
        }
        value => Ok(value.to_owned()),
    }
}
