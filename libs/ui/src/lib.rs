//! What the windows of host and viewer share: drawing, style, fonts and languages.
//!
//! A [`Shell`] runs a whole window. An [`Easel`] is the part of it that draws, for a window that has other content too.
//! Both render [`egui`] in software, and only when something has changed.

mod display_guard;
mod easel;
mod fonts;
mod language;
mod logo;
mod shell;
mod style;
pub mod widgets;

pub use easel::Easel;
pub use egui;
pub use fonts::set_language;
pub use language::{Catalogue, Language, Translator, faults, phrase};
pub use logo::{icon, window_icon};
pub use shell::{Error, Shell, Window};
pub use style::{Tone, colour};
