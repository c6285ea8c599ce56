//! The viewer's half: applies updates to its copy of the screen.

use crate::compress::Unpacker;
use crate::format::{EXACT, MAX_CARRIED, MAX_MOVES, Op, Reader, TILE, cache_slots};
use crate::jpeg::JpegDecoder;
use crate::moves::Moves;
use crate::picture::Picture;
use crate::text::TextModel;
use crate::video::VideoDecoder;
use crate::{Error, Frame, Rect, photo};

/// Beyond this many, the changed rectangles are reported as one.
const MAX_DAMAGE: usize = 64;

/// Rebuilds a screen from updates. It trusts none of them: a bad one is an error, after which it is of no more use.
pub struct Decoder {
    picture: Picture,
    /// Tiles that the host has told us to keep. A slot has no pixels until it is first used.
    cache: Vec<Picture>,
    main: Unpacker,
    photos: Unpacker,
    text: TextModel,
    jpeg: JpegDecoder,
    video: VideoDecoder,
    video_parts: Vec<Rect>,
    moves: Moves,
    is_exact: bool,
}

/// What an update may still ask for, so that a few bytes cannot buy much work.
struct Allowance(usize);

impl Allowance {
    fn spend(&mut self, pixels: usize) -> Result<(), Error> {
        self.0 = self
            .0
            .checked_sub(pixels)
            .ok_or(Error::Malformed("asks for too much work"))?;
        Ok(())
    }
}

impl Decoder {
    /// A decoder with an empty screen.
    pub fn new() -> Result<Self, Error> {
        Ok(Self {
            picture: Picture::default(),
            cache: Vec::new(),
            main: Unpacker::new()?,
            photos: Unpacker::new()?,
            text: TextModel::new(),
            jpeg: JpegDecoder::new()?,
            video: VideoDecoder::default(),
            video_parts: Vec::new(),
            moves: Moves::default(),
            is_exact: false,
        })
    }

    /// The screen so far. It has no pixels before the first update.
    pub fn frame(&self) -> Frame<'_> {
        self.picture.frame()
    }

    /// Whether the screen has exactly the pixels that the host last captured.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Applies the next update, and adds what it changed to `damage`. A change of size replaces `damage`.
    pub fn apply(&mut self, update: &[u8], damage: &mut Vec<Rect>) -> Result<(), Error> {
        let mut tail = Reader(update);
        let flags = tail.byte()?;
        let width = tail.number()?;
        let height = tail.number()?;
        if self.picture.pixels.is_empty() || (width, height) != (self.picture.width, self.picture.height) {
            self.picture = Picture::black(width, height)?;
            self.cache = (0..cache_slots(self.picture.bounds()))
                .map(|_| Picture::default())
                .collect();
            damage.splice(.., [self.picture.bounds()]);
        }

        let mut main = self.main.section(&mut tail)?;
        let mut photos = self.photos.section(&mut tail)?;
        let picture = &mut self.picture;
        let moves = &mut self.moves;
        let bounds = picture.bounds();
        let mut carried = Allowance(3 * MAX_CARRIED);
        let mut moved = Allowance(bounds.area());
        let mut cached = Allowance(3 * bounds.area());
        moves.list.clear();
        while !main.is_empty() {
            let op = Op::read(&mut main, bounds)?;
            if !matches!(op, Op::Move(_)) {
                apply_moves(moves, picture, damage);
            }

            match op {
                Op::Move(it) => {
                    moved.spend(if moves.list.len() < MAX_MOVES {
                        it.area.area()
                    } else {
                        usize::MAX
                    })?;
                    moves.list.push(it);
                }
                Op::Keep(area, slot) => {
                    cached.spend(area.area())?;
                    keep(picture.frame(), area, self.cache.get_mut(slot))?;
                }
                Op::Recall(area, slot) => {
                    cached.spend(area.area())?;
                    recall(self.cache.get(slot), area, picture)?;
                    add_damage(damage, area);
                }
                Op::Text(area, _) | Op::Photo(area) | Op::Jpeg(area) => {
                    carried.spend(area.area())?;
                    match op {
                        Op::Text(_, has_context) => self.text.decode(&mut main, area, has_context, picture)?,
                        Op::Photo(_) => photo::unpack(photos.bytes(3 * area.area())?, area, picture),
                        _ => self.jpeg.decode(photos.blob()?, area, picture)?,
                    }
                    add_damage(damage, area);
                }
                Op::Video(area, parts) => {
                    carried.spend(area.area())?;
                    self.video_parts.clear();
                    for _ in 0..parts {
                        let part = main.rect(area)?;
                        carried.spend(part.area().max(TILE))?;
                        self.video_parts.push(part);
                    }

                    self.video.decode(tail.blob()?, area, &self.video_parts, picture)?;
                    add_damage(
                        damage,
                        self.video_parts.iter().copied().fold(Rect::default(), Rect::union),
                    );
                }
            }
        }

        apply_moves(moves, picture, damage);
        if !(photos.is_empty() && tail.is_empty()) {
            return Err(Error::Malformed("has bytes that nothing uses"));
        }

        self.is_exact = flags & EXACT != 0;
        Ok(())
    }
}

fn apply_moves(moves: &mut Moves, picture: &mut Picture, damage: &mut Vec<Rect>) {
    for together in moves.list.chunk_by(|a, b| a.shift() == b.shift()) {
        add_damage(
            damage,
            together.iter().fold(Rect::default(), |all, it| all.union(it.area)),
        );
    }
    moves.apply(picture);
}

fn keep(frame: Frame<'_>, area: Rect, slot: Option<&mut Picture>) -> Result<(), Error> {
    let slot = slot
        .filter(|_| area.width.max(area.height) <= TILE)
        .ok_or(Error::Malformed("keeps what does not fit the cache"))?;
    slot.pixels.clear();
    slot.pixels.reserve_exact(TILE * TILE);
    frame.rows(area).for_each(|row| slot.pixels.extend_from_slice(row));
    (slot.width, slot.height) = (area.width, area.height);
    Ok(())
}

/// `area` has the same place within the kept tile as within its own.
fn recall(slot: Option<&Picture>, area: Rect, picture: &mut Picture) -> Result<(), Error> {
    let part = Rect {
        x: area.x % TILE,
        y: area.y % TILE,
        ..area
    };
    let slot = slot
        .filter(|slot| slot.bounds().contains(part))
        .ok_or(Error::Malformed("recalls what was not kept"))?;
    picture
        .rows_mut(area)
        .zip(slot.frame().rows(part))
        .for_each(|(row, kept)| row.copy_from_slice(kept));
    Ok(())
}

/// Neighbours are joined where that adds little: each rectangle is a request to the window system.
fn add_damage(damage: &mut Vec<Rect>, mut area: Rect) {
    let is_full = damage.len() >= MAX_DAMAGE;
    damage.retain(|known| {
        let both = known.union(area);
        let joins = is_full || both.area() <= known.area() + area.area() + TILE * TILE;
        area = if joins { both } else { area };
        !joins
    });

    damage.push(area);
}
