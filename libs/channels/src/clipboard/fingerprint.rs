//! Tells a new copy from an echo of the last one.
//!
//! A clipboard manager takes over whatever is copied and offers it again, often in fewer formats and with an image
//! re-encoded. So a fingerprint has one digest for each format, and an image's digest is that of its pixels.
//!
//! A user may also copy the same thing again, after the other end's clipboard has changed unnoticed. That copy is sent
//! again, and the receiving end leaves its clipboard alone if it still has the content.

use std::io::Cursor;
use std::time::{Duration, Instant};

use farhand_desktop::ClipboardContent;
use png::{ColorType, Transformations};
use ring::digest::{Context, SHA256, digest};

/// A larger image is not decoded: its digest is that of its bytes.
const MAX_PIXELS: u64 = 1 << 27;

/// How soon after a copy a clipboard manager takes it over.
const ECHO_TIME: Duration = Duration::from_secs(1);

/// The last copy that was shared, in either direction.
#[derive(Default)]
pub struct LastCopy {
    fingerprint: Fingerprint,
    shared_at: Option<Instant>,
    was_made_here: bool,
}

impl LastCopy {
    pub fn sent(fingerprint: Fingerprint, now: Instant) -> Self {
        Self {
            fingerprint,
            shared_at: Some(now),
            was_made_here: true,
        }
    }

    pub fn received(fingerprint: Fingerprint, now: Instant) -> Self {
        Self {
            fingerprint,
            shared_at: Some(now),
            was_made_here: false,
        }
    }

    /// Whether the last copy has every format of `fingerprint`, with the same content.
    pub fn includes(&self, fingerprint: &Fingerprint) -> bool {
        !fingerprint.has_more_than(&self.fingerprint)
    }

    /// Whether a clipboard change came from our own write or from a clipboard manager, and not from the user.
    pub fn is_echo(&self, fingerprint: &Fingerprint, changed_at: Instant) -> bool {
        let is_copied_again = self.was_made_here && *fingerprint == self.fingerprint;
        self.includes(fingerprint) && self.is_just_before(changed_at) && !is_copied_again
    }

    /// Like [`Self::is_echo`], for a large copy. A manager is slow to take one over, and it is costly to send again.
    pub fn is_large_echo(&self, fingerprint: &Fingerprint, changed_at: Instant) -> bool {
        self.includes(fingerprint) && (self.is_just_before(changed_at) || !self.was_made_here)
    }

    fn is_just_before(&self, changed_at: Instant) -> bool {
        self.shared_at
            .is_some_and(|shared_at| changed_at < shared_at + ECHO_TIME)
    }
}

/// The digests of the text, the HTML and the image.
#[derive(Default, PartialEq)]
pub struct Fingerprint([Option<Vec<u8>>; 3]);

impl Fingerprint {
    pub fn of(clip: &ClipboardContent) -> Self {
        let digest_bytes = |bytes: &[u8]| (!bytes.is_empty()).then(|| digest(&SHA256, bytes).as_ref().to_vec());
        let [text, html, png] = clip.parts();
        Self([
            digest_bytes(text),
            digest_bytes(html),
            digest_pixels(png).or_else(|| digest_bytes(png)),
        ])
    }

    /// Whether it has a format that `last` lacks, or has with other content.
    pub fn has_more_than(&self, last: &Self) -> bool {
        self.0
            .iter()
            .zip(&last.0)
            .any(|(now, before)| now.is_some() && now != before)
    }
}

fn digest_pixels(png: &[u8]) -> Option<Vec<u8>> {
    let mut decoder = png::Decoder::new(Cursor::new(png));
    decoder.set_transformations(Transformations::EXPAND | Transformations::ALPHA | Transformations::STRIP_16);

    let mut reader = decoder.read_info().ok()?;
    let (width, height) = reader.info().size();
    let is_grey = reader.output_color_type().0 == ColorType::GrayscaleAlpha;
    if u64::from(width) * u64::from(height) > MAX_PIXELS {
        return None;
    }

    let mut hash = Context::new(&SHA256);
    hash.update(&width.to_be_bytes());
    while let Some(row) = reader.next_row().ok()? {
        if is_grey {
            let pairs = row.data().as_chunks().0.iter();
            let rgba: Vec<u8> = pairs.flat_map(|&[grey, alpha]| [grey, grey, grey, alpha]).collect();
            hash.update(&rgba);
        } else {
            hash.update(row.data());
        }
    }

    Some(hash.finish().as_ref().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fingerprint(text: &str, html: &str, image: Option<(ColorType, &[u8])>) -> Fingerprint {
        let mut clip = ClipboardContent::default();
        clip.text = text.into();
        clip.html = html.into();
        if let Some((colour, pixel)) = image {
            let mut encoder = png::Encoder::new(&mut clip.png, 1, 1);
            encoder.set_color(colour);
            encoder.write_header().unwrap().write_image_data(pixel).unwrap();
        }

        Fingerprint::of(&clip)
    }

    #[test]
    fn fewer_formats_and_another_encoding_are_not_a_new_copy() {
        let last = fingerprint("a", "<b>a</b>", Some((ColorType::Rgb, &[7, 7, 7])));
        let echoes = [
            fingerprint("a", "", None),
            fingerprint("", "", None),
            fingerprint("", "", Some((ColorType::Rgba, &[7, 7, 7, 255]))),
            fingerprint("a", "", Some((ColorType::Grayscale, &[7]))),
        ];

        assert!(echoes.iter().all(|echo| !echo.has_more_than(&last)));

        let new_copies = [
            fingerprint("b", "", None),
            fingerprint("a", "<i>a</i>", None),
            fingerprint("", "", Some((ColorType::Rgb, &[7, 7, 8]))),
        ];
        assert!(new_copies.iter().all(|copy| copy.has_more_than(&last)));
    }

    #[test]
    fn the_same_copy_made_again_is_no_echo() {
        let now = Instant::now();
        let later = now + 2 * ECHO_TIME;
        let rich = || fingerprint("a", "<b>a</b>", None);
        let plain = fingerprint("a", "", None);

        let sent = LastCopy::sent(rich(), now);
        assert!(!sent.is_echo(&rich(), now));
        assert!(sent.is_echo(&plain, now));
        assert!(!sent.is_echo(&plain, later));
        assert!(sent.is_large_echo(&rich(), now));
        assert!(!sent.is_large_echo(&rich(), later));

        let received = LastCopy::received(rich(), now);
        assert!(received.is_echo(&rich(), now));
        assert!(!received.is_echo(&rich(), later));
        assert!(received.is_large_echo(&rich(), later));
        assert!(!received.is_echo(&fingerprint("b", "", None), now));
    }
}
