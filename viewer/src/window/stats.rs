//! The overlay that shows how the session is doing.

use std::time::{Duration, Instant};

use farhand_protocol::transport::Transport;
use noto_sans_mono_bitmap::{FontWeight, RasterHeight, get_raster, get_raster_width};

use super::canvas::Sprite;

const PERIOD: Duration = Duration::from_secs(1);
const FONT: (FontWeight, RasterHeight) = (FontWeight::Regular, RasterHeight::Size16);
const MARGIN: usize = 8;

/// Running totals of the pictures that have arrived, and the host's last word on the path.
#[derive(Clone, Copy, Default)]
pub struct Meter {
    pub pictures: u64,
    pub bytes: u64,
    /// The round trip in microseconds, and losses per million packets.
    pub path: Option<(u32, u32)>,
}

pub struct Stats {
    transport: Transport,
    last: Option<(Instant, Meter)>,
    width: usize,
    rgba: Vec<u8>,
}

impl Stats {
    pub fn new(transport: Transport) -> Self {
        Self { transport, last: None, width: 1, rgba: Vec::new() }
    }

    /// When the figures are next to be renewed; `None` if at once.
    pub fn due(&self) -> Option<Instant> {
        self.last.map(|(at, _)| at + PERIOD)
    }

    pub fn update(&mut self, now: Instant, meter: Meter) {
        let since = self.last.replace((now, meter)).map(|(at, before)| (now - at, before));
        self.draw(&lines(self.transport, meter, since));
    }

    pub fn sprite(&self) -> Sprite<'_> {
        Sprite { corner: (MARGIN as isize, MARGIN as isize), width: self.width, rgba: &self.rgba }
    }

    /// White text on dark glass.
    fn draw(&mut self, lines: &[String]) {
        const GLASS: u8 = 210;
        let (advance, pitch) = (get_raster_width(FONT.0, FONT.1), FONT.1.val());
        self.width = 2 * MARGIN + advance * lines.iter().map(String::len).max().unwrap_or(0);
        self.rgba = [0, 0, 0, GLASS].repeat(self.width * (2 * MARGIN + pitch * lines.len()));
        let pixels = self.rgba.as_chunks_mut::<4>().0;
        for (line, text) in lines.iter().enumerate() {
            for (column, glyph) in
                text.chars().enumerate().filter_map(|(column, c)| Some((column, get_raster(c, FONT.0, FONT.1)?)))
            {
                for (y, row) in glyph.raster().iter().enumerate() {
                    let start = (MARGIN + line * pitch + y) * self.width + MARGIN + column * advance;
                    pixels[start..]
                        .iter_mut()
                        .zip(*row)
                        .for_each(|(pixel, &ink)| *pixel = [ink, ink, ink, ink.max(GLASS)]);
                }
            }
        }
    }
}

fn lines(transport: Transport, meter: Meter, since: Option<(Duration, Meter)>) -> [String; 5] {
    let per_second = |count: fn(Meter) -> u64| {
        since.map(|(time, before)| (count(meter) - count(before)) as f64 / time.as_secs_f64())
    };
    let loss = match transport {
        Transport::WebRtc => meter.path.map(|(_, lost)| format!("{:.1} %", f64::from(lost) / 1e4)),
        _ => Some("hidden by TCP".to_owned()),
    };
    [
        ("Path", Some(format!("{transport}, direct"))),
        ("Round trip", meter.path.map(|(round_trip, _)| format!("{:.1} ms", f64::from(round_trip) / 1e3))),
        ("Frames", per_second(|it| it.pictures).map(|rate| format!("{rate:.0} fps"))),
        ("Rate", per_second(|it| it.bytes).map(|rate| format!("{:.2} Mbit/s", rate * 8e-6))),
        ("Loss", loss),
    ]
    .map(|(name, value)| format!("{name:11}{:>14}", value.as_deref().unwrap_or("-")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_figures_are_those_of_the_last_period() {
        let before = Meter { pictures: 100, bytes: 1_000_000, path: None };
        let after = Meter { pictures: 220, bytes: 1_375_000, path: Some((40_300, 12_000)) };
        let shown =
            lines(Transport::WebRtc, after, Some((2 * PERIOD, before))).map(|line| line[11..].trim().to_owned());
        assert_eq!(shown, ["webrtc, direct", "40.3 ms", "60 fps", "1.50 Mbit/s", "1.2 %"]);
    }
}
