//! The format and the sources of sound.

/// Samples a second, in each channel.
pub const SAMPLE_RATE: u32 = 48_000;

/// What to record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SoundSource {
    /// The sound that this machine plays.
    Output,
    /// The default microphone.
    Microphone,
}
