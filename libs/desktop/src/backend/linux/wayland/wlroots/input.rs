//! Injects input through a virtual pointer and two virtual keyboards.
//!
//! One keyboard has the seat's layout. The other, the spare, gets a layout with whatever symbols the seat's lacks.

use std::ffi::{CStr, CString};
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

use super::memory_file;
use crate::backend::linux::wayland::compositor::{Compositor, State};
use crate::backend::linux::wayland::keymap::{CODES, Keymap};
use crate::backend::linux::wayland::{CODE_OFFSET, SCROLL_DISTANCE_PER_NOTCH, connection_lost, evdev_button};
use crate::common::key_mapper::{InputDevice, KeyPurpose, KeyStroke};
use crate::common::lock;
use crate::common::shared_capture::{Layout, OutputPoint};
use crate::{Error, Lock};

/// Control, Alt and Super.
const SHORTCUT_MASK: u32 = (1 << 2) | (1 << 3) | (1 << 6);
/// The places that spare symbols may take: the character keys from `1` to `/`. Browsers and games act on some other
/// keys by their place alone.
const SPARE_PLACES: [Range<u32>; 4] = [2..14, 16..28, 30..42, 43..54];

pub struct VirtualDevices {
    compositor: Compositor,
    seat: WlSeat,
    pointer: ZwlrVirtualPointerV1,
    /// No protocol reports the pointer's position, so this is where it was last moved to.
    point: [f64; 2],
    keyboard: ZwpVirtualKeyboardV1,
    keymap: Keymap,
    held_codes: Vec<u32>,
    spare_keyboard: ZwpVirtualKeyboardV1,
    spare_symbols: Vec<Keysym>,
    start: Instant,
}

impl VirtualDevices {
    pub fn open() -> Result<Self, Error> {
        let mut compositor = Compositor::connect()?;
        let seat: WlSeat = compositor.bind(3..=5)?;
        let queue = compositor.queue_handle();
        let pointers: ZwlrVirtualPointerManagerV1 = compositor.bind(1..=1)?;
        let keyboards: ZwpVirtualKeyboardManagerV1 = compositor.bind(1..=1)?;
        compositor.track_outputs()?;

        let keymap = compositor.keymap_or_default(&seat)?;
        let (pointer, [spare_keyboard, keyboard]) = compositor.add_devices(|_| {
            let both = [(); 2].map(|()| keyboards.create_virtual_keyboard(&seat, &queue, ()));
            for keyboard in &both {
                upload_keymap(keyboard, &keymap.text)?;
            }
            Ok((pointers.create_virtual_pointer(Some(&seat), &queue, ()), both))
        })?;

        Ok(Self {
            compositor,
            seat,
            pointer,
            point: [0.0; 2],
            keyboard,
            keymap,
            held_codes: Vec::new(),
            spare_keyboard,
            spare_symbols: Vec::new(),
            start: Instant::now(),
        })
    }

    /// Adopts the seat's layout if the user has changed it, unless a key is held.
    pub fn refresh_keymap(&mut self) -> Result<(), Error> {
        if let Some(keymap) = self.compositor.keymap(&self.seat)?
            && keymap.text != self.keymap.text
            && self.held_codes.is_empty()
        {
            upload_keymap(&self.keyboard, &keymap.text)?;
            self.keymap = keymap;
        }
        Ok(())
    }

    fn timestamp(&self) -> u32 {
        self.start.elapsed().as_millis() as u32
    }

    /// Sends one frame of pointer events, and waits for it. A compositor disconnects a client whose socket is full.
    fn send_pointer_frame(&mut self, send: impl FnOnce(&ZwlrVirtualPointerV1, u32)) -> Result<(), Error> {
        send(&self.pointer, self.timestamp());
        self.pointer.frame();
        self.compositor.roundtrip()
    }

    /// The pointer's position along `axis` in the bounding box of all outputs, and the length of that box. The protocol
    /// uses only their ratio, so both are scaled up for precision.
    fn position_in_bounds(&self, axis: usize) -> (u32, u32) {
        const STEPS_PER_POINT: f64 = 256.0;

        let outputs = || self.compositor.state.outputs.all.iter().map(|entry| &entry.output);
        let start = outputs().map(|output| output.origin[axis]).min();
        let end = outputs().map(|output| output.origin[axis] + output.extent[axis]).max();
        let start = f64::from(start.unwrap_or(0));
        let end = f64::from(end.unwrap_or(1));

        let position = (self.point[axis] - start) * STEPS_PER_POINT;
        let length = (end - start) * STEPS_PER_POINT;
        (position as u32, length as u32)
    }

    /// Adds `symbol` to the spare keyboard's layout. Symbols keep their keys for as long as there is room, because
    /// programs under XWayland look them up late.
    fn add_spare_symbol(&mut self, symbol: Keysym) -> Result<(), Error> {
        if self.spare_symbols.len() == spare_places().count() {
            self.spare_symbols.clear();
        }
        self.spare_symbols.push(symbol);

        let keymap = CString::new(spare_keymap(&self.spare_symbols)).map_err(connection_lost)?;
        upload_keymap(&self.spare_keyboard, &keymap)
    }
}

impl InputDevice for Arc<Mutex<VirtualDevices>> {
    const CODES: Range<u32> = CODE_OFFSET..0x300;

    fn layout(&mut self) -> Result<Arc<Layout>, Error> {
        let compositor = &mut lock(self).compositor;
        compositor.dispatch(Duration::ZERO)?;
        Ok(compositor.state.outputs.layout().into())
    }

    fn move_to(&mut self, layout: &Layout, target: OutputPoint) -> Result<(), Error> {
        let mut devices = lock(self);
        devices.point = layout.point(target);

        let (x, width) = devices.position_in_bounds(0);
        let (y, height) = devices.position_in_bounds(1);
        devices.send_pointer_frame(|pointer, time| pointer.motion_absolute(time, x, y, width, height))
    }

    fn move_by(&mut self, right: i16, down: i16) -> Result<(), Error> {
        let layout = self.layout()?;
        let right = f64::from(right);
        let down = f64::from(down);

        let mut devices = lock(self);
        let [x, y] = devices.point;
        if let Some(target) = layout.locate(layout.pixel([x + right, y + down])) {
            devices.point = layout.point(target);
        }
        devices.send_pointer_frame(|pointer, time| pointer.motion(time, right, down))
    }

    fn button(&mut self, button: Button, is_down: bool) -> Result<(), Error> {
        let state = if is_down {
            ButtonState::Pressed
        } else {
            ButtonState::Released
        };
        lock(self).send_pointer_frame(|pointer, time| pointer.button(time, evdev_button(button).into(), state))
    }

    fn wheel(&mut self, right: i32, down: i32) -> Result<(), Error> {
        for (axis, notches) in [(Axis::VerticalScroll, down), (Axis::HorizontalScroll, right)] {
            if notches == 0 {
                continue;
            }

            let distance = f64::from(SCROLL_DISTANCE_PER_NOTCH) * f64::from(notches);
            lock(self).send_pointer_frame(|pointer, time| {
                pointer.axis_discrete(time, axis, distance, notches);
                pointer.axis_source(AxisSource::Wheel);
            })?;
        }
        Ok(())
    }

    fn pointer(&mut self) -> Result<[f64; 2], Error> {
        Ok(lock(self).point)
    }

    fn find_key(&mut self, symbol: Keysym, purpose: KeyPurpose) -> Option<KeyStroke> {
        lock(self).keymap.find(symbol, purpose)
    }

    fn code_at(&mut self, place: u16) -> Option<u32> {
        Some(u32::from(place) + CODE_OFFSET).filter(|code| Self::CODES.contains(code))
    }

    fn key(&mut self, KeyStroke { code, .. }: KeyStroke, is_down: bool) -> Result<(), Error> {
        let mut devices = lock(self);
        if devices.held_codes.contains(&code) == is_down {
            return Ok(());
        }

        if is_down {
            devices.held_codes.push(code);
        } else {
            devices.held_codes.retain(|&held| held != code);
        }
        devices
            .keyboard
            .key(devices.timestamp(), code - CODE_OFFSET, is_down.into());

        let before = devices.keymap.modifiers();
        devices.keymap.handle_key(code, is_down);
        let after = devices.keymap.modifiers();
        if after != before {
            devices
                .keyboard
                .modifiers(after.held, after.latched, after.locked, after.layout);
        }

        devices.compositor.roundtrip()
    }

    fn type_symbol(&mut self, symbol: Keysym) -> Result<(), Error> {
        let mut devices = lock(self);
        if !devices.spare_symbols.contains(&symbol) {
            devices.add_spare_symbol(symbol)?;
        }

        // Each keyboard has its own modifiers, so those of a shortcut have to be copied to the spare one.
        let held = devices.keymap.modifiers().held;
        let copied = if held & SHORTCUT_MASK == 0 { 0 } else { held };
        let keyboard = &devices.spare_keyboard;
        keyboard.modifiers(copied, 0, 0, 0);

        if let Some((place, _)) = spare_places()
            .zip(&devices.spare_symbols)
            .find(|&(_, &spare)| spare == symbol)
        {
            keyboard.key(devices.timestamp(), place, true.into());
            keyboard.key(devices.timestamp(), place, false.into());
        }

        keyboard.modifiers(0, 0, 0, 0);
        devices.compositor.roundtrip()
    }

    fn is_down(&mut self, code: u32) -> bool {
        lock(self).held_codes.contains(&code)
    }

    fn is_locked(&mut self, which: Lock) -> Option<bool> {
        Some(lock(self).keymap.is_locked(which))
    }
}

fn upload_keymap(keyboard: &ZwpVirtualKeyboardV1, keymap: &CStr) -> Result<(), Error> {
    let mut file = memory_file()?;
    let text = keymap.to_bytes_with_nul();
    file.write_all(text)?;
    keyboard.keymap(KeymapFormat::XkbV1.into(), file.as_fd(), text.len() as u32);
    Ok(())
}

fn spare_places() -> impl Iterator<Item = u32> {
    SPARE_PLACES.into_iter().flatten()
}

/// The text of a keymap that has `spare_symbols` on the spare places, in order.
fn spare_keymap(spare_symbols: &[Keysym]) -> String {
    let mut codes = String::new();
    let mut symbols = String::new();
    for (place, symbol) in spare_places().zip(spare_symbols) {
        let code = place + CODE_OFFSET;
        codes.push_str(&format!("<K{code}> = {code};"));
        symbols.push_str(&format!("key <K{code}> {{ [ {:#x} ] }};", symbol.raw()));
    }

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
