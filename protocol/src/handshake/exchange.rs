//! The four messages of the handshake and what they prove, with no I/O. Each state is a type of its own.
//!
//! SPAKE2 turns the secret into a key that only the two ends have. Each then sends an HMAC, under that key, of a
//! transcript that includes the channel binding. Someone in the middle has two encrypted connections, and so two
//! bindings: the MACs cannot be relayed. The viewer goes first, so that the host can count every guess.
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

/// A hash of everything that was said, as the bytes that were sent: fields that this release skips are covered too.
struct Transcript(Sha256);

impl Transcript {
    fn new(binding: &[u8], hello: &[u8]) -> Self {
        Self(Sha256::new()).and(b"farhand handshake").and(binding).and(hello)
    }

    fn and(self, part: &[u8]) -> Self {
        Self(
            self.0
                .chain_update((part.len() as u32).to_be_bytes())
                .chain_update(part),
        )
    }

    fn and_challenge(self, challenge: &[u8], host: HostIdentity) -> Self {
        self.and(challenge).and(host.id.to_string().as_bytes())
    }

    fn finish(self, viewer_spake: &[u8], key: Vec<u8>) -> Proven {
        Proven {
            digest: self.and(viewer_spake).0.finalize().into(),
            key,
        }
    }
}

fn common(ours: &[Capability], theirs: &[Capability]) -> Vec<Capability> {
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

/// The viewer, having said hello.
pub struct ViewerExchange {
    transcript: Transcript,
    capabilities: Vec<Capability>,
}

impl ViewerExchange {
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

        (
            Self {
                transcript: Transcript::new(binding, &hello),
                capabilities,
            },
            hello,
        )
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
                transcript: self.transcript.and_challenge(&message.body, host),
                capabilities: common(&self.capabilities, &capabilities),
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

/// The viewer, having been challenged.
pub struct Challenged {
    transcript: Transcript,
    host_spake: ByteBuf,
    pub capabilities: Vec<Capability>,
    pub host: HostIdentity,
    pub kind: SecretKind,
    pub needs_totp: bool,
}

impl Challenged {
    /// `pair_key` is the key that the hello has named in `pair`.
    pub fn prove(
        self,
        secret: &Secret,
        totp: Option<String>,
        pair_key: Option<&DeviceKey>,
    ) -> Result<(Proven, Vec<u8>), Reason> {
        let password = Password::new(secret.canonical(self.kind).as_bytes());
        let (state, spake) = Spake2::start_a(&password, &Identity::new(VIEWER), &Identity::new(HOST));
        let proven = self.transcript.finish(&spake, finish_spake(state, &self.host_spake)?);
        let pair_signature = pair_key.map(|key| key.sign(&proven.statement(PAIRING)).into());
        let proof = encode(&Control::Proof {
            spake: spake.into(),
            mac: proven.tag(VIEWER),
            totp,
            pair_signature,
        });

        Ok((proven, proof))
    }

    /// With no key agreed, the MACs prove nothing, and the two signatures everything.
    pub fn prove_key(self, key: &DeviceKey) -> (Proven, Vec<u8>) {
        let proven = self.transcript.finish(&[], Vec::new());
        let proof = encode(&Control::KeyProof {
            key: key.id(),
            signature: key.sign(&proven.statement(VIEWER)).into(),
        });
        (proven, proof)
    }
}

/// The host, having challenged.
pub struct HostExchange {
    transcript: Transcript,
    spake: Spake2<Ed25519Group>,
    pub options: LoginOptions,
}

impl HostExchange {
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
                ..LoginOptions::new(common(&requirements.capabilities, &capabilities))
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

        let transcript = Transcript::new(binding, &hello.body).and_challenge(&challenge, host);
        Ok((
            Self {
                transcript,
                spake,
                options,
            },
            challenge,
        ))
    }

    /// There is nothing proven if the proof of the secret is well formed but wrong.
    pub fn handle_proof(self, message: &Envelope) -> Result<(Option<Proven>, Attempt), Reason> {
        let LoginOptions { resume, pair, .. } = self.options;
        let mut is_pair_proved = false;
        let (proven, credential) = match message.decode()? {
            Control::Proof {
                spake,
                mac,
                totp,
                pair_signature,
            } => {
                let proven = self.transcript.finish(&spake, finish_spake(self.spake, &spake)?);
                let is_right = proven.mac(VIEWER).verify_slice(&mac).is_ok();
                if let (Some(pair), Some(signature)) = (&pair, pair_signature) {
                    is_pair_proved = pair.key.has_signed(&proven.statement(PAIRING), &signature);
                }
                (is_right.then_some(proven), Credential::Secret { is_right, totp })
            }
            Control::KeyProof { key, signature } => {
                let proven = Some(self.transcript.finish(&[], Vec::new()))
                    .filter(|it| key.has_signed(&it.statement(VIEWER), &signature));
                (Some(proven.ok_or(Reason::UnknownDevice)?), Credential::Key(key))
            }
            other => return Err(other.instead_of("proof")),
        };

        Ok((
            proven,
            Attempt {
                credential,
                resume,
                pair,
                is_pair_proved,
            },
        ))
    }
}

/// Either end, with the key agreed.
pub struct Proven {
    digest: [u8; 32],
    key: Vec<u8>,
}

impl Proven {
    pub fn welcome(&self, key: &HostKey, Grant { permissions, is_paired }: Grant) -> Vec<u8> {
        encode(&Control::Welcome {
            mac: self.tag(HOST),
            signature: key.sign(&self.statement(HOST)).into(),
            permissions,
            paired: is_paired,
        })
    }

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

    /// What `speaker` vouches for. The name keeps one end's proof from being reflected as the other's.
    fn statement(&self, speaker: &[u8]) -> Vec<u8> {
        [speaker, &self.digest].concat()
    }

    fn mac(&self, speaker: &[u8]) -> Hmac<Sha256> {
        Hmac::new_from_slice(&self.key)
            .expect("HMAC takes a key of any length")
            .chain_update(self.statement(speaker))
    }

    fn tag(&self, speaker: &[u8]) -> ByteBuf {
        self.mac(speaker).finalize().into_bytes().to_vec().into()
    }
}

#[cfg(test)]
mod vector_tests;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::message::Channel;

    /// Changes the message with this index on its way.
    type Tamper = Box<dyn Fn(usize, &mut Vec<u8>)>;

    struct Trial {
        viewer_secret: &'static str,
        viewer_binding: &'static [u8],
        signer: Option<HostKey>,
        device: Option<DeviceKey>,
        tamper: Tamper,
    }

    impl Trial {
        fn honest() -> Self {
            Self {
                viewer_secret: "secret",
                viewer_binding: b"binding",
                signer: None,
                device: None,
                tamper: Box::new(|_, _| ()),
            }
        }

        fn run(self) -> Result<Vec<Capability>, Reason> {
            let carry = |index, mut body| {
                (self.tamper)(index, &mut body);
                Envelope {
                    channel: Channel::Control,
                    body,
                }
            };

            let key = HostKey::generate();
            let secret = Secret::new("secret").unwrap();
            let options = LoginOptions::new(vec![Capability::SCREEN, Capability::INPUT]);
            let (viewer, hello) = ViewerExchange::new(options, self.viewer_binding);
            let requirements =
                AuthRequirements::new(SecretKind::Token, secret, vec![Capability::SCREEN, Capability::PLANS]);
            let (host, challenge) = HostExchange::new(&carry(0, hello), key.identity(), &requirements, b"binding")?;
            let challenged = viewer.handle_challenge(&carry(1, challenge))?;
            let claimed = challenged.host;
            let capabilities = challenged.capabilities.clone();
            let (viewer, proof) = match &self.device {
                Some(device) => challenged.prove_key(device),
                None => challenged.prove(&Secret::new(self.viewer_secret).unwrap(), None, None)?,
            };
            let host = host.handle_proof(&carry(2, proof))?.0.ok_or(Reason::WrongSecret)?;
            let welcome = host.welcome(
                self.signer.as_ref().unwrap_or(&key),
                Grant::new(crate::Permissions::all()),
            );
            viewer.handle_welcome(&carry(3, welcome), claimed).map(|_| capabilities)
        }
    }

    #[test]
    fn honest_ends_agree_on_what_both_can_do() {
        assert_eq!(Trial::honest().run(), Ok(vec![Capability::SCREEN]));
    }

    #[test]
    fn another_secret_or_another_connection_is_refused() {
        assert_eq!(
            Trial {
                viewer_secret: "Secret",
                ..Trial::honest()
            }
            .run(),
            Err(Reason::WrongSecret)
        );

        assert_eq!(
            Trial {
                viewer_binding: b"relayed",
                ..Trial::honest()
            }
            .run(),
            Err(Reason::WrongSecret)
        );
    }

    #[test]
    fn knowing_the_secret_does_not_make_one_the_host() {
        assert_eq!(
            Trial {
                signer: Some(HostKey::generate()),
                ..Trial::honest()
            }
            .run(),
            Err(Reason::Impostor)
        );
    }

    #[test]
    fn a_key_proves_as_much_as_the_secret_and_can_no_more_be_relayed() {
        let with_key = || Trial {
            device: Some(DeviceKey::generate()),
            ..Trial::honest()
        };
        assert_eq!(with_key().run(), Ok(vec![Capability::SCREEN]));
        assert_eq!(
            Trial {
                viewer_binding: b"relayed",
                ..with_key()
            }
            .run(),
            Err(Reason::UnknownDevice)
        );

        assert_eq!(
            Trial {
                signer: Some(HostKey::generate()),
                ..with_key()
            }
            .run(),
            Err(Reason::Impostor)
        );
    }

    #[test]
    fn a_key_to_pair_is_proved_only_by_its_holder() {
        let device = DeviceKey::generate();
        let stranger = DeviceKey::generate();
        let secret = Secret::new("secret").unwrap();
        let requirements = AuthRequirements::new(SecretKind::Token, secret.clone(), Vec::new());
        let carry = |body| Envelope {
            channel: Channel::Control,
            body,
        };
        for (signer, is_proved) in [(Some(&device), true), (Some(&stranger), false), (None, false)] {
            let mut options = LoginOptions::new(Vec::new());
            options.pair = Some(crate::handshake::Pairing {
                key: device.id(),
                name: String::new(),
            });

            let (viewer, hello) = ViewerExchange::new(options, b"binding");
            let identity = HostKey::generate().identity();
            let (host, challenge) = HostExchange::new(&carry(hello), identity, &requirements, b"binding").unwrap();
            let (_, proof) = viewer
                .handle_challenge(&carry(challenge))
                .unwrap()
                .prove(&secret, None, signer)
                .unwrap();
            let (proven, attempt) = host.handle_proof(&carry(proof)).unwrap();
            assert!(proven.is_some());
            assert_eq!(attempt.is_pair_proved, is_proved);
        }
    }

    #[test]
    fn no_bit_of_the_hello_or_challenge_can_be_changed() {
        for seed in 0..400 {
            let tamper = move |index, body: &mut Vec<u8>| {
                let mut rng = fastrand::Rng::with_seed(seed);
                let at = rng.usize(..body.len());
                body[at] ^= u8::from(index == rng.usize(..2)) << rng.u8(..8);
            };
            assert!(
                Trial {
                    tamper: Box::new(tamper),
                    ..Trial::honest()
                }
                .run()
                .is_err(),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn a_viewer_with_only_later_versions_is_told_so() {
        let tamper = |_, body: &mut Vec<u8>| {
            *body = encode(&Control::Hello {
                versions: vec![2],
                capabilities: vec![],
                resume: None,
                pair: None,
            })
        };

        assert_eq!(
            Trial {
                tamper: Box::new(tamper),
                ..Trial::honest()
            }
            .run(),
            Err(Reason::Incompatible)
        );
    }
}
