//! Copies on their way out and in. A newer one takes the place of one that is under way.

use farhand_desktop::Clip;
use farhand_protocol::Closed;
use farhand_protocol::message::Clipboard;

const CHUNK: usize = 32 << 10;

#[derive(Default)]
pub struct Exchange {
    /// Whether this end's copy stands when two cross.
    wins: bool,
    sent: u64,
    heard: u64,
    /// All its forms in a row, and how much of that has been sent.
    outgoing: (Vec<u8>, usize),
    incoming: Option<([usize; 3], Vec<u8>)>,
}

impl Exchange {
    pub fn new(wins: bool) -> Self {
        Self {
            wins,
            ..Self::default()
        }
    }

    /// Returns the message that announces it.
    pub fn handle_copied(&mut self, clip: &Clip) -> Clipboard {
        (self.outgoing, self.incoming, self.sent) = ((clip.parts().concat(), 0), None, self.sent + 1);
        Clipboard::Copy {
            sizes: clip.parts().map(|part| part.len() as u32),
            heard: self.heard,
        }
    }

    /// The next part to send. It stays the next until [`Self::handle_sent`].
    pub fn next_part(&self) -> Option<Clipboard> {
        let (bytes, at) = &self.outgoing;
        bytes[*at..]
            .chunks(CHUNK)
            .next()
            .map(|part| Clipboard::Data(part.to_vec()))
    }

    pub fn handle_sent(&mut self) {
        self.outgoing.1 += CHUNK;
        if self.outgoing.1 >= self.outgoing.0.len() {
            self.outgoing = Default::default();
        }
    }

    /// The size of the copy that is on its way here, or zero.
    pub fn incoming_size(&self) -> usize {
        self.incoming.as_ref().map_or(0, |(sizes, _)| sizes.iter().sum())
    }

    /// Returns a copy that has arrived in full. An error means that the peer has broken the rules.
    pub fn handle(&mut self, message: Clipboard) -> Result<Option<Clip>, Closed> {
        match (message, &mut self.incoming) {
            (Clipboard::Copy { sizes, .. }, _) if sizes.map(u64::from).iter().sum::<u64>() > Clip::MAX_BYTES as u64 => {
                return Err(Closed);
            }
            (Clipboard::Copy { sizes, heard }, _) => {
                self.heard += 1;
                if !self.wins || heard >= self.sent {
                    (self.outgoing, self.incoming) =
                        (Default::default(), Some((sizes.map(|size| size as usize), Vec::new())));
                }
            }
            (Clipboard::Data(part), Some((_, bytes))) => bytes.extend(part),
            _ => {}
        }

        let whole = self
            .incoming
            .take_if(|(sizes, bytes)| bytes.len() >= sizes.iter().sum());
        let Some(([text, html, png], mut bytes)) = whole else {
            return Ok(None);
        };

        let mut clip = Clip::default();
        clip.png = Some(bytes.split_off(text + html))
            .filter(|rest| rest.len() == png)
            .ok_or(Closed)?;

        clip.html = String::from_utf8(bytes.split_off(text)).map_err(|_| Closed)?;
        clip.text = String::from_utf8(bytes).map_err(|_| Closed)?;
        Ok(Some(clip))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn copy(end: &mut Exchange, text: &str) -> Vec<Clipboard> {
        let mut clip = Clip::default();
        clip.text = text.to_owned();
        let first = end.handle_copied(&clip);
        [first]
            .into_iter()
            .chain(std::iter::from_fn(|| end.next_part().inspect(|_| end.handle_sent())))
            .collect()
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
        let near = copy(&mut viewer, "near");
        let far = copy(&mut host, "far");
        assert_eq!(
            (deliver(&mut host, &near), deliver(&mut viewer, &far)),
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
