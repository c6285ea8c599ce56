//! Copies a large image on the host, and measures the key lag while it is transferred.

use std::time::{Duration, Instant};

use farhand_codec::Frame;

use super::{print_idle_key_lag, start, type_until};
use crate::Result;
use crate::rig::Rig;

pub fn measure(rig: &Rig) -> Result<()> {
    let pixels: Vec<u32> = std::iter::repeat_with(|| fastrand::u32(..)).take(3000 * 2250).collect();
    let frame = Frame::new(&pixels, 3000, 2250);
    let png = frame.to_png(frame.bounds())?;
    std::fs::write(rig.folder.join("host/image.png"), &png)?;
    print_idle_key_lag(rig)?;

    let paste = |target| {
        let line = format!("xclip -selection clipboard -o -t {target}");
        let output = rig.command("viewer", &line).ok()?.output().ok()?;
        Some(output.stdout)
    };

    let began = Instant::now();
    let _owner = start(rig, "host", "xclip -quiet -selection clipboard -t image/png image.png")?;
    let keys = type_until(rig, || {
        began.elapsed() > Duration::from_secs(120) || paste("TARGETS").is_some_and(|formats| !formats.is_empty())
    })?;
    println!(
        "  an image of {} MB: {:.1} s; {keys}",
        png.len() / 1_000_000,
        began.elapsed().as_secs_f64()
    );

    if paste("image/png") == Some(png) {
        Ok(())
    } else {
        Err("the image did not arrive".into())
    }
}
