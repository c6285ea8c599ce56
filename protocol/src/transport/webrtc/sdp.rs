//! Writes ICE candidates in SDP's syntax, and removes them from session descriptions.

use std::net::SocketAddr;

use rtc::peer_connection::transport::RTCIceCandidateInit;

use crate::message::control::CandidateKind;

/// Describes a candidate to the library. `base` is the address of the socket behind a reflexive or relayed `address`.
pub fn ice_candidate(kind: CandidateKind, address: SocketAddr, base: SocketAddr) -> RTCIceCandidateInit {
    let related = format!("raddr {} rport {}", base.ip(), base.port());
    let (preference, kind): (u32, _) = match kind {
        CandidateKind::Host => (126, "host".to_owned()),
        CandidateKind::Reflexive => (100, format!("srflx {related}")),
        CandidateKind::Relay => (0, format!("relay {related}")),
    };

    let priority = preference << 24 | 0xff_ffff;
    let ip = address.ip();
    let port = address.port();
    RTCIceCandidateInit {
        candidate: format!("candidate:{preference} 1 udp {priority} {ip} {port} typ {kind}"),
        ..Default::default()
    }
}

/// Removes every candidate from `sdp`. Candidates travel in messages of their own, where they are checked and counted.
pub fn without_candidates(sdp: &str) -> String {
    sdp.split(['\r', '\n'])
        .filter(|line| !line.is_empty() && !line.contains("candidate"))
        .flat_map(|line| [line, "\r\n"])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn candidates_are_removed_whatever_ends_their_lines() {
        let sdp = "v=0\r\na=candidate:1\r\ns=-\ra=candidate:2\nt=0 0";
        assert_eq!(without_candidates(sdp), "v=0\r\ns=-\r\nt=0 0\r\n");
    }
}
