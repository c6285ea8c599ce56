//! Limits how many bytes of DTLS records the WebRTC library may keep. It does no I/O.
//!
//! The library queues, without a limit, each record that it cannot decrypt yet, and it keeps each handshake message.
//! Anyone can send it such records before they have proved anything.

/// A handshake takes about 3 kB, so this allows for many repeats on a lossy link.
const BUDGET: usize = 256 << 10;
/// The layout of a record is in RFC 6347, section 4.1.
const HEADER_BYTES: usize = 13;
const APPLICATION_DATA: u8 = 23;
const SESSION_EPOCH: [u8; 2] = [0, 1];

pub struct DtlsBudget {
    left: usize,
}

impl DtlsBudget {
    pub fn new() -> Self {
        Self { left: BUDGET }
    }

    /// Returns whether the library may have `datagram`. The data of an open connection is always allowed.
    pub fn allows(&mut self, datagram: &[u8], is_open: bool) -> bool {
        if !is_dtls(datagram) || (is_open && is_session_data(datagram)) {
            return true;
        }
        self.left = self.left.saturating_sub(datagram.len());
        self.left > 0
    }
}

/// RFC 7983 tells DTLS from STUN and SRTP by the first byte.
fn is_dtls(datagram: &[u8]) -> bool {
    matches!(datagram, [20..=63, ..])
}

/// Whether each record in `datagram` is application data under the session's keys.
fn is_session_data(mut datagram: &[u8]) -> bool {
    while let Some((header, rest)) = datagram.split_first_chunk::<HEADER_BYTES>() {
        if header[0] != APPLICATION_DATA || header[3..5] != SESSION_EPOCH {
            return false;
        }
        let length = u16::from_be_bytes([header[11], header[12]]);
        datagram = rest.get(length.into()..).unwrap_or_default();
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    const HANDSHAKE: u8 = 22;

    /// A record of 1,024 bytes.
    fn record(kind: u8, epoch: u8) -> Vec<u8> {
        let mut record = vec![kind, 0xfe, 0xfd, 0, epoch, 0, 0, 0, 0, 0, 0];
        record.extend((1024 - HEADER_BYTES as u16).to_be_bytes());
        record.resize(1024, 0);
        record
    }

    fn allowed_of_a_thousand(datagram: &[u8], is_open: bool) -> usize {
        let mut budget = DtlsBudget::new();
        (0..1000).filter(|_| budget.allows(datagram, is_open)).count()
    }

    #[test]
    fn a_handshake_that_never_ends_runs_out_of_budget() {
        assert_eq!(allowed_of_a_thousand(&record(HANDSHAKE, 0), false), 255);
        assert_eq!(allowed_of_a_thousand(&record(APPLICATION_DATA, 1), false), 255);
    }

    #[test]
    fn an_open_connection_is_limited_only_in_what_the_library_would_keep() {
        let data = record(APPLICATION_DATA, 1);
        let future = record(APPLICATION_DATA, 2);
        assert_eq!(allowed_of_a_thousand(&data, true), 1000);
        assert_eq!(allowed_of_a_thousand(&future, true), 255);
        assert_eq!(allowed_of_a_thousand(&[data, future].concat(), true), 127);
    }

    #[test]
    fn checks_and_media_are_not_counted() {
        assert_eq!(allowed_of_a_thousand(&[0; 1024], false), 1000);
        assert_eq!(allowed_of_a_thousand(&[0x80; 1024], false), 1000);
    }
}
