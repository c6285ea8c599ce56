//! The cursor's place and shape.

use windows::Win32::Graphics::Gdi::{
    BITMAP, BITMAPINFO, BITMAPINFOHEADER, CreateCompatibleDC, CreateDIBSection, DIB_RGB_COLORS, DeleteDC, DeleteObject,
    GdiFlush, GetObjectW, SelectObject,
};
use windows::Win32::UI::WindowsAndMessaging::{
    CURSORINFO, DI_NORMAL, DrawIconEx, GetCursorInfo, GetIconInfo, HCURSOR, HICON, ICONINFO,
};

use crate::stage::{Format, Image, Painter};

#[derive(Default)]
pub struct Cursor(HCURSOR);

impl Cursor {
    /// A hidden cursor keeps its last shape, since a machine with no mouse always says that it is hidden.
    pub fn follow(&mut self, painter: &Painter) {
        let mut now = CURSORINFO {
            cbSize: size_of::<CURSORINFO>() as u32,
            ..Default::default()
        };
        // SAFETY: the structure has its size in it.
        if unsafe { GetCursorInfo(&mut now) }.is_err() {
            return;
        }

        painter.move_cursor([now.ptScreenPos.x.into(), now.ptScreenPos.y.into()]);
        if std::mem::replace(&mut self.0, now.hCursor) != now.hCursor
            && let Some((size, hot)) = measure(now.hCursor.into())
            && let [Some(on_black), Some(on_white)] = [0, 0xff].map(|ground| draw(now.hCursor.into(), size, ground))
        {
            let pairs = on_black.as_chunks().0.iter().zip(on_white.as_chunks().0);
            let pixels: Vec<u8> = pairs.flat_map(with_alpha).collect();
            let size = size.map(|side| side as usize);
            Image::new(&pixels, size, 4 * size[0], Format::Bgrx).inspect(|it| painter.set_cursor_shape(it.cursor(hot)));
        }
    }
}

/// The less that the ground shows, the more opaque is a pixel. One that inverts the ground, as in the I-beam, is black.
fn with_alpha((&[blue, green, red, _], on_white): (&[u8; 4], &[u8; 4])) -> [u8; 4] {
    on_white[1]
        .checked_sub(green)
        .map_or([0, 0, 0, 0xff], |showing| [blue, green, red, 0xff - showing])
}

/// Its size, and the pixel that points.
fn measure(cursor: HICON) -> Option<([i32; 2], [i32; 2])> {
    let mut parts = ICONINFO::default();
    let mut mask = BITMAP::default();

    // SAFETY: each pointer is to a structure of the right type and size. The bitmaps are copies, and ours to delete.
    unsafe {
        GetIconInfo(cursor, &mut parts).ok()?;
        GetObjectW(
            parts.hbmMask.into(),
            size_of::<BITMAP>() as i32,
            Some((&raw mut mask).cast()),
        );
        let _ = (DeleteObject(parts.hbmMask.into()), DeleteObject(parts.hbmColor.into()));
    }

    // A cursor with no colour has two masks, one above the other.
    let size = [
        mask.bmWidth,
        mask.bmHeight / if parts.hbmColor.is_invalid() { 2 } else { 1 },
    ];
    size.iter()
        .all(|side| (1..=1024).contains(side))
        .then_some((size, [parts.xHotspot as i32, parts.yHotspot as i32]))
}

/// On a ground of this grey.
fn draw(cursor: HICON, [width, height]: [i32; 2], ground: u8) -> Option<Vec<u8>> {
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
        bits.cast::<u8>().write_bytes(ground, length);

        let canvas = CreateCompatibleDC(None);
        SelectObject(canvas, bitmap.into());

        let is_drawn =
            DrawIconEx(canvas, 0, 0, cursor, width, height, 0, None, DI_NORMAL).is_ok() && GdiFlush().as_bool();
        let pixels = is_drawn.then(|| std::slice::from_raw_parts(bits.cast::<u8>(), length).to_vec());
        let _ = (DeleteDC(canvas), DeleteObject(bitmap.into()));
        pixels
    }
}
