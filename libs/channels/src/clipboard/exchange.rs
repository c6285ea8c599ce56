//! The state machine that sends and receives clipboard content in chunks. A newer copy replaces one that is in transit.

use farhand_desktop::ClipboardContent;
use farhand_protocol::Closed;
use farhand_protocol::message::Clipboard;

const CHUNK: usize = 32 << 10;

#[derive(Default)]
pub struct Exchange {
    /// Whether this end's copy is kept when both ends copy at the same time.
    wins_conflicts: bool,
    /// How many copies this end has announced.
    sent: u64,
    /// How many copies the peer has announced.
    heard: u64,
    outgoing: Outgoing,
    incoming: Option<Incoming>,
}

#[derive(Default)]
struct Outgoing {
    /// The text, the HTML and the image, one after another.
    bytes: Vec<u8>,
    /// How many of the bytes have been sent.
    offset: usize,
}

struct Incoming {
    /// The announced sizes of the text, the HTML and the image.
    sizes: [usize; 3],
    bytes: Vec<u8>,
}

impl Incoming {
    fn total_size(&self) -> usize {
        self.sizes.iter().sum()
    }

    /// Splits the bytes into their formats. It fails if there are more than were announced, or if a text is not UTF-8.
    fn into_clip(mut self) -> Result<ClipboardContent, Closed> {
        let [text_size, html_size, png_size] = self.sizes;
        let mut clip = ClipboardContent::default();
        clip.png = self.bytes.split_off(text_size + html_size);
        if clip.png.len() != png_size {
            return Err(Closed);
        }

        clip.html = String::from_utf8(self.bytes.split_off(text_size)).map_err(|_| Closed)?;
        clip.text = String::from_utf8(self.bytes).map_err(|_| Closed)?;
        Ok(clip)
    }
}

impl Exchange {
    pub fn new(wins_conflicts: bool) -> Self {
        Self {
            wins_conflicts,
            ..Self::default()
        }
    }

    /// Starts sending a local copy, and returns the message that announces it.
    pub fn handle_copied(&mut self, clip: &ClipboardContent) -> Clipboard {
        self.outgoing = Outgoing {
            bytes: clip.parts().concat(),
            offset: 0,
        };
        self.incoming = None;
        self.sent += 1;

        Clipboard::Copy {
            sizes: clip.parts().map(|part| part.len() as u32),
            heard: self.heard,
        }
    }

    /// Returns the next chunk to send. It returns the same chunk until [`Self::handle_sent`] is called.
    pub fn next_part(&self) -> Option<Clipboard> {
        let unsent = &self.outgoing.bytes[self.outgoing.offset..];
        let chunk = unsent.chunks(CHUNK).next()?;
        Some(Clipboard::Data(chunk.to_vec()))
    }

    pub fn handle_sent(&mut self) {
        self.outgoing.offset += CHUNK;
        if self.outgoing.offset >= self.outgoing.bytes.len() {
            self.outgoing = Outgoing::default();
        }
    }

    /// Returns the size of the copy that is being received, or zero.
    pub fn incoming_size(&self) -> usize {
        self.incoming.as_ref().map_or(0, Incoming::total_size)
    }

    /// Returns a copy once it has arrived in full. An error means that the peer has violated the protocol.
    pub fn handle(&mut self, message: Clipboard) -> Result<Option<ClipboardContent>, Closed> {
        match message {
            Clipboard::Copy { sizes, heard } => self.handle_announcement(sizes, heard)?,
            Clipboard::Data(chunk) => {
                if let Some(incoming) = &mut self.incoming {
                    incoming.bytes.extend(chunk);
                }
            }
            _ => {}
        }

        match self
            .incoming
            .take_if(|incoming| incoming.bytes.len() >= incoming.total_size())
        {
            Some(complete) => complete.into_clip().map(Some),
            None => Ok(None),
        }
    }

    /// `peer_heard` is how many of this end's copies the peer had received when it made its own.
    fn handle_announcement(&mut self, sizes: [u32; 3], peer_heard: u64) -> Result<(), Closed> {
        let total_size: u64 = sizes.map(u64::from).iter().sum();
        if total_size > ClipboardContent::MAX_BYTES as u64 {
            return Err(Closed);
        }

        self.heard += 1;
        let is_conflict = peer_heard < self.sent;
        if is_conflict && self.wins_conflicts {
            return Ok(());
        }

        self.outgoing = Outgoing::default();
        self.incoming = Some(Incoming {
            sizes: sizes.map(|size| size as usize),
            bytes: Vec::new(),
        });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn copy(end: &mut Exchange, text: &str) -> Vec<Clipboard> {
        let mut clip = ClipboardContent::default();
        clip.text = text.to_owned();
        let mut messages = vec![end.handle_copied(&clip)];
        while let Some(chunk) = end.next_part() {
            messages.push(chunk);
            end.handle_sent();
        }
        messages
    }

    fn deliver(end: &mut Exchange, messages: &[Clipboard]) -> Vec<String> {
        messages
            .iter()
            .filter_map(|message| end.handle(message.clone()).unwrap())
            .map(|clip| clip.text)
            .collect()
    }

    #[test]
    fn of_two_copies_that_cross_both_ends_keep_the_viewers() {
        let mut viewer = Exchange::new(true);
        let mut host = Exchange::new(false);
        let from_viewer = copy(&mut viewer, "near");
        let from_host = copy(&mut host, "far");
        assert_eq!(
            (deliver(&mut host, &from_viewer), deliver(&mut viewer, &from_host)),
            (vec!["near".to_owned()], vec![])
        );

        assert_eq!(deliver(&mut viewer, &copy(&mut host, "later")), ["later"]);
    }

    #[test]
    fn a_copy_that_is_under_way_gives_way_to_a_newer_one_from_either_end() {
        let mut viewer = Exchange::new(true);
        let mut host = Exchange::new(false);
        let long = copy(&mut viewer, &"x".repeat(3 * CHUNK));
        assert!(deliver(&mut host, &long[..2]).is_empty());
        assert_eq!(deliver(&mut viewer, &copy(&mut host, "far")), ["far"]);
        assert!(deliver(&mut host, &long[2..]).is_empty());
        assert_eq!(
            deliver(&mut host, &[&long[..2], &copy(&mut viewer, "near")].concat()),
            ["near"]
        );
    }

    #[test]
    fn sizes_that_are_too_large_or_untrue_are_refused() {
        let mut end = Exchange::new(false);
        assert!(
            end.handle(Clipboard::Copy {
                sizes: [u32::MAX; 3],
                heard: 0
            })
            .is_err()
        );

        assert!(
            end.handle(Clipboard::Copy {
                sizes: [1, 0, 0],
                heard: 0
            })
            .is_ok()
        );

        assert!(end.handle(Clipboard::Data(vec![b'a'; 2])).is_err());
    }
}
