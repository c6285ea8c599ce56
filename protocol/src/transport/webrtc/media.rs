//! Carries the express lane's packets as SRTP: one stream each way, in a payload format of our own.

use bytes::Bytes;
use rtc::media_stream::MediaStreamTrack;
use rtc::peer_connection::configuration::media_engine::MediaEngine;
use rtc::rtp;
use rtc::rtp_transceiver::rtp_sender::{
    RTCRtpCodec, RTCRtpCodecParameters, RTCRtpCodingParameters, RTCRtpEncodingParameters, RtpCodecKind,
};
use rtc::shared::error::Result;

use crate::mux::Role;

const PAYLOAD_TYPE: u8 = 120;

fn codec() -> RTCRtpCodec {
    RTCRtpCodec {
        mime_type: "video/x-farhand".to_owned(),
        clock_rate: 90_000,
        ..Default::default()
    }
}

/// Makes a media engine that knows only our payload format.
pub fn engine() -> Result<MediaEngine> {
    let mut engine = MediaEngine::default();
    engine.register_codec(
        RTCRtpCodecParameters {
            rtp_codec: codec(),
            payload_type: PAYLOAD_TYPE,
        },
        RtpCodecKind::Video,
    )?;
    Ok(engine)
}

/// The two RTP streams of a connection. The host's has the SSRC 1, and the viewer's 2.
pub struct Media {
    local_ssrc: u32,
    remote_ssrc: u32,
    sequence: u16,
}

impl Media {
    pub fn new(role: Role) -> Self {
        let (local_ssrc, remote_ssrc) = if role == Role::Host { (1, 2) } else { (2, 1) };
        Self {
            local_ssrc,
            remote_ssrc,
            sequence: 0,
        }
    }

    /// Describes our outgoing stream to the library.
    pub fn track(&self) -> MediaStreamTrack {
        let rtp_coding_parameters = RTCRtpCodingParameters {
            ssrc: Some(self.local_ssrc),
            ..Default::default()
        };
        let encoding = RTCRtpEncodingParameters {
            rtp_coding_parameters,
            codec: codec(),
            ..Default::default()
        };
        MediaStreamTrack::new(
            "farhand".into(),
            "express".into(),
            "express".into(),
            RtpCodecKind::Video,
            vec![encoding],
        )
    }

    /// Makes the next RTP packet of our stream.
    pub fn wrap(&mut self, payload: &[u8]) -> rtp::Packet {
        self.sequence = self.sequence.wrapping_add(1);

        let header = rtp::Header {
            version: 2,
            payload_type: PAYLOAD_TYPE,
            sequence_number: self.sequence,
            ssrc: self.local_ssrc,
            ..Default::default()
        };

        rtp::Packet {
            header,
            payload: Bytes::copy_from_slice(payload),
        }
    }

    /// Whether a datagram is RTP or RTCP, but not of the peer's stream. SRTP allocates state for each new source before
    /// it authenticates the packet, so anyone could fill our memory with such datagrams.
    pub fn is_stray(&self, datagram: &[u8]) -> bool {
        let is_from_peer =
            datagram.get(1) == Some(&PAYLOAD_TYPE) && datagram.get(8..12) == Some(&self.remote_ssrc.to_be_bytes());
        matches!(datagram, [128..=191, ..]) && !is_from_peer
    }
}
