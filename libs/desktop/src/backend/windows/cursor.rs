//! Reports the cursor's position and shape.

use farhand_protocol::message::CursorShape;
use windows::Win32::Graphics::Gdi::{
    BITMAP, BITMAPINFO, BITMAPINFOHEADER, CreateCompatibleDC, CreateDIBSection, DIB_RGB_COLORS, DeleteDC, DeleteObject,
    GdiFlush, GetObjectW, SelectObject,
};
use windows::Win32::UI::WindowsAndMessaging::{
    CURSORINFO, DI_NORMAL, DrawIconEx, GetCursorInfo, GetIconInfo, HCURSOR, HICON, ICONINFO,
};

use crate::common::shared_capture::{Format, FrameSink, Image};

#[derive(Default)]
pub struct CursorTracker {
    last_cursor: HCURSOR,
}

impl CursorTracker {
    /// A hidden cursor keeps its last shape, because a machine with no mouse always reports it as hidden.
    pub fn update(&mut self, sink: &FrameSink) {
        let mut info = CURSORINFO {
            cbSize: size_of::<CURSORINFO>() as u32,
            ..Default::default()
        };
        // SAFETY: the structure states its own size.
        if unsafe { GetCursorInfo(&mut info) }.is_err() {
            return;
        }

        sink.move_cursor([info.ptScreenPos.x.into(), info.ptScreenPos.y.into()]);

        if info.hCursor != self.last_cursor {
            self.last_cursor = info.hCursor;
            if let Some(shape) = read_shape(info.hCursor.into()) {
                sink.set_cursor_shape(shape);
            }
        }
    }
}

/// Draws the cursor on black and on white, and derives its transparency from the difference.
fn read_shape(cursor: HICON) -> Option<CursorShape> {
    let (size, hotspot) = measure(cursor)?;
    let on_black = draw(cursor, size, 0)?;
    let on_white = draw(cursor, size, 0xff)?;

    let pairs = on_black.as_chunks().0.iter().zip(on_white.as_chunks().0);
    let pixels: Vec<u8> = pairs.flat_map(|(black, white)| with_alpha(*black, *white)).collect();

    let size = size.map(|side| side as usize);
    Some(Image::new(&pixels, size, 4 * size[0], Format::Bgrx)?.to_cursor(hotspot))
}

/// The less the background shows, the more opaque a pixel is. One that inverts the background, as in the I-beam,
/// becomes black.
fn with_alpha(on_black: [u8; 4], on_white: [u8; 4]) -> [u8; 4] {
    let [blue, green, red, _] = on_black;
    match on_white[1].checked_sub(green) {
        Some(transparency) => [blue, green, red, 0xff - transparency],
        None => [0, 0, 0, 0xff],
    }
}

/// The cursor's size and its hotspot.
fn measure(cursor: HICON) -> Option<([i32; 2], [i32; 2])> {
    let mut info = ICONINFO::default();
    let mut mask = BITMAP::default();

    // SAFETY: each pointer is to a structure of the right type and size. The bitmaps are copies, and ours to delete.
    unsafe {
        GetIconInfo(cursor, &mut info).ok()?;
        GetObjectW(
            info.hbmMask.into(),
            size_of::<BITMAP>() as i32,
            Some((&raw mut mask).cast()),
        );
        let _ = DeleteObject(info.hbmMask.into());
        let _ = DeleteObject(info.hbmColor.into());
    }

    // A monochrome cursor has two masks, one above the other.
    let mask_count = if info.hbmColor.is_invalid() { 2 } else { 1 };
    let size = [mask.bmWidth, mask.bmHeight / mask_count];
    let hotspot = [info.xHotspot as i32, info.yHotspot as i32];

    let is_plausible = size.iter().all(|side| (1..=1024).contains(side));
    is_plausible.then_some((size, hotspot))
}

/// Draws the cursor on a background of this shade of grey, and returns the pixels.
fn draw(cursor: HICON, [width, height]: [i32; 2], background: u8) -> Option<Vec<u8>> {
    let size = size_of::<BITMAPINFOHEADER>() as u32;
    let mut bits = std::ptr::null_mut();
    let header = BITMAPINFOHEADER {
        biSize: size,
        biWidth: width,
        biHeight: -height,
        biPlanes: 1,
        biBitCount: 32,
        ..Default::default()
    };

    let format = BITMAPINFO {
        bmiHeader: header,
        ..Default::default()
    };
    let length = (4 * width * height) as usize;

    // SAFETY: `bits` has `length` bytes until the bitmap is deleted, and is read only once the drawing is flushed.
    unsafe {
        let bitmap = CreateDIBSection(None, &format, DIB_RGB_COLORS, &mut bits, None, 0).ok()?;
        bits.cast::<u8>().write_bytes(background, length);

        let device_context = CreateCompatibleDC(None);
        SelectObject(device_context, bitmap.into());

        let is_drawn =
            DrawIconEx(device_context, 0, 0, cursor, width, height, 0, None, DI_NORMAL).is_ok() && GdiFlush().as_bool();
        let pixels = is_drawn.then(|| std::slice::from_raw_parts(bits.cast::<u8>(), length).to_vec());

        let _ = DeleteDC(device_context);
        let _ = DeleteObject(bitmap.into());
        pixels
    }
}
