//! Tells a new copy from the echo of the last one.
//!
//! A clipboard manager takes over whatever is copied and offers it anew: often in fewer forms, and with an image
//! encoded again. So each form is known by its own digest, and an image by that of its pixels.
//!
//! A user may also copy the same thing again, after the other end's clipboard has changed unseen. That is sent again,
//! and the end that receives it leaves its clipboard alone if it still has it.

use std::io::Cursor;
use std::time::{Duration, Instant};

use farhand_desktop::Clip;
use png::{ColorType, Transformations};
use ring::digest::{Context, SHA256, digest};

/// A larger image is known by its bytes alone.
const MAX_PIXELS: u64 = 1 << 27;

/// How soon after a copy a clipboard manager takes it over.
const ECHO_TIME: Duration = Duration::from_secs(1);

/// The last copy that was shared, in either direction.
#[derive(Default)]
pub struct LastCopy {
    print: Print,
    shared_at: Option<Instant>,
    was_made_here: bool,
}

impl LastCopy {
    pub fn sent(print: Print, now: Instant) -> Self {
        Self {
            print,
            shared_at: Some(now),
            was_made_here: true,
        }
    }

    pub fn received(print: Print, now: Instant) -> Self {
        Self {
            print,
            shared_at: Some(now),
            was_made_here: false,
        }
    }

    /// Whether it has everything that `print` has.
    pub fn includes(&self, print: &Print) -> bool {
        !print.is_news_after(&self.print)
    }

    /// Whether a change of the clipboard came from our own writing or from a manager, and not from the user.
    pub fn is_echo(&self, print: &Print, changed_at: Instant) -> bool {
        let is_copied_again = self.was_made_here && *print == self.print;
        self.includes(print) && self.is_just_before(changed_at) && !is_copied_again
    }

    /// The same for a large copy, which a manager is slow to take over and which is costly to send again.
    pub fn is_large_echo(&self, print: &Print, changed_at: Instant) -> bool {
        self.includes(print) && (self.is_just_before(changed_at) || !self.was_made_here)
    }

    fn is_just_before(&self, changed_at: Instant) -> bool {
        self.shared_at
            .is_some_and(|shared_at| changed_at < shared_at + ECHO_TIME)
    }
}

/// The digests of the text, the HTML and the image.
#[derive(Default, PartialEq)]
pub struct Print([Option<Vec<u8>>; 3]);

impl Print {
    pub fn of(clip: &Clip) -> Self {
        let of_bytes = |bytes: &[u8]| (!bytes.is_empty()).then(|| digest(&SHA256, bytes).as_ref().to_vec());
        let [text, html, png] = clip.parts();
        Self([of_bytes(text), of_bytes(html), of_pixels(png).or_else(|| of_bytes(png))])
    }

    /// Whether it has anything that `last` had not.
    pub fn is_news_after(&self, last: &Self) -> bool {
        self.0
            .iter()
            .zip(&last.0)
            .any(|(now, before)| now.is_some() && now != before)
    }
}

fn of_pixels(png: &[u8]) -> Option<Vec<u8>> {
    let mut decoder = png::Decoder::new(Cursor::new(png));
    decoder.set_transformations(Transformations::EXPAND | Transformations::ALPHA | Transformations::STRIP_16);

    let mut reader = decoder.read_info().ok()?;
    let (width, height) = reader.info().size();
    let is_grey = reader.output_color_type().0 == ColorType::GrayscaleAlpha;
    (u64::from(width) * u64::from(height) <= MAX_PIXELS).then_some(())?;

    let mut hash = Context::new(&SHA256);
    hash.update(&width.to_be_bytes());
    while let Some(row) = reader.next_row().ok()? {
        if is_grey {
            let pairs = row.data().as_chunks().0.iter();
            hash.update(
                &pairs
                    .flat_map(|&[grey, alpha]| [grey, grey, grey, alpha])
                    .collect::<Vec<u8>>(),
            );
        } else {
            hash.update(row.data());
        }
    }

    Some(hash.finish().as_ref().to_vec())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn print(text: &str, html: &str, image: Option<(ColorType, &[u8])>) -> Print {
        let mut clip = Clip::default();
        (clip.text, clip.html) = (text.into(), html.into());
        if let Some((colour, pixel)) = image {
            let mut encoder = png::Encoder::new(&mut clip.png, 1, 1);
            encoder.set_color(colour);
            encoder.write_header().unwrap().write_image_data(pixel).unwrap();
        }

        Print::of(&clip)
    }

    #[test]
    fn fewer_forms_and_another_encoding_are_no_news() {
        let last = print("a", "<b>a</b>", Some((ColorType::Rgb, &[7, 7, 7])));
        let echoes = [
            print("a", "", None),
            print("", "", None),
            print("", "", Some((ColorType::Rgba, &[7, 7, 7, 255]))),
            print("a", "", Some((ColorType::Grayscale, &[7]))),
        ];

        assert!(echoes.iter().all(|echo| !echo.is_news_after(&last)));

        let news = [
            print("b", "", None),
            print("a", "<i>a</i>", None),
            print("", "", Some((ColorType::Rgb, &[7, 7, 8]))),
        ];
        assert!(news.iter().all(|news| news.is_news_after(&last)));
    }

    #[test]
    fn the_same_copy_made_again_is_no_echo() {
        let now = Instant::now();
        let later = now + 2 * ECHO_TIME;
        let rich = || print("a", "<b>a</b>", None);
        let plain = print("a", "", None);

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
        assert!(!received.is_echo(&print("b", "", None), now));
    }
}
