//! The charters, which say who administers a fleet. Each is signed by someone whom the one before names.

use farhand_protocol::DeviceId;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::signed::{Digest, Signed, Statement};

pub const MAX_ADMINISTRATORS: usize = 16;
/// Beyond this many charters, only the recovery key can add one. So a stolen key cannot leave it without room.
pub const MAX_CHARTERS_BY_ADMINISTRATORS: usize = 100;
const MAX_BYTES: usize = 3000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Charter {
    /// The first charter has none. Its own hash is the fleet's ID.
    pub previous: Option<Digest>,
    pub administrators: Vec<Administrator>,
    /// A key that is kept offline. It can sign the next charter, and nobody else can replace it.
    pub recovery_key: DeviceId,
}

impl Statement for Charter {
    const KIND: &'static str = "charter";
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Administrator {
    pub name: String,
    pub key: DeviceId,
}

impl Charter {
    /// Verifies a whole chain, and returns its last charter.
    pub(crate) fn verify_chain(chain: &[Signed<Self>]) -> Result<Self, Error> {
        let mut last: Option<(Digest, Self)> = None;
        for (index, signed) in chain.iter().enumerate() {
            let charter = signed.open()?;
            let is_authorised = match &last {
                None => charter.administrator(signed.signer).is_some(),
                Some((_, before)) if signed.signer == before.recovery_key => true,
                Some((_, before)) => {
                    before.administrator(signed.signer).is_some()
                        && charter.recovery_key == before.recovery_key
                        && index < MAX_CHARTERS_BY_ADMINISTRATORS
                }
            };

            let is_linked = charter.previous == last.map(|(digest, _)| digest);
            if !is_authorised || !is_linked || signed.size() > MAX_BYTES {
                return Err(Error::Forged("a list of administrators that none of them has signed"));
            }
            last = Some((signed.digest(), charter));
        }

        let (_, charter) = last.ok_or(Error::Forged("a fleet with no administrators"))?;
        Ok(charter)
    }

    pub fn administrator(&self, key: DeviceId) -> Option<&Administrator> {
        self.administrators
            .iter()
            .find(|administrator| administrator.key == key)
    }
}
