//! The viewer's home screen, its toolbar and its panels, worked as a user would.

mod screen;
mod toolbar;
