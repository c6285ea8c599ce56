//! A virtual pointer and two virtual keyboards: one with the seat's layout, and one for the symbols that this lacks.

use std::ffi::CStr;
use std::io::Write;
use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use farhand_protocol::message::Button;
use wayland_client::delegate_noop;
use wayland_client::protocol::wl_keyboard::KeymapFormat;
use wayland_client::protocol::wl_pointer::{Axis, AxisSource, ButtonState};
use wayland_client::protocol::wl_seat::WlSeat;
use wayland_protocols_misc::zwp_virtual_keyboard_v1::client::zwp_virtual_keyboard_manager_v1::ZwpVirtualKeyboardManagerV1;
use wayland_protocols_misc::zwp_virtual_keyboard_v1::client::zwp_virtual_keyboard_v1::ZwpVirtualKeyboardV1;
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_manager_v1::ZwlrVirtualPointerManagerV1;
use wayland_protocols_wlr::virtual_pointer::v1::client::zwlr_virtual_pointer_v1::ZwlrVirtualPointerV1;
use xkeysym::Keysym;

use super::super::compositor::{Compositor, State};
use super::super::keymap::{CODES, Keymap};
use super::super::{CODE_OFFSET, NOTCH, button_place, lost};
use super::memory_file;
use crate::hands::{Device, Purpose, Stroke};
use crate::stage::{Layout, Spot};
use crate::{Error, Lock, lock};

/// Control, Alt and Super.
const SHORTCUT_MASK: u32 = (1 << 2) | (1 << 3) | (1 << 6);
/// The places of the keys that write, from `1` to `/`. Browsers and games act on some keys by their place alone.
const SPARE_PLACES: [Range<u32>; 4] = [2..14, 16..28, 30..42, 43..54];

pub struct Seat {
    compositor: Compositor,
    seat: WlSeat,
    pointer: ZwlrVirtualPointerV1,
    /// No protocol tells where the pointer is, so this is where it was put.
    point: [f64; 2],
    keyboard: ZwpVirtualKeyboardV1,
    keymap: Keymap,
    held: Vec<u32>,
    spare_keyboard: ZwpVirtualKeyboardV1,
    spare_symbols: Vec<Keysym>,
    start: Instant,
}

impl Seat {
    pub fn open() -> Result<Self, Error> {
        let mut compositor = Compositor::connect()?;
        let seat: WlSeat = compositor.bind(3..=5)?;
        let queue = compositor.handle();
        let pointers: ZwlrVirtualPointerManagerV1 = compositor.bind(1..=1)?;
        let keyboards: ZwpVirtualKeyboardManagerV1 = compositor.bind(1..=1)?;
        compositor.follow_outputs()?;

        let keymap = compositor.keymap(&seat)?.map_or_else(Keymap::usual, Ok)?;
        let (pointer, [spare_keyboard, keyboard]) = compositor.plug_in(|_| {
            let both = [(); 2].map(|()| keyboards.create_virtual_keyboard(&seat, &queue, ()));
            both.iter().try_for_each(|keyboard| upload(keyboard, &keymap.text))?;
            Ok((pointers.create_virtual_pointer(Some(&seat), &queue, ()), both))
        })?;
        let point = [0.0; 2];
        let held = Vec::new();
        let spare_symbols = Vec::new();
        let start = Instant::now();
        Ok(Self {
            compositor,
            seat,
            pointer,
            point,
            keyboard,
            keymap,
            held,
            spare_keyboard,
            spare_symbols,
            start,
        })
    }

    /// Takes on the seat's layout, if the user has changed that.
    pub fn follow_layout(&mut self) -> Result<(), Error> {
        if let Some(keymap) = self
            .compositor
            .keymap(&self.seat)?
            .filter(|it| it.text != self.keymap.text && self.held.is_empty())
        {
            upload(&self.keyboard, &keymap.text)?;
            self.keymap = keymap;
        }
        Ok(())
    }

    fn time(&self) -> u32 {
        self.start.elapsed().as_millis() as u32
    }

    /// Each event is waited for: a compositor hangs up on a client whose socket is full.
    fn point(&mut self, act: impl FnOnce(&ZwlrVirtualPointerV1, u32)) -> Result<(), Error> {
        act(&self.pointer, self.time());
        self.pointer.frame();
        self.compositor.roundtrip()
    }
}

impl Device for Arc<Mutex<Seat>> {
    const CODES: Range<u32> = CODE_OFFSET..0x300;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        let compositor = &mut lock(self).compositor;
        compositor
            .dispatch(Duration::ZERO)
            .map(|()| compositor.state.outputs.layout().into())
    }

    /// The position goes as a fraction of the box around all outputs.
    fn move_to(&mut self, layout: &Layout, spot: Spot) -> Result<(), Error> {
        const STEPS: f64 = 256.0;

        let mut seat = lock(self);
        seat.point = layout.point(spot);

        let [(x, width), (y, height)] = [0, 1].map(|axis| {
            let outputs = || seat.compositor.state.outputs.all.iter().map(|head| &head.output);
            let start = f64::from(outputs().map(|it| it.origin[axis]).min().unwrap_or(0));
            let end = f64::from(outputs().map(|it| it.origin[axis] + it.extent[axis]).max().unwrap_or(1));
            (
                ((seat.point[axis] - start) * STEPS) as u32,
                ((end - start) * STEPS) as u32,
            )
        });

        seat.point(|pointer, time| pointer.motion_absolute(time, x, y, width, height))
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let layout = self.layout()?;
        let mut seat = lock(self);
        let right = f64::from(right);
        let down = f64::from(down);
        let moved = layout.spot(layout.pixel([seat.point[0] + right, seat.point[1] + down]));
        seat.point = moved.map_or(seat.point, |spot| layout.point(spot));
        seat.point(|pointer, time| pointer.motion(time, right, down))
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let state = if is_down {
            ButtonState::Pressed
        } else {
            ButtonState::Released
        };
        lock(self).point(|pointer, time| pointer.button(time, button_place(button).into(), state))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        let turns = [(Axis::VerticalScroll, down), (Axis::HorizontalScroll, right)];
        turns
            .into_iter()
            .filter(|&(_, notches)| notches != 0)
            .try_for_each(|(axis, notches)| {
                lock(self).point(|pointer, time| {
                    pointer.axis_discrete(time, axis, f64::from(NOTCH) * f64::from(notches), notches);
                    pointer.axis_source(AxisSource::Wheel);
                })
            })
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        Ok(lock(self).point)
    }

    fn find(&mut self, symbol: Keysym, purpose: Purpose) -> Option<Stroke> {
        lock(self).keymap.find(symbol, purpose)
    }

    fn code_at(&mut self, place: u16) -> Option<u32> {
        Some(u32::from(place) + CODE_OFFSET).filter(|code| Self::CODES.contains(code))
    }

    fn key(&mut self, Stroke { code, .. }: Stroke, is_down: bool) -> Result<(), Error> {
        let mut seat = lock(self);
        if seat.held.contains(&code) == is_down {
            return Ok(());
        }

        seat.held.retain(|&held| held != code);
        seat.held.extend(is_down.then_some(code));
        seat.keyboard.key(seat.time(), code - CODE_OFFSET, is_down.into());

        let before = seat.keymap.modifiers();
        seat.keymap.handle_key(code, is_down);
        if let after @ [held, latched, locked, layout] = seat.keymap.modifiers()
            && after != before
        {
            seat.keyboard.modifiers(held, latched, locked, layout);
        }

        seat.compositor.roundtrip()
    }

    /// Symbols keep their keys for as long as there is room, since programs under XWayland look them up late.
    fn write(&mut self, symbol: Keysym) -> Result<(), Error> {
        let mut seat = lock(self);
        let places = || SPARE_PLACES.into_iter().flatten();
        if !seat.spare_symbols.contains(&symbol) {
            if seat.spare_symbols.len() == places().count() {
                seat.spare_symbols.clear();
            }

            seat.spare_symbols.push(symbol);

            let keys = places()
                .map(|place| place + CODE_OFFSET)
                .zip(seat.spare_symbols.iter().copied());
            upload(
                &seat.spare_keyboard,
                &std::ffi::CString::new(spare_keymap(keys)).map_err(lost)?,
            )?;
        }

        // A shortcut's modifiers are held on the other keyboard, and each keyboard has its own.
        let [held, ..] = seat.keymap.modifiers();
        seat.spare_keyboard
            .modifiers(if held & SHORTCUT_MASK == 0 { 0 } else { held }, 0, 0, 0);
        for (place, _) in places().zip(&seat.spare_symbols).filter(|&(_, &it)| it == symbol) {
            [1, 0]
                .into_iter()
                .for_each(|state| seat.spare_keyboard.key(seat.time(), place, state));
        }

        seat.spare_keyboard.modifiers(0, 0, 0, 0);
        seat.compositor.roundtrip()
    }

    fn is_down(&mut self, code: u32) -> bool {
        lock(self).held.contains(&code)
    }

    fn is_locked(&mut self, which: Lock) -> Option<bool> {
        Some(lock(self).keymap.is_locked(which))
    }
}

fn upload(keyboard: &ZwpVirtualKeyboardV1, keymap: &CStr) -> Result<(), Error> {
    let mut file = memory_file()?;
    let text = keymap.to_bytes_with_nul();
    file.write_all(text)?;
    keyboard.keymap(KeymapFormat::XkbV1.into(), file.as_fd(), text.len() as u32);
    Ok(())
}

fn spare_keymap(keys: impl Iterator<Item = (u32, Keysym)>) -> String {
    let lines = |(code, symbol): (u32, Keysym)| {
        (
            format!("<K{code}> = {code};"),
            format!("key <K{code}> {{ [ {:#x} ] }};", symbol.raw()),
        )
    };

    let (codes, symbols): (String, String) = keys.map(lines).unzip();
    format!(
        "xkb_keymap {{ xkb_keycodes {{ minimum = 8; maximum = {}; {codes} }}; xkb_types {{ include \"complete\" }}; \
         xkb_compatibility {{ include \"complete\" }}; xkb_symbols {{ {symbols} }}; }};",
        CODES.end - 1
    )
}

delegate_noop!(State: ZwlrVirtualPointerManagerV1);
delegate_noop!(State: ZwlrVirtualPointerV1);
delegate_noop!(State: ZwpVirtualKeyboardManagerV1);
delegate_noop!(State: ZwpVirtualKeyboardV1);
