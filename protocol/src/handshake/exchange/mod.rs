//! The handshake's four messages and its cryptography, with no I/O. Each state is a type of its own.
//!
//! SPAKE2 turns the secret into a key that only the two ends have. Each end then sends an HMAC, under that key, of a
//! transcript that includes the channel binding. A man in the middle has two encrypted connections, and so two
//! bindings, and cannot relay the MACs. The viewer proves itself first, so that the host can count every guess.
//!
//! A viewer whose key the host knows signs the same transcript instead, and the pinned host signs it back.

use hmac::{Hmac, Mac};
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256};
use spake2::{Ed25519Group, Identity, Password, Spake2};

use super::{Attempt, AuthRequirements, Credential, Grant, LoginOptions};
use crate::message::control::Control;
use crate::message::{Capability, Envelope, encode};
use crate::{DeviceKey, HostIdentity, HostKey, Reason, Secret, SecretKind};

const VERSION: u16 = 1;
const VIEWER: &[u8] = b"farhand viewer";
const HOST: &[u8] = b"farhand host";
const PAIRING: &[u8] = b"farhand pairing";

/// A hash of all messages so far. It covers the bytes as they were sent, including fields that this release skips.
struct Transcript(Sha256);

impl Transcript {
    fn new(binding: &[u8], hello: &[u8]) -> Self {
        Self(Sha256::new())
            .append(b"farhand handshake")
            .append(binding)
            .append(hello)
    }

    fn append(self, part: &[u8]) -> Self {
        Self(
            self.0
                .chain_update((part.len() as u32).to_be_bytes())
                .chain_update(part),
        )
    }

    fn append_challenge(self, challenge: &[u8], host: HostIdentity) -> Self {
        self.append(challenge).append(host.id.to_string().as_bytes())
    }

    fn finish(self, viewer_spake: &[u8], key: Vec<u8>) -> SessionProof {
        SessionProof {
            digest: self.append(viewer_spake).0.finalize().into(),
            key,
        }
    }
}

fn common_capabilities(ours: &[Capability], theirs: &[Capability]) -> Vec<Capability> {
    ours.iter()
        .filter(|capability| theirs.contains(capability))
        .cloned()
        .collect()
}

fn finish_spake(spake: Spake2<Ed25519Group>, message: &[u8]) -> Result<Vec<u8>, Reason> {
    spake
        .finish(message)
        .map_err(|_| Reason::malformed("an invalid key exchange"))
}

/// The viewer's state after it has sent its hello.
pub struct ViewerExchange {
    transcript: Transcript,
    capabilities: Vec<Capability>,
}

impl ViewerExchange {
    /// Returns the state, and the hello to send.
    pub fn new(options: LoginOptions, binding: &[u8]) -> (Self, Vec<u8>) {
        let LoginOptions {
            capabilities,
            resume,
            pair,
            ..
        } = options;

        let hello = encode(&Control::Hello {
            versions: vec![VERSION],
            capabilities: capabilities.clone(),
            resume,
            pair,
        });

        let exchange = Self {
            transcript: Transcript::new(binding, &hello),
            capabilities,
        };
        (exchange, hello)
    }

    pub fn handle_challenge(self, message: &Envelope) -> Result<Challenged, Reason> {
        match message.decode()? {
            Control::Challenge {
                version: VERSION,
                capabilities,
                host,
                secret,
                spake,
                totp,
            } => Ok(Challenged {
                transcript: self.transcript.append_challenge(&message.body, host),
                capabilities: common_capabilities(&self.capabilities, &capabilities),
                host,
                kind: secret,
                host_spake: spake,
                needs_totp: totp,
            }),
            Control::Challenge { .. } => Err(Reason::Incompatible),
            other => Err(other.instead_of("challenge")),
        }
    }
}

/// The viewer's state after it has received the host's challenge.
pub struct Challenged {
    transcript: Transcript,
    host_spake: ByteBuf,
    pub capabilities: Vec<Capability>,
    pub host: HostIdentity,
    pub kind: SecretKind,
    pub needs_totp: bool,
}

impl Challenged {
    /// Makes the proof that the viewer knows `secret`. `pair_key` is the key that the hello has named in `pair`.
    pub fn prove(
        self,
        secret: &Secret,
        totp: Option<String>,
        pair_key: Option<&DeviceKey>,
    ) -> Result<(SessionProof, Vec<u8>), Reason> {
        let password = Password::new(secret.canonical(self.kind).as_bytes());
        let (state, spake) = Spake2::start_a(&password, &Identity::new(VIEWER), &Identity::new(HOST));
        let session_proof = self.transcript.finish(&spake, finish_spake(state, &self.host_spake)?);

        let pair_signature = pair_key.map(|key| key.sign(&session_proof.statement(PAIRING)).into());
        let proof = encode(&Control::Proof {
            spake: spake.into(),
            mac: session_proof.tag(VIEWER),
            totp,
            pair_signature,
        });

        Ok((session_proof, proof))
    }

    /// Makes the proof that the viewer holds `key`. No shared key is agreed, so the MACs prove nothing, and only the
    /// two signatures authenticate the ends.
    pub fn prove_key(self, key: &DeviceKey) -> (SessionProof, Vec<u8>) {
        let session_proof = self.transcript.finish(&[], Vec::new());
        let proof = encode(&Control::KeyProof {
            key: key.id(),
            signature: key.sign(&session_proof.statement(VIEWER)).into(),
        });
        (session_proof, proof)
    }
}

/// The host's state after it has sent its challenge.
pub struct HostExchange {
    transcript: Transcript,
    spake: Spake2<Ed25519Group>,
    pub options: LoginOptions,
}

impl HostExchange {
    /// Reads the viewer's hello. Returns the state, and the challenge to send.
    pub fn new(
        hello: &Envelope,
        host: HostIdentity,
        requirements: &AuthRequirements,
        binding: &[u8],
    ) -> Result<(Self, Vec<u8>), Reason> {
        let options = match hello.decode()? {
            Control::Hello {
                versions,
                capabilities,
                resume,
                pair,
            } if versions.contains(&VERSION) => LoginOptions {
                resume,
                pair,
                ..LoginOptions::new(common_capabilities(&requirements.capabilities, &capabilities))
            },
            Control::Hello { .. } => return Err(Reason::Incompatible),
            other => return Err(other.instead_of("hello")),
        };

        let password = Password::new(requirements.secret.canonical(requirements.kind).as_bytes());
        let (spake, message) = Spake2::start_b(&password, &Identity::new(VIEWER), &Identity::new(HOST));
        let challenge = encode(&Control::Challenge {
            version: VERSION,
            capabilities: options.capabilities.clone(),
            host,
            secret: requirements.kind,
            spake: message.into(),
            totp: requirements.needs_totp,
        });

        let transcript = Transcript::new(binding, &hello.body).append_challenge(&challenge, host);
        let exchange = Self {
            transcript,
            spake,
            options,
        };
        Ok((exchange, challenge))
    }

    /// Checks the viewer's proof. A well-formed proof of a wrong secret gives no [`SessionProof`], but still an attempt to
    /// count.
    pub fn handle_proof(self, message: &Envelope) -> Result<(Option<SessionProof>, Attempt), Reason> {
        let LoginOptions { resume, pair, .. } = self.options;
        let mut is_pair_proved = false;

        let (session_proof, credential) = match message.decode()? {
            Control::Proof {
                spake,
                mac,
                totp,
                pair_signature,
            } => {
                let session_proof = self.transcript.finish(&spake, finish_spake(self.spake, &spake)?);
                let is_right = session_proof.mac(VIEWER).verify_slice(&mac).is_ok();
                if let (Some(pair), Some(signature)) = (&pair, pair_signature) {
                    is_pair_proved = pair.key.has_signed(&session_proof.statement(PAIRING), &signature);
                }
                (is_right.then_some(session_proof), Credential::Secret { is_right, totp })
            }
            Control::KeyProof { key, signature } => {
                let session_proof = self.transcript.finish(&[], Vec::new());
                if !key.has_signed(&session_proof.statement(VIEWER), &signature) {
                    return Err(Reason::UnknownDevice);
                }
                (Some(session_proof), Credential::Key(key))
            }
            other => return Err(other.instead_of("proof")),
        };

        let attempt = Attempt {
            credential,
            resume,
            pair,
            is_pair_proved,
        };
        Ok((session_proof, attempt))
    }
}

/// Either end's state once the transcript is complete and the key is agreed.
pub struct SessionProof {
    digest: [u8; 32],
    key: Vec<u8>,
}

impl SessionProof {
    /// Makes the host's last message, which proves that it knows the secret and holds its key.
    pub fn welcome(&self, key: &HostKey, Grant { permissions, is_paired }: Grant) -> Vec<u8> {
        encode(&Control::Welcome {
            mac: self.tag(HOST),
            signature: key.sign(&self.statement(HOST)).into(),
            permissions,
            paired: is_paired,
        })
    }

    /// Checks the host's welcome, at the viewer.
    pub fn handle_welcome(&self, message: &Envelope, host: HostIdentity) -> Result<Grant, Reason> {
        match message.decode()? {
            Control::Welcome {
                mac,
                signature,
                permissions,
                paired,
            } => {
                let knows_secret = self.mac(HOST).verify_slice(&mac).is_ok();
                let holds_key = host.has_signed(&self.statement(HOST), &signature);
                if knows_secret && holds_key {
                    Ok(Grant {
                        permissions,
                        is_paired: paired,
                    })
                } else {
                    Err(Reason::Impostor)
                }
            }
            other => Err(other.instead_of("welcome")),
        }
    }

    /// Returns the bytes that one end signs or MACs. The label keeps one end's proof from being reflected as the
    /// other's.
    fn statement(&self, label: &[u8]) -> Vec<u8> {
        [label, &self.digest].concat()
    }

    fn mac(&self, label: &[u8]) -> Hmac<Sha256> {
        Hmac::new_from_slice(&self.key)
            .expect("HMAC takes a key of any length")
            .chain_update(self.statement(label))
    }

    fn tag(&self, label: &[u8]) -> ByteBuf {
        self.mac(label).finalize().into_bytes().to_vec().into()
    }
}

#[cfg(test)]
mod vector_tests;

#[cfg(test)]
mod tests;
