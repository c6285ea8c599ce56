//! Between a session's Opus and AutoControl's samples: 16 bits, mono, at 16 kHz. Opus does the resampling and mixing.

use farhand_protocol::message::SoundPacket;
use opus::{Application, Bitrate, Channels};

const RATE: u32 = 16_000;
/// The bytes in a session's packet of 10 ms, and in a block of 50 ms.
const PACKET: usize = 2 * RATE as usize / 100;
const BLOCK: usize = 5 * PACKET;
/// Of a block that is longer than a second, only the end is played.
const MAX_BLOCK: usize = 100 * PACKET;

pub struct Blocks {
    decoder: opus::Decoder,
    bytes: Vec<u8>,
}

impl Blocks {
    pub fn new() -> opus::Result<Self> {
        Ok(Self {
            decoder: opus::Decoder::new(RATE, Channels::Mono)?,
            bytes: Vec::new(),
        })
    }

    pub fn handle(&mut self, SoundPacket(_, opus): &SoundPacket) -> Option<Vec<u8>> {
        let mut samples = [0; PACKET / 2];
        let count = self.decoder.decode(opus, &mut samples, false).ok()?;
        self.bytes
            .extend(samples[..count].iter().flat_map(|sample| sample.to_le_bytes()));
        (self.bytes.len() >= BLOCK).then(|| std::mem::take(&mut self.bytes))
    }
}

pub struct Packets {
    encoder: opus::Encoder,
    bytes: Vec<u8>,
    number: u32,
}

impl Packets {
    pub fn new() -> opus::Result<Self> {
        let mut encoder = opus::Encoder::new(RATE, Channels::Mono, Application::LowDelay)?;
        encoder.set_bitrate(Bitrate::Bits(64_000))?;
        Ok(Self {
            encoder,
            bytes: Vec::new(),
            number: 0,
        })
    }

    pub fn handle(&mut self, block: &[u8], mut send: impl FnMut(SoundPacket)) {
        self.bytes
            .extend(&block[block.len().saturating_sub(MAX_BLOCK)..block.len() & !1]);

        let (whole, rest) = self.bytes.as_chunks::<PACKET>();
        for bytes in whole {
            let samples: Vec<i16> = bytes.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect();
            self.encoder
                .encode_vec(&samples, 1000)
                .into_iter()
                .for_each(|opus| send(SoundPacket(self.number, opus)));
            self.number = self.number.wrapping_add(1);
        }

        self.bytes.drain(..self.bytes.len() - rest.len());
    }
}
