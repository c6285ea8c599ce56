//! A bulk or interrupt endpoint, and the transfers that wait for it.
//!
//! They go to the device one at a time, since `nusb` can cancel only all of an endpoint's at once.

use std::collections::VecDeque;
use std::task::{Context, Poll, ready};

use farhand_protocol::message::{Transfer, UsbStatus};
use nusb::descriptors::{EndpointDescriptor, TransferType};
use nusb::transfer::{Buffer, Bulk, BulkOrInterrupt, EndpointDirection, In, Interrupt, Out, TransferError};
use nusb::{Interface, MaybeFuture};

use crate::api::usb::Completion;

/// One interface to the four endpoint types of `nusb`.
trait RawEndpoint: Send {
    fn submit(&mut self, buffer: Buffer);
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<nusb::transfer::Completion>;
    fn cancel(&mut self);
    fn clear_halt(&mut self) -> bool;
}

impl<T: BulkOrInterrupt, D: EndpointDirection> RawEndpoint for nusb::Endpoint<T, D> {
    fn submit(&mut self, buffer: Buffer) {
        self.submit(buffer);
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<nusb::transfer::Completion> {
        self.poll_next_complete(cx)
    }

    fn cancel(&mut self) {
        self.cancel_all();
    }

    fn clear_halt(&mut self) -> bool {
        self.clear_halt().wait().is_ok()
    }
}

pub struct Endpoint {
    pub interface: u8,
    raw: Box<dyn RawEndpoint>,
    packet_size: usize,
    /// The transfers and their IDs. If `is_busy`, the first has been submitted to the device.
    queue: VecDeque<(u64, Transfer)>,
    is_busy: bool,
}

pub fn to_status(result: Result<(), TransferError>) -> UsbStatus {
    match result {
        Ok(()) => UsbStatus::Ok,
        Err(TransferError::Stall) => UsbStatus::Stall,
        Err(TransferError::Cancelled) => UsbStatus::Cancelled,
        Err(TransferError::Disconnected) => UsbStatus::Gone,
        Err(_) => UsbStatus::Fault,
    }
}

impl Endpoint {
    /// Returns `None` for an endpoint that cannot be used, such as an isochronous one.
    pub fn open(interface: &Interface, descriptor: &EndpointDescriptor<'_>) -> Option<Self> {
        let address = descriptor.address();
        let packet_size = Some(descriptor.max_packet_size()).filter(|&size| size > 0)?;
        let raw: Box<dyn RawEndpoint> = match (descriptor.transfer_type(), address & 0x80 != 0) {
            (TransferType::Bulk, true) => Box::new(interface.endpoint::<Bulk, In>(address).ok()?),
            (TransferType::Bulk, false) => Box::new(interface.endpoint::<Bulk, Out>(address).ok()?),
            (TransferType::Interrupt, true) => Box::new(interface.endpoint::<Interrupt, In>(address).ok()?),
            (TransferType::Interrupt, false) => Box::new(interface.endpoint::<Interrupt, Out>(address).ok()?),
            _ => return None,
        };

        Some(Self {
            interface: interface.interface_number(),
            raw,
            packet_size,
            queue: VecDeque::new(),
            is_busy: false,
        })
    }

    pub fn submit(&mut self, id: u64, transfer: Transfer) {
        self.queue.push_back((id, transfer));
    }

    /// Cancels a transfer. Returns true if it was only queued, and so will get no completion from [`Self::poll`].
    pub fn cancel(&mut self, id: u64) -> bool {
        match self.queue.iter().position(|(queued, _)| *queued == id) {
            Some(0) if self.is_busy => self.raw.cancel(),
            Some(index) => return self.queue.remove(index).is_some(),
            None => {}
        }
        false
    }

    pub fn clear_halt(&mut self) -> bool {
        self.raw.clear_halt()
    }

    /// Cancels every transfer, waits until the system has released them, and returns their IDs.
    pub fn close(mut self) -> impl Iterator<Item = u64> {
        if self.is_busy {
            self.raw.cancel();
            futures_executor::block_on(std::future::poll_fn(|cx| self.raw.poll(cx)));
        }
        self.queue.into_iter().map(|(id, _)| id)
    }

    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Completion> {
        let Some((id, transfer)) = self.queue.front_mut() else {
            return Poll::Pending;
        };

        let wanted = transfer.length as usize;
        if !self.is_busy {
            self.is_busy = true;
            let buffer = if transfer.is_in() {
                // A read must be for whole packets.
                Buffer::new(wanted.max(1).next_multiple_of(self.packet_size))
            } else {
                std::mem::take(&mut transfer.data).into()
            };
            self.raw.submit(buffer);
        }

        let done = ready!(self.raw.poll(cx));
        let mut completion = Completion {
            id: *id,
            status: to_status(done.status),
            length: done.actual_len.min(wanted) as u32,
            data: Vec::new(),
        };

        self.is_busy = false;
        if transfer.is_in() {
            completion.data = done.buffer[..completion.length as usize].to_vec();
            if done.actual_len > wanted {
                completion.status = UsbStatus::Overflow;
            }
        } else if done.status.is_ok() {
            completion.length = transfer.length;
            if std::mem::take(&mut transfer.zero_packet) && wanted > 0 && wanted.is_multiple_of(self.packet_size) {
                // Its data has been taken, so what goes next is the empty packet.
                return self.poll(cx);
            }
        }

        self.queue.pop_front();
        Poll::Ready(completion)
    }
}
