//! The protocols of sway, Hyprland, labwc and their kind, which ask for no consent.

mod input;
mod screencopy;
mod toplevels;

use std::fs::File;
use std::sync::{Arc, Mutex};

use input::Seat;
use rustix::fs::{MemfdFlags, memfd_create};
pub use screencopy::Shots;
pub use toplevels::{Toplevel, Toplevels};

use crate::hands::Hands;
use crate::stage::{Stage, Watcher};
use crate::{Controls, Error, lock};

#[derive(Default)]
pub struct Wlroots {
    stage: Stage,
    /// All controls share one mouse and keyboard. Where those are the only ones, programs would miss the first
    /// input of each new pair.
    seat: Mutex<Option<Arc<Mutex<Seat>>>>,
}

impl Wlroots {
    pub fn screen(&self) -> Result<Watcher, Error> {
        self.stage.watch(screencopy::capture)
    }

    pub fn controls(&self) -> Result<Box<dyn Controls>, Error> {
        let mut kept = lock(&self.seat);
        let seat = match kept.take().filter(|seat| lock(seat).follow_layout().is_ok()) {
            Some(seat) => seat,
            None => Arc::new(Mutex::new(Seat::open()?)),
        };
        Ok(Box::new(Hands::new(kept.insert(seat).clone())))
    }
}

fn memory_file() -> Result<File, Error> {
    Ok(memfd_create("farhand", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?.into())
}
