//! The values of `${secrets.NAME}` in plans. They are stored in `secrets.json`, which only its owner can read.

use std::collections::BTreeMap;

use farhand_protocol::{Permission, Permissions};
use farhand_system::{Home, Store, StoreError};
use serde::{Deserialize, Serialize};

pub struct SecretStore(Store<SecretsFile>);

#[derive(Default, Serialize, Deserialize)]
struct SecretsFile {
    secrets: BTreeMap<String, StoredSecret>,
}

#[derive(Serialize, Deserialize)]
pub struct StoredSecret {
    pub value: String,
    /// The permissions that a caller needs to use the secret.
    pub needs: Permissions,
}

impl SecretStore {
    pub fn new(home: &Home) -> Self {
        Self(home.store("secrets.json", 1))
    }

    pub fn load(&self) -> Result<BTreeMap<String, StoredSecret>, StoreError> {
        Ok(self.0.load()?.unwrap_or_default().secrets)
    }

    pub fn update(&self, change: impl FnOnce(&mut BTreeMap<String, StoredSecret>)) -> Result<(), StoreError> {
        self.0.update(|file| {
            let mut file = file.unwrap_or_default();
            change(&mut file.secrets);
            file
        })?;
        Ok(())
    }
}

/// Looks a secret up for a caller with `permissions`: first in the environment, and then in `store`.
///
/// The error completes a sentence that begins with the secret's name.
pub fn look_up(store: Option<&SecretStore>, name: &str, permissions: Permissions) -> Result<String, String> {
    let secret = match (std::env::var(format!("FARHAND_SECRET_{name}")), store) {
        (Ok(value), _) => Some(StoredSecret {
            value,
            needs: Permissions::from_iter([Permission::Shell]),
        }),
        (Err(_), Some(store)) => {
            // The store's own error could quote the file.
            let mut secrets = store
                .load()
                .map_err(|_| "cannot be read; see `farhand-host secret list`")?;
            secrets.remove(name)
        }
        (Err(_), None) => None,
    };
    let Some(StoredSecret { value, needs }) = secret else {
        return Err(format!(
            "is not set; run `farhand-host secret set {name}` where the plan runs"
        ));
    };

    match needs.iter().find(|&needed| !permissions.contains(needed)) {
        Some(needed) => Err(format!(
            "needs the `{needed}` permission; allow that, or set the secret again with --needs"
        )),
        None => Ok(value),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_given_only_to_a_caller_with_the_permissions_that_it_needs() {
        let folder = tempfile::tempdir().unwrap();
        let store = SecretStore::new(&Home::at(folder.path().into()));
        let needs = Permissions::from_iter([Permission::Network]);
        let secret = StoredSecret {
            value: "hunter2".to_owned(),
            needs,
        };
        store
            .update(|secrets| secrets.extend([("stored".to_owned(), secret)]))
            .unwrap();

        assert_eq!(look_up(Some(&store), "stored", needs).unwrap(), "hunter2");
        assert!(
            look_up(Some(&store), "stored", Permissions::default())
                .unwrap_err()
                .contains("`network`")
        );
        assert!(
            look_up(Some(&store), "other", needs)
                .unwrap_err()
                .starts_with("is not set")
        );
    }
}
