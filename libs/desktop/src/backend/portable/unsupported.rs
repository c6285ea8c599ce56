//! What only Linux can do. Here these types have no values, and asking for one says so.

use std::convert::Infallible;
use std::sync::Arc;

use crate::{Desktop, Error};

/// An Xvfb server, on Linux.
pub struct VirtualDesktop(Infallible);

#[allow(missing_docs, reason = "none of them can be called")]
impl VirtualDesktop {
    pub fn start(_width: u16, _height: u16) -> Result<Self, Error> {
        Err(Error::Unavailable(
            "a virtual desktop needs Linux; leave out --virtual to share this one".to_owned(),
        ))
    }

    pub fn name(&self) -> &str {
        match self.0 {}
    }

    pub fn is_running(&mut self) -> bool {
        match self.0 {}
    }

    pub fn desktop(&self) -> Arc<dyn Desktop> {
        match self.0 {}
    }
}

pub mod usb {
    use std::task::{Context, Poll};

    use farhand_protocol::message::{Transfer, UsbDevice};

    use super::{Error, Infallible};
    use crate::usb::Completion;

    pub fn bus(info: &nusb::DeviceInfo) -> &str {
        info.bus_id()
    }

    /// A device that has been taken from its drivers, on Linux.
    pub struct Claim(Infallible);

    #[allow(missing_docs, reason = "none of them can be called")]
    impl Claim {
        pub fn take(wanted: &UsbDevice) -> Result<Self, Error> {
            Err(Error::Usb(format!(
                "{} cannot be lent from this system; plug it into one with Linux",
                wanted.place
            )))
        }

        pub fn is_present(&self) -> bool {
            match self.0 {}
        }

        pub fn submit(&mut self, _id: u64, _transfer: Transfer) {
            match self.0 {}
        }

        pub fn cancel(&mut self, _id: u64) {
            match self.0 {}
        }

        pub fn poll_completion(&mut self, _cx: &mut Context<'_>) -> Poll<Completion> {
            match self.0 {}
        }
    }
}
