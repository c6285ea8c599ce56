//! The answers of a STUN server (RFC 8489), which tell a client the address that its packet came from.

use std::net::SocketAddr;

use rtc::stun::message::{BINDING_REQUEST, BINDING_SUCCESS, Message};
use rtc::stun::xoraddr::XorMappedAddress;

/// Returns the response if `datagram` is a binding request. It holds the address and nothing else, so it is of little
/// use for flooding a third party.
pub fn respond(datagram: &[u8], from: SocketAddr) -> Option<Vec<u8>> {
    let mut request = Message::new();
    request.unmarshal_binary(datagram).ok()?;
    if request.typ != BINDING_REQUEST {
        return None;
    }

    let mut response = Message::new();
    let address = XorMappedAddress {
        ip: from.ip().to_canonical(),
        port: from.port(),
    };
    response
        .build(&[
            Box::new(request.transaction_id),
            Box::new(BINDING_SUCCESS),
            Box::new(address),
        ])
        .ok()?;

    Some(response.raw)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The address and its encoding are those of RFC 5769, section 2.2.
    #[test]
    fn a_request_gets_its_address_and_anything_else_nothing() {
        let from = "192.0.2.1:32853".parse().unwrap();
        let request = [&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[7; 12]].concat();
        let response = respond(&request, from).unwrap();
        assert_eq!(response[8..20], [7; 12]);
        assert_eq!(
            response[20..],
            [0, 0x20, 0, 8, 0, 1, 0xa1, 0x47, 0xe1, 0x12, 0xa6, 0x43]
        );

        assert_eq!(
            [&response[..], &request[..19], b""].map(|other| respond(other, from)),
            [None, None, None]
        );
    }
}
