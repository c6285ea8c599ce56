//! Tests the handshake with honest ends, wrong secrets and changed messages.

use super::*;
use crate::message::Channel;

/// Changes the message with this index on its way.
type Tamper = Box<dyn Fn(usize, &mut Vec<u8>)>;

/// One run of the handshake. The fields say how it departs from an honest one.
struct Scenario {
    viewer_secret: &'static str,
    viewer_binding: &'static [u8],
    signer: Option<HostKey>,
    device: Option<DeviceKey>,
    tamper: Tamper,
}

impl Scenario {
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
    assert_eq!(Scenario::honest().run(), Ok(vec![Capability::SCREEN]));
}

#[test]
fn another_secret_or_another_connection_is_refused() {
    let wrong_secret = Scenario {
        viewer_secret: "Secret",
        ..Scenario::honest()
    };
    assert_eq!(wrong_secret.run(), Err(Reason::WrongSecret));

    let relayed = Scenario {
        viewer_binding: b"relayed",
        ..Scenario::honest()
    };
    assert_eq!(relayed.run(), Err(Reason::WrongSecret));
}

#[test]
fn knowing_the_secret_does_not_make_one_the_host() {
    let impostor = Scenario {
        signer: Some(HostKey::generate()),
        ..Scenario::honest()
    };
    assert_eq!(impostor.run(), Err(Reason::Impostor));
}

#[test]
fn a_key_proves_as_much_as_the_secret_and_can_no_more_be_relayed() {
    let with_key = || Scenario {
        device: Some(DeviceKey::generate()),
        ..Scenario::honest()
    };
    assert_eq!(with_key().run(), Ok(vec![Capability::SCREEN]));

    let relayed = Scenario {
        viewer_binding: b"relayed",
        ..with_key()
    };
    assert_eq!(relayed.run(), Err(Reason::UnknownDevice));

    let impostor = Scenario {
        signer: Some(HostKey::generate()),
        ..with_key()
    };
    assert_eq!(impostor.run(), Err(Reason::Impostor));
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
        let (session_proof, attempt) = host.handle_proof(&carry(proof)).unwrap();
        assert!(session_proof.is_some());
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

        let tampered = Scenario {
            tamper: Box::new(tamper),
            ..Scenario::honest()
        };
        assert!(tampered.run().is_err(), "seed {seed}");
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

    let later_viewer = Scenario {
        tamper: Box::new(tamper),
        ..Scenario::honest()
    };
    assert_eq!(later_viewer.run(), Err(Reason::Incompatible));
}
