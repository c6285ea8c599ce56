//! A recording: H.264 and Opus in fragmented MP4, which plays up to its last whole fragment however it was cut off.

use std::time::Duration;

use mp4_atom::{
    Audio, Avc1, Avcc, Codec, Dinf, Dops, Dref, DrefEntry, Encode, Ftyp, Hdlr, Mdat, Mdhd, Mdia, Mfhd, Minf, Moof,
    Moov, Mvex, Mvhd, Opus, Stbl, Stco, Stsd, Tfdt, Tfhd, Tkhd, Traf, Trak, Trex, Trun, TrunEntry, TrunSamples, Url,
    Visual,
};

use crate::video::{self, VideoEncoder};
use crate::{Error, Frame, Rect};

/// Both tracks count time in samples of sound.
const CLOCK: u32 = 48_000;
const PACKET: u64 = CLOCK as u64 / 100;
/// How far sound may lag or lead its arrival before silence is added or a packet dropped.
const SLACK: u64 = 10 * PACKET;
const FRAGMENT: u64 = CLOCK as u64;
const KEY_EVERY: u64 = 10 * CLOCK as u64;
const QUANTISER: u8 = 22;
/// 10 ms of it, in Opus.
const SILENCE: [u8; 3] = [0xf4, 0xff, 0xfe];
/// The flags of a sample that stands alone, and of one that does not.
const ALONE: u32 = 0x0200_0000;
const DEPENDENT: u32 = 0x0101_0000;

/// Times are from its start, and never go back.
pub struct Movie {
    bounds: Rect,
    /// With the time of its first picture, which is a key frame.
    encoder: Option<(Box<dyn VideoEncoder>, u64)>,
    /// The pictures, then the sound.
    tracks: [Track; 2],
    fragments: u32,
    bytes: Vec<u8>,
}

/// What has yet to be put in a fragment.
#[derive(Default)]
struct Track {
    start: u64,
    end: u64,
    samples: Vec<TrunEntry>,
    data: Vec<u8>,
}

impl Track {
    fn add(&mut self, data: &[u8], flags: u32, duration: u64) {
        let size = Some(data.len() as u32);
        let flags = Some(flags);
        self.samples.push(TrunEntry {
            duration: Some(0),
            size,
            flags,
            cts: None,
        });

        self.data.extend(data);
        self.stretch(self.end + duration);
    }

    /// Makes the last sample last until `end`.
    fn stretch(&mut self, end: u64) {
        if let Some(TrunEntry {
            duration: Some(duration),
            ..
        }) = self.samples.last_mut().filter(|_| end > self.end)
        {
            (*duration, self.end) = (duration.saturating_add((end - self.end) as u32), end);
        }
    }
}

fn ticks(time: Duration) -> u64 {
    (time.as_secs_f64() * f64::from(CLOCK)) as u64
}

impl Movie {
    /// For a screen of this size, or as much of that as H.264 can carry.
    pub fn new(screen: Rect) -> Self {
        let long = screen.width.max(screen.height) as f64;
        let short = screen.width.min(screen.height) as f64;
        let shrink = (3840.0 / long).min(2160.0 / short).min(1.0);
        let [width, height] = [screen.width, screen.height].map(|side| ((side as f64 * shrink) as usize & !1).max(16));
        Self {
            bounds: Rect::new(0, 0, width, height),
            encoder: None,
            tracks: Default::default(),
            fragments: 0,
            bytes: Vec::new(),
        }
    }

    /// The size of its pictures.
    pub fn bounds(&self) -> Rect {
        self.bounds
    }

    /// Shows `frame` from `at` on. One should come at least each second, since that is when fragments end.
    ///
    /// # Panics
    /// If the frame is not of the movie's size.
    pub fn add_picture(&mut self, frame: Frame<'_>, at: Duration) -> Result<(), Error> {
        assert_eq!(frame.bounds(), self.bounds);

        let at = ticks(at);
        let is_first = self.encoder.is_none();
        let mut annex_b = Vec::new();
        self.tracks[0].stretch(at);
        if self.tracks[0].end >= self.tracks[0].start + FRAGMENT {
            self.end_fragment(at.saturating_sub(SLACK))?;
        }

        let running = self.encoder.take().filter(|&(_, since)| at < since + KEY_EVERY);
        let flags = if running.is_some() { DEPENDENT } else { ALONE };
        let (encoder, _) = self
            .encoder
            .insert(running.map_or_else(|| video::new_encoder().map(|new| (new, at)), Ok)?);
        encoder.encode(frame, self.bounds, QUANTISER, &mut annex_b)?;

        let units = units(&annex_b);
        if is_first {
            self.write_header(&units).map_err(Error::library)?;
        }

        let sized = units
            .iter()
            .flat_map(|unit| [&(unit.len() as u32).to_be_bytes()[..], unit].concat());
        self.tracks[0].add(&sized.collect::<Vec<u8>>(), flags, 1);
        Ok(())
    }

    /// Adds 10 ms of Opus that arrived at `at`.
    pub fn add_sound(&mut self, opus: &[u8], at: Duration) {
        if self.tracks[1].end + SLACK < ticks(at) {
            self.fill_silence(ticks(at));
        }
        if self.tracks[1].end <= ticks(at) + SLACK {
            self.tracks[1].add(opus, ALONE, PACKET);
        }
    }

    fn fill_silence(&mut self, until: u64) {
        while self.tracks[1].end + PACKET <= until {
            self.tracks[1].add(&SILENCE, ALONE, PACKET);
        }
    }

    /// Ends it at `at`.
    pub fn finish(&mut self, at: Duration) -> Result<(), Error> {
        self.tracks[0].stretch(ticks(at));
        self.end_fragment(ticks(at))
    }

    /// The next bytes of the file.
    pub fn take_bytes(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bytes)
    }

    fn end_fragment(&mut self, silent_until: u64) -> Result<(), Error> {
        self.fill_silence(silent_until);
        self.fragments += 1;

        let tracks = self.tracks.each_mut().map(|track| {
            std::mem::replace(
                track,
                Track {
                    start: track.end,
                    end: track.end,
                    ..Track::default()
                },
            )
        });

        // The offsets of the data depend on the length of what tells them, so that is written twice.
        let mut head = Vec::new();
        for _ in 0..2 {
            let offsets = [0, tracks[0].data.len()].map(|before| (head.len() + 8 + before) as i32);
            let runs = (1..)
                .zip(tracks.iter().zip(offsets))
                .filter(|(_, (track, _))| !track.samples.is_empty());
            let traf = runs.map(|(track_id, (track, offset))| Traf {
                tfhd: Tfhd {
                    track_id,
                    default_base_is_moof: true,
                    ..Tfhd::default()
                },
                tfdt: Some(Tfdt {
                    base_media_decode_time: track.start,
                }),
                trun: vec![Trun {
                    data_offset: Some(offset),
                    samples: TrunSamples::Explicit(track.samples.clone()),
                }],
                ..Traf::default()
            });

            head.clear();
            Moof {
                mfhd: Mfhd {
                    sequence_number: self.fragments,
                },
                traf: traf.collect(),
            }
            .encode(&mut head)
            .map_err(Error::library)?;
        }

        self.bytes.extend(head);
        Mdat {
            data: tracks.map(|track| track.data).concat(),
        }
        .encode(&mut self.bytes)
        .map_err(Error::library)
    }

    fn write_header(&mut self, units: &[&[u8]]) -> mp4_atom::Result<()> {
        let [sps, pps] = [7, 8].map(|kind| {
            units
                .iter()
                .find(|unit| unit[0] & 0x1f == kind)
                .copied()
                .unwrap_or_default()
        });

        let width = self.bounds.width as u16;
        let height = self.bounds.height as u16;
        let visual = Visual {
            data_reference_index: 1,
            width,
            height,
            ..Visual::default()
        };

        let mut pictures = track(
            1,
            b"vide",
            Avc1 {
                visual,
                avcc: Avcc::new(sps, pps)?,
                ..Avc1::default()
            }
            .into(),
        );

        (pictures.tkhd.width, pictures.tkhd.height) = (width.into(), height.into());
        pictures.mdia.minf.vmhd = Some(Default::default());

        let audio = Audio {
            data_reference_index: 1,
            channel_count: 2,
            sample_size: 16,
            sample_rate: (CLOCK as u16).into(),
        };

        let dops = Dops {
            output_channel_count: 2,
            pre_skip: 0,
            input_sample_rate: CLOCK,
            output_gain: 0,
            channel_mapping: None,
        };

        let mut sound = track(
            2,
            b"soun",
            Opus {
                audio,
                dops,
                btrt: None,
            }
            .into(),
        );

        (sound.tkhd.volume, sound.mdia.minf.smhd) = (1.into(), Some(Default::default()));

        let compatible_brands = [b"isom", b"iso5", b"iso6", b"mp41"].map(Into::into).into();
        Ftyp {
            major_brand: b"iso5".into(),
            minor_version: 0,
            compatible_brands,
        }
        .encode(&mut self.bytes)?;

        let trex = [1, 2]
            .map(|track_id| Trex {
                track_id,
                default_sample_description_index: 1,
                ..Trex::default()
            })
            .into();

        let mvhd = Mvhd {
            timescale: CLOCK,
            rate: 1.into(),
            volume: 1.into(),
            next_track_id: 3,
            ..Mvhd::default()
        };

        Moov {
            mvhd,
            mvex: Some(Mvex { mehd: None, trex }),
            trak: vec![pictures, sound],
            ..Moov::default()
        }
        .encode(&mut self.bytes)
    }
}

fn track(track_id: u32, handler: &[u8; 4], codec: Codec) -> Trak {
    let stbl = Stbl {
        stsd: Stsd { codecs: vec![codec] },
        stco: Some(Stco::default()),
        ..Stbl::default()
    };
    let dinf = Dinf {
        dref: Dref {
            entries: vec![DrefEntry::Url(Url::default())],
        },
    };
    let mdia = Mdia {
        mdhd: Mdhd {
            timescale: CLOCK,
            language: "und".to_owned(),
            ..Mdhd::default()
        },
        hdlr: Hdlr {
            handler: handler.into(),
            name: String::new(),
        },
        minf: Minf {
            dinf,
            stbl,
            ..Minf::default()
        },
    };

    Trak {
        tkhd: Tkhd {
            track_id,
            enabled: true,
            in_movie: true,
            ..Tkhd::default()
        },
        mdia,
        ..Trak::default()
    }
}

/// The units between the start codes, none of them empty.
fn units(annex_b: &[u8]) -> Vec<&[u8]> {
    let codes = annex_b
        .windows(3)
        .enumerate()
        .filter(|(_, bytes)| *bytes == [0, 0, 1])
        .map(|(at, _)| at);
    let borders: Vec<usize> = codes.chain([annex_b.len()]).collect();
    let trimmed = |pair: &[usize]| {
        let unit = &annex_b[pair[0] + 3..pair[1]];
        Some(&unit[..=unit.iter().rposition(|&byte| byte != 0)?])
    };
    borders.windows(2).filter_map(trimmed).collect()
}
