//! Sound, through `cpal`. Recording from an output gives what is played on it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, Device, ErrorKind, StreamConfig};
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Async, FixedAsync, Resampler, SincInterpolationParameters};

use crate::{SAMPLE_RATE, SoundSource, lock};

/// How soon a stream sees that it is over, and that the default device is another.
const GLANCE: Duration = Duration::from_millis(50);
const LOOK: Duration = Duration::from_secs(1);
/// The most parts of a recording that wait to be taken.
const BACKLOG: usize = 50;

pub fn is_set_up() -> bool {
    true
}

pub fn output() -> Result<String, String> {
    speaker(None).map(|device| device.to_string())
}

fn speaker(name: Option<&str>) -> Result<Device, String> {
    let host = cpal::default_host();
    let Some(name) = name else {
        return host
            .default_output_device()
            .ok_or("there is no sound output; plug one in".to_owned());
    };

    let found = host
        .output_devices()
        .into_iter()
        .flatten()
        .find(|device| device.to_string() == name);
    found.ok_or(format!(
        "there is no sound output `{name}`; give its name as the sound settings have it"
    ))
}

fn unusable(cause: impl std::fmt::Display) -> String {
    format!(
        "the sound device cannot be used ({cause}); choose another in the sound settings, or allow it under Privacy"
    )
}

pub fn record(tap: SoundSource, is_over: &AtomicBool, on_samples: &mut impl FnMut(&[f32])) -> Result<(), String> {
    let find = || match tap {
        SoundSource::Output => speaker(None),
        SoundSource::Microphone => cpal::default_host()
            .default_input_device()
            .ok_or("there is no microphone; plug one in".to_owned()),
    };

    let device = find()?;
    let config = if tap == SoundSource::Output {
        device.default_output_config()
    } else {
        device.default_input_config()
    };
    let config = config.map_err(unusable)?.config();
    let (give, heard) = mpsc::sync_channel(BACKLOG);
    let mut converter = Converter::new(config.channels.into(), config.sample_rate)?;
    let (is_broken, on_error) = breakage();
    let on_data = move |samples: &[f32], _: &_| drop(give.try_send(samples.to_vec()));
    let stream = device
        .build_input_stream(config, on_data, on_error, None)
        .map_err(unusable)?;
    stream.play().map_err(unusable)?;
    follow(&device, find, [is_over, &is_broken], || {
        heard
            .recv_timeout(GLANCE)
            .into_iter()
            .for_each(|samples| converter.convert(&samples, on_samples));
    });
    Ok(())
}

pub fn player(
    output: Option<String>,
    fill: impl FnMut(&mut [f32]) -> bool + Send + 'static,
) -> impl FnMut(&AtomicBool) -> Result<(), String> + Send + 'static {
    let fill = Arc::new(Mutex::new(fill));
    let is_done = Arc::new(AtomicBool::new(false));
    move |is_over| {
        let find = || speaker(output.as_deref());
        let fill = fill.clone();
        let has_run_out = is_done.clone();
        let device = find()?;
        let (is_broken, on_error) = breakage();

        // Both systems convert what is played to what the device takes.
        let config = StreamConfig {
            channels: 2,
            sample_rate: SAMPLE_RATE,
            buffer_size: BufferSize::Default,
        };
        let on_data = move |samples: &mut [f32], _: &_| {
            samples.fill(0.0);
            has_run_out.fetch_or(!lock(&fill)(samples), Relaxed);
        };
        let stream = device
            .build_output_stream(config, on_data, on_error, None)
            .map_err(unusable)?;
        stream.play().map_err(unusable)?;
        follow(&device, find, [is_over, &is_broken], || {
            std::thread::sleep(GLANCE);
            is_over.fetch_or(is_done.load(Relaxed), Relaxed);
        });
        Ok(())
    }
}

/// Whether a stream has failed, and what tells that.
fn breakage() -> (Arc<AtomicBool>, impl FnMut(cpal::Error) + Send + 'static) {
    let is_broken = Arc::new(AtomicBool::new(false));
    (is_broken.clone(), move |error: cpal::Error| {
        is_broken.fetch_or(
            !matches!(error.kind(), ErrorKind::Xrun | ErrorKind::RealtimeDenied),
            Relaxed,
        );
    })
}

/// Calls `attend` until one of `ends` is set, or `find` gives another device.
fn follow(
    device: &Device,
    find: impl Fn() -> Result<Device, String>,
    ends: [&AtomicBool; 2],
    mut attend: impl FnMut(),
) {
    let id = device.id().ok();
    let mut looked_at = Instant::now();
    while !ends.iter().any(|end| end.load(Relaxed)) {
        attend();
        if looked_at.elapsed() >= LOOK {
            looked_at = Instant::now();
            if find().ok().and_then(|found| found.id().ok()) != id {
                return;
            }
        }
    }
}

/// From a device's channels and rate to ours.
struct Converter {
    channels: usize,
    resampler: Option<Async<f32>>,
    stereo: Vec<f32>,
}

impl Converter {
    /// The frames that come out at a time.
    const STEP: usize = 240;

    fn new(channels: usize, rate: u32) -> Result<Self, String> {
        let ratio = f64::from(SAMPLE_RATE) / f64::from(rate);
        let filter = SincInterpolationParameters::default();
        let resampler =
            (rate != SAMPLE_RATE).then(|| Async::new_sinc(ratio, 1.0, &filter, Self::STEP, 2, FixedAsync::Output));
        Ok(Self {
            channels: channels.max(1),
            resampler: resampler.transpose().map_err(unusable)?,
            stereo: Vec::new(),
        })
    }

    /// The third channel of surround sound is its centre, which has the voices.
    fn convert(&mut self, samples: &[f32], on_samples: &mut impl FnMut(&[f32])) {
        self.stereo
            .extend(samples.chunks_exact(self.channels).flat_map(|frame| {
                let centre = frame
                    .get(2)
                    .filter(|_| frame.len() > 4)
                    .map_or(0.0, |it| it * std::f32::consts::FRAC_1_SQRT_2);
                [frame[0] + centre, frame[1.min(frame.len() - 1)] + centre]
            }));

        let Some(resampler) = &mut self.resampler else {
            return on_samples(&std::mem::take(&mut self.stereo));
        };

        while let needed = resampler.input_frames_next()
            && let Ok(from) = InterleavedSlice::new(&self.stereo, 2, needed)
        {
            let mut out = [0.0; 2 * Self::STEP];
            let mut to = InterleavedSlice::new_mut(&mut out, 2, Self::STEP).expect("it has that many frames");
            resampler
                .process_into_buffer(&from, &mut to, None)
                .expect("the sizes are those that it asks for");
            self.stereo.drain(..2 * needed);
            on_samples(&out);
        }
    }
}
