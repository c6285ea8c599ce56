//! A bulk or interrupt endpoint, and the transfers that wait for it.
//!
//! They go to the device one at a time, since `nusb` can cancel only all of an endpoint's at once.

use std::collections::VecDeque;
use std::task::{Context, Poll, ready};

use farhand_protocol::message::{Transfer, UsbStatus};
use nusb::descriptors::{EndpointDescriptor, TransferType};
use nusb::transfer::{Buffer, Bulk, BulkOrInterrupt, EndpointDirection, In, Interrupt, Out, TransferError};
use nusb::{Interface, MaybeFuture};

use crate::usb::Completion;

/// What the four kinds of endpoint have in common.
trait Port: Send {
    fn submit(&mut self, buffer: Buffer);
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<nusb::transfer::Completion>;
    fn cancel(&mut self);
    fn clear_halt(&mut self) -> bool;
}

impl<T: BulkOrInterrupt, D: EndpointDirection> Port for nusb::Endpoint<T, D> {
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
    port: Box<dyn Port>,
    packet: usize,
    /// The first is with the device, if `is_busy`.
    queue: VecDeque<(u64, Transfer)>,
    is_busy: bool,
}

pub fn status(result: Result<(), TransferError>) -> UsbStatus {
    match result {
        Ok(()) => UsbStatus::Ok,
        Err(TransferError::Stall) => UsbStatus::Stall,
        Err(TransferError::Cancelled) => UsbStatus::Cancelled,
        Err(TransferError::Disconnected) => UsbStatus::Gone,
        Err(_) => UsbStatus::Fault,
    }
}

impl Endpoint {
    /// `None` for an isochronous one.
    pub fn open(interface: &Interface, descriptor: &EndpointDescriptor<'_>) -> Option<Self> {
        let address = descriptor.address();
        let packet = Some(descriptor.max_packet_size()).filter(|&size| size > 0)?;
        let port: Box<dyn Port> = match (descriptor.transfer_type(), address & 0x80 != 0) {
            (TransferType::Bulk, true) => Box::new(interface.endpoint::<Bulk, In>(address).ok()?),
            (TransferType::Bulk, false) => Box::new(interface.endpoint::<Bulk, Out>(address).ok()?),
            (TransferType::Interrupt, true) => Box::new(interface.endpoint::<Interrupt, In>(address).ok()?),
            (TransferType::Interrupt, false) => Box::new(interface.endpoint::<Interrupt, Out>(address).ok()?),
            _ => return None,
        };

        Some(Self {
            interface: interface.interface_number(),
            port,
            packet,
            queue: VecDeque::new(),
            is_busy: false,
        })
    }

    pub fn submit(&mut self, id: u64, transfer: Transfer) {
        self.queue.push_back((id, transfer));
    }

    /// Returns whether the transfer was only waiting, and so is over.
    pub fn cancel(&mut self, id: u64) -> bool {
        match self.queue.iter().position(|(queued, _)| *queued == id) {
            Some(0) if self.is_busy => self.port.cancel(),
            Some(index) => return self.queue.remove(index).is_some(),
            None => {}
        }
        false
    }

    pub fn clear_halt(&mut self) -> bool {
        self.port.clear_halt()
    }

    /// Takes back every transfer, and returns when the system has let go of them.
    pub fn close(mut self) -> impl Iterator<Item = u64> {
        if self.is_busy {
            self.port.cancel();
            futures_executor::block_on(std::future::poll_fn(|cx| self.port.poll(cx)));
        }
        self.queue.into_iter().map(|(id, _)| id)
    }

    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Completion> {
        let Some((id, transfer)) = self.queue.front_mut() else {
            return Poll::Pending;
        };

        let wanted = transfer.length as usize;
        if !std::mem::replace(&mut self.is_busy, true) {
            // A read is of whole packets.
            let read = || Buffer::new(wanted.max(1).next_multiple_of(self.packet));
            self.port.submit(if transfer.is_in() {
                read()
            } else {
                std::mem::take(&mut transfer.data).into()
            });
        }

        let done = ready!(self.port.poll(cx));
        let mut completion = Completion {
            id: *id,
            status: status(done.status),
            length: done.actual_len.min(wanted) as u32,
            data: Vec::new(),
        };

        self.is_busy = false;
        if transfer.is_in() {
            completion.data = done.buffer[..completion.length as usize].to_vec();
            completion.status = if done.actual_len > wanted {
                UsbStatus::Overflow
            } else {
                completion.status
            };
        } else if done.status.is_ok() {
            completion.length = transfer.length;
            if std::mem::take(&mut transfer.zero_packet) && wanted > 0 && wanted.is_multiple_of(self.packet) {
                // Its data has been taken, so what goes next is the empty packet.
                return self.poll(cx);
            }
        }

        self.queue.pop_front();
        Poll::Ready(completion)
    }
}
