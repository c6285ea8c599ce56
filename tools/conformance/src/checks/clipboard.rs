use std::future::poll_fn;

use farhand_codec::{Frame, Rect};
use farhand_desktop::Clip;

use crate::rig::{Other, PATIENCE, Rig, eventually};

fn clip(text: &str, html: &str, png: &[u8]) -> Clip {
    let mut clip = Clip::default();
    (clip.text, clip.html, clip.png) = (text.to_owned(), html.to_owned(), png.to_owned());
    clip
}

pub fn text_passes_between_programs_and_is_heard_of(rig: &mut Rig) {
    let ours = "Grüße, 世界\n".repeat(50_000);
    rig.desktop.write_clipboard(clip(&ours, "", &[])).unwrap();
    eventually(|| Other::start(&["paste"]).lines.iter().eq(ours.lines()), true);

    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(async {
            let mut watch = rig.desktop.watch_clipboard().unwrap();
            let _copier = Other::start(&["copy", "theirs ✓"]);
            while {
                tokio::time::timeout(PATIENCE, poll_fn(|cx| watch.poll_changed(cx)))
                    .await
                    .unwrap()
                    .unwrap();
                rig.desktop.read_clipboard().unwrap().text != "theirs ✓"
            } {}
        });
}

/// Another desktop reads them, as one may remember what it has written.
pub fn html_and_images_are_kept(rig: &mut Rig) {
    let read = || farhand_desktop::current().read_clipboard().unwrap();
    rig.desktop.write_clipboard(clip("bold", "<b>bold</b>", &[])).unwrap();
    eventually(
        || (read().text, read().html.contains("<b>bold</b>")),
        ("bold".to_owned(), true),
    );

    let pixels = [0x102030, 0xff0000, 0x00ff00, 0x0000ff];
    rig.desktop
        .write_clipboard(clip(
            "",
            "",
            &Frame::new(&pixels, 2, 2).to_png(Rect::new(0, 0, 2, 2)).unwrap(),
        ))
        .unwrap();

    eventually(
        || (read().text, colours(&read().png)),
        (String::new(), Some(pixels.to_vec())),
    );
}

fn colours(png: &[u8]) -> Option<Vec<u32>> {
    let mut reader = png::Decoder::new(std::io::Cursor::new(png)).read_info().ok()?;
    let mut bytes = vec![0; reader.output_buffer_size()?];
    let samples = reader.next_frame(&mut bytes).ok()?.color_type.samples();
    Some(
        bytes
            .chunks(samples)
            .map(|it| u32::from_be_bytes([0, it[0], it[1], it[2]]))
            .collect(),
    )
}
