//! Capture of every monitor: by a feed of its changes where the system has one, and else by looking with `xcap`.

use std::time::{Duration, Instant};

use xcap::{Monitor, XCapResult};

use super::lost;
use crate::stage::{Format, Image, Layout, Output, Painter};
use crate::{Error, system};

/// Between looks at a screen that has lately changed, and at one that has not.
const BUSY: Duration = Duration::from_millis(16);
const STILL: Duration = Duration::from_millis(60);
/// How often the monitors are listed, and how long a screen counts as busy.
const SECOND: Duration = Duration::from_secs(1);

/// Tells of a monitor's changes.
pub trait Feed {
    /// Waits for some, and hands them to `paint`. `None` if it is of no more use.
    fn next(
        &mut self,
        patience: Duration,
        paint: &mut dyn FnMut(Image<'_>, Option<&[farhand_codec::Rect]>),
    ) -> Option<()>;
}

struct Camera {
    monitor: Monitor,
    output: Output,
    feed: Option<Box<dyn Feed>>,
    /// Whether the feed may be relied on for what follows.
    is_painted: bool,
}

fn monitors() -> Result<Vec<(Monitor, Output)>, Error> {
    let output = |it: &Monitor| -> XCapResult<Output> {
        let extent = [it.width()? as i32, it.height()? as i32];
        let name = it.name()?.trim_start_matches(['\\', '.']).to_owned();
        Ok(Output {
            name,
            origin: [it.x()?, it.y()?],
            extent,
            is_primary: it.is_primary()?,
        })
    };

    Ok(Monitor::all()
        .map_err(lost)?
        .into_iter()
        .filter_map(|it| output(&it).ok().map(|output| (it, output)))
        .collect())
}

pub fn layout() -> Result<Layout, Error> {
    let sized = |(monitor, output): (Monitor, Output)| {
        let size = output
            .extent
            .map(|points| (points as f32 * system::pixels_per_point(&monitor)).round() as usize);
        (output, size)
    };
    Ok(Layout::new(monitors()?.into_iter().map(sized).collect()))
}

/// While the system hides the screen, as Windows does behind a prompt of its own, the last picture stays.
pub fn run(
    painter: &Painter,
    open_feed: impl Fn(&Monitor) -> Option<Box<dyn Feed>>,
    mut follow_cursor: impl FnMut(&Painter),
) -> Result<(), Error> {
    let mut cameras = Vec::<Camera>::new();
    let mut listed_at = None::<Instant>;
    let mut changed_at = Instant::now();
    let mut has_seen = false;
    let mut is_feed_lost = false;
    painter.keep_looking(|| {
        let start = Instant::now();
        if listed_at.is_none_or(|at| start - at >= SECOND) {
            let found = monitors()?;
            if std::mem::take(&mut is_feed_lost) || found.iter().map(|it| &it.1).ne(cameras.iter().map(|it| &it.output))
            {
                // A monitor can have only one feed at a time.
                cameras.clear();
                painter.set_outputs(found.iter().map(|(_, output)| output.clone()).collect());

                let camera = |(monitor, output)| Camera {
                    feed: open_feed(&monitor),
                    monitor,
                    output,
                    is_painted: false,
                };

                cameras.extend(found.into_iter().map(camera));
            }

            listed_at = Some(start);
        }

        let patience = BUSY / cameras.len().max(1) as u32;
        for (index, camera) in cameras.iter_mut().enumerate() {
            let mut paint = |image: Image<'_>, damage: Option<&[_]>| {
                changed_at = if painter.paint(index, image, damage) {
                    start
                } else {
                    changed_at
                };
            };

            if let Some(feed) = camera.feed.as_mut().filter(|_| camera.is_painted) {
                if feed.next(patience, &mut paint).is_none() {
                    (camera.feed, camera.is_painted, is_feed_lost) = (None, false, true);
                }
                continue;
            }

            match camera.monitor.capture_image() {
                Ok(seen) => {
                    let size = [seen.width() as usize, seen.height() as usize];
                    camera.is_painted = Image::new(&seen, size, 4 * size[0], Format::Rgbx)
                        .map(|it| paint(it, None))
                        .is_some();
                    has_seen = true;
                }
                Err(_) if has_seen => is_feed_lost = true,
                Err(cause) => {
                    return Err(Error::Unavailable(format!(
                        "the screen cannot be read ({cause}); unlock it, and answer any prompt of the system's there"
                    )));
                }
            }
        }

        follow_cursor(painter);

        let is_fed = !cameras.is_empty() && cameras.iter().all(|camera| camera.feed.is_some() && camera.is_painted);

        // Looking takes at most half of a core.
        let pause = start
            .elapsed()
            .max(if changed_at.elapsed() < SECOND { BUSY } else { STILL });
        Ok(if is_fed { Duration::ZERO } else { pause })
    })
}
