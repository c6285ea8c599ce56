//! The messages between a fleet's server and its clients. Each is a line of JSON, in binary WebSocket messages.
//!
//! The server sends a challenge, and the client a hello. Then the server answers each request in turn. To a host, it may
//! send `Changed` at any time.

use farhand_protocol::rendezvous::Claim;
use farhand_protocol::{DeviceId, HostId};
use serde::{Deserialize, Serialize};

use crate::audit::{Batch, Position};
use crate::fleet::Bundle;
use crate::host::{HostRecord, Membership, Report};
use crate::signed::{Digest, Signed, Statement};

/// The WebSocket's path, after `/v1/`.
pub const PATH: &str = "fleet";
pub const MAX_LINE_BYTES: usize = 1_000_000;

/// Proves that the client holds a device's or a host's key.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Hello {
    pub nonce: String,
}

impl Statement for Hello {
    const KIND: &'static str = "hello";
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Hello(Signed<Hello>),
    /// Asks for the policy, unless it is the one with the hash `known`.
    Policy {
        fleet: Digest,
        known: Option<Digest>,
    },
    /// Asks for the policies of the fleets that name the client's key.
    Find,
    /// On a private server, `claim` proves that the client knows its secret.
    Create {
        bundle: Bundle,
        claim: Box<Claim>,
    },
    Publish(Bundle),
    /// Lets hosts whose records the server has lost join again, although their invitations have ended.
    Readmit {
        fleet: Digest,
        hosts: Vec<DeviceId>,
    },
    /// Asks for the hosts that the client may reach.
    Hosts {
        fleet: Digest,
        id_token: Option<String>,
    },
    /// Asks for the batches that have arrived since a time.
    ReadLog {
        fleet: Digest,
        since: i64,
        host: Option<HostId>,
    },
    PutPart {
        fleet: Digest,
        package: Digest,
        index: u64,
        base64: String,
    },

    Join(Signed<Membership>),
    Leave {
        fleet: Digest,
        host: HostId,
    },
    GetPart {
        fleet: Digest,
        host: HostId,
        package: Digest,
        index: u64,
    },
    /// Makes this the host's own connection, on which the requests below can be sent.
    Attach {
        fleet: Digest,
        host: HostId,
    },
    /// Shows that the connection works.
    Ping,
    Report(Signed<Report>),
    AppendLog(Signed<Batch>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Response {
    Challenge {
        nonce: String,
    },
    /// Ends every answer that is not a failure. The messages below come before it.
    Done,
    Refused(String),
    /// The policy does not follow the server's.
    Conflict,
    /// The policy has changed, and the host should ask for it.
    Changed,

    Policy(Bundle),
    Host(HostRecord),
    Batch(Signed<Batch>),
    /// What lets a host that has joined register with a private server.
    Pass(String),
    /// The last row of the host's log that the server has.
    LogEnd(Position),
    Part(String),
}
