//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

use crate::message::{Message, Picture};
use crate::{ChannelSender, Connection, Ended};

/// The old name of [`ChannelSender`].
#[deprecated(note = "use `ChannelSender`")]
pub type Outlet<M> = ChannelSender<M>;

impl Connection {
    /// The old name of [`Self::sender`].
    #[deprecated(note = "use `sender`")]
    pub fn outlet<M: Message>(&self) -> ChannelSender<M> {
        self.sender()
    }

    /// The old name of [`Self::picture_sender`].
    #[deprecated(note = "use `picture_sender`")]
    pub fn picture_outlet(&self) -> ChannelSender<Picture> {
        self.picture_sender()
    }
}

impl<M: Message> ChannelSender<M> {
    /// The old name of [`Self::send_unreliable`].
    #[deprecated(note = "use `send_unreliable`")]
    pub fn send_fleeting(&self, message: &M) {
        self.send_unreliable(message);
    }
}

impl Ended {
    /// The old name of [`Self::is_network_failure`].
    #[deprecated(note = "use `is_network_failure`")]
    pub fn is_breakdown(&self) -> bool {
        self.is_network_failure()
    }
}
