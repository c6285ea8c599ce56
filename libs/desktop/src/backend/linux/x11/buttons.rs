//! The pointer's mapping, which a left-handed user changes.
//!
//! XTEST and RECORD deal in physical buttons. Programs, viewers and plans deal in the logical ones that those are
//! mapped to.

use x11rb::protocol::xproto::ConnectionExt as _;

use super::connection::Display;
use crate::Error;

/// The logical button of each physical one, starting with button 1.
pub struct ButtonMap(Vec<u8>);

impl ButtonMap {
    pub fn fetch(display: &Display) -> Result<Self, Error> {
        Ok(Self(display.connection.get_pointer_mapping()?.reply()?.map))
    }

    pub fn physical(&self, logical: u8) -> Result<u8, Error> {
        let found = (1..=u8::MAX).zip(&self.0).find(|&(_, &mapped)| mapped == logical);
        found.map(|(physical, _)| physical).ok_or(Error::NoSuchButton(logical))
    }

    pub fn logical(&self, physical: u8) -> Option<u8> {
        self.0.get(usize::from(physical.checked_sub(1)?)).copied()
    }
}
