//! Transcodes between a session's Opus packets and AutoControl's PCM: 16 bits, mono, at 16 kHz. Opus does the
//! resampling and the mixing.

use farhand_protocol::message::SoundPacket;
use opus::{Application, Bitrate, Channels};

const SAMPLE_RATE: u32 = 16_000;
/// The bytes in a session's packet of 10 ms, and in a block of 50 ms.
const PACKET_BYTES: usize = 2 * SAMPLE_RATE as usize / 100;
const BLOCK_BYTES: usize = 5 * PACKET_BYTES;
/// Of a block that is longer than a second, only the end is played.
const MAX_BLOCK_BYTES: usize = 100 * PACKET_BYTES;

pub struct OpusToPcm {
    decoder: opus::Decoder,
    bytes: Vec<u8>,
}

impl OpusToPcm {
    pub fn new() -> opus::Result<Self> {
        Ok(Self {
            decoder: opus::Decoder::new(SAMPLE_RATE, Channels::Mono)?,
            bytes: Vec::new(),
        })
    }

    /// Decodes a packet, and returns a block of samples once there are enough.
    pub fn handle(&mut self, SoundPacket(_, opus): &SoundPacket) -> Option<Vec<u8>> {
        let mut samples = [0; PACKET_BYTES / 2];
        let count = self.decoder.decode(opus, &mut samples, false).ok()?;
        self.bytes
            .extend(samples[..count].iter().flat_map(|sample| sample.to_le_bytes()));
        if self.bytes.len() < BLOCK_BYTES {
            return None;
        }
        Some(std::mem::take(&mut self.bytes))
    }
}

pub struct PcmToOpus {
    encoder: opus::Encoder,
    bytes: Vec<u8>,
    number: u32,
}

impl PcmToOpus {
    pub fn new() -> opus::Result<Self> {
        let mut encoder = opus::Encoder::new(SAMPLE_RATE, Channels::Mono, Application::LowDelay)?;
        encoder.set_bitrate(Bitrate::Bits(64_000))?;
        Ok(Self {
            encoder,
            bytes: Vec::new(),
            number: 0,
        })
    }

    pub fn handle(&mut self, block: &[u8], mut send: impl FnMut(SoundPacket)) {
        self.bytes
            .extend(&block[block.len().saturating_sub(MAX_BLOCK_BYTES)..block.len() & !1]);

        let (whole, rest) = self.bytes.as_chunks::<PACKET_BYTES>();
        for bytes in whole {
            let samples: Vec<i16> = bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect();
            if let Ok(opus) = self.encoder.encode_vec(&samples, 1000) {
                send(SoundPacket(self.number, opus));
            }
            self.number = self.number.wrapping_add(1);
        }

        self.bytes.drain(..self.bytes.len() - rest.len());
    }
}
