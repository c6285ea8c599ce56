//! Checks of the clipboard.

use std::future::poll_fn;

use farhand_codec::{Frame, Rect};
use farhand_desktop::ClipboardContent;

use crate::fixture::{Fixture, Subprocess, TIMEOUT, eventually};

fn content(text: &str, html: &str, png: &[u8]) -> ClipboardContent {
    let mut content = ClipboardContent::default();
    content.text = text.to_owned();
    content.html = html.to_owned();
    content.png = png.to_owned();
    content
}

pub fn text_passes_between_programs_and_is_heard_of(fixture: &mut Fixture) {
    let ours = "Grüße, 世界\n".repeat(50_000);
    fixture.desktop.write_clipboard(content(&ours, "", &[])).unwrap();
    eventually(|| Subprocess::start(&["paste"]).lines.iter().eq(ours.lines()), true);

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.unwrap().block_on(async {
        let mut watch = fixture.desktop.watch_clipboard().unwrap();
        let _copier = Subprocess::start(&["copy", "theirs ✓"]);

        loop {
            let change = poll_fn(|cx| watch.poll_changed(cx));
            tokio::time::timeout(TIMEOUT, change).await.unwrap().unwrap();
            if fixture.desktop.read_clipboard().unwrap().text == "theirs ✓" {
                break;
            }
        }
    });
}

/// A second `Desktop` reads them back, because the first may simply remember what it has written.
pub fn html_and_images_are_kept(fixture: &mut Fixture) {
    let read = || farhand_desktop::current().read_clipboard().unwrap();
    fixture
        .desktop
        .write_clipboard(content("bold", "<b>bold</b>", &[]))
        .unwrap();
    eventually(
        || (read().text, read().html.contains("<b>bold</b>")),
        ("bold".to_owned(), true),
    );

    let pixels = [0x102030, 0xff0000, 0x00ff00, 0x0000ff];
    let png = Frame::new(&pixels, 2, 2).to_png(Rect::new(0, 0, 2, 2)).unwrap();
    fixture.desktop.write_clipboard(content("", "", &png)).unwrap();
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
            .map(|rgb| u32::from_be_bytes([0, rgb[0], rgb[1], rgb[2]]))
            .collect(),
    )
}
