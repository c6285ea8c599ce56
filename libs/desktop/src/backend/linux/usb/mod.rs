//! A USB device that has been taken from its drivers.

mod endpoint;

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::path::PathBuf;
use std::task::{Context, Poll};
use std::time::Duration;

use farhand_protocol::message::{Transfer, UsbDevice, UsbStatus};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nusb::transfer::{ControlIn, ControlOut, ControlType, Recipient};
use nusb::{Device, ErrorKind, Interface, MaybeFuture};

use self::endpoint::{Endpoint, status};
use crate::Error;
use crate::usb::{Completion, attached, describe};

/// The borrower's own driver gives up sooner, and cancels.
const CONTROL_TIME: Duration = Duration::from_secs(60);

/// Dropping it gives the device back to its drivers. Its methods may block for as long as a device takes to reset.
pub struct Claim {
    /// The file that tells its address on the bus, and that address. Another device in its place gets another.
    address: (PathBuf, u8),
    device: Device,
    first_configuration: Option<u8>,
    interfaces: Vec<Interface>,
    endpoints: HashMap<u8, Endpoint>,
    controls: VecDeque<(u64, Transfer)>,
    control: Option<(u64, BoxFuture<'static, Completion>)>,
    done: VecDeque<Completion>,
    /// Last, so that nobody takes the device while it is being given back.
    _turn: Option<File>,
}

impl Claim {
    /// Takes the device that is still as `wanted` describes it.
    pub fn take(wanted: &UsbDevice) -> Result<Self, Error> {
        let failure = |cause: nusb::Error| {
            let remedy = match cause.kind() {
                ErrorKind::PermissionDenied => "let this user write to it, with a udev rule",
                _ => "close whatever else is using it",
            };
            Error::Usb(format!("{} cannot be taken ({cause}); {remedy}", wanted.place))
        };

        let info = attached().find(|info| describe(info) == *wanted);
        let info = info.ok_or_else(|| Error::Usb(format!("{} has been unplugged", wanted.place)))?;
        let _turn = wait_for_turn(&info);

        // Taking it from its drivers would take it from another borrower too.
        if is_claimed(&info) {
            return Err(Error::Usb(format!(
                "{} is in use by another program or viewer; end that first",
                wanted.place
            )));
        }

        let device = info.open().wait().map_err(failure)?;
        let (interfaces, endpoints, controls, control, done) = Default::default();
        let mut claim = Self {
            address: (info.sysfs_path().join("devnum"), info.device_address()),
            first_configuration: None,
            device,
            interfaces,
            endpoints,
            controls,
            control,
            done,
            _turn,
        };

        claim.first_configuration = claim.configuration();
        claim.claim_interfaces().map_err(failure)?;
        Ok(claim)
    }

    /// Whether it has not been unplugged.
    pub fn is_present(&self) -> bool {
        // Listing all would wait for any that is being set up, which may be this very one, borrowed on this machine.
        std::fs::read_to_string(&self.address.0).is_ok_and(|text| text.trim().parse() == Ok(self.address.1))
    }

    /// Every transfer ends in one [`Completion`].
    pub fn submit(&mut self, id: u64, transfer: Transfer) {
        match self.endpoints.get_mut(&transfer.endpoint) {
            _ if transfer.is_control() => self.controls.push_back((id, transfer)),
            Some(endpoint) => endpoint.submit(id, transfer),
            None => self.done.push_back(Completion::empty(id, UsbStatus::Stall)),
        }
    }

    /// Makes a transfer end soon, unless it has ended.
    pub fn cancel(&mut self, id: u64) {
        let waiting = self.controls.iter().position(|(queued, _)| *queued == id);
        if waiting.and_then(|index| self.controls.remove(index)).is_some()
            || self.control.take_if(|(running, _)| *running == id).is_some()
            || self.endpoints.values_mut().any(|endpoint| endpoint.cancel(id))
        {
            self.done.push_back(Completion::empty(id, UsbStatus::Cancelled));
        }
    }

    /// Moves the transfers along, and gives the next that has ended.
    pub fn poll_completion(&mut self, cx: &mut Context<'_>) -> Poll<Completion> {
        while self.control.is_none()
            && let Some((id, transfer)) = self.controls.pop_front()
        {
            match self.obey(transfer.setup) {
                Some(true) => self.done.push_back(Completion::empty(id, UsbStatus::Ok)),
                Some(false) => self.done.push_back(Completion::empty(id, UsbStatus::Stall)),
                None => self.control = Some((id, control(self.device.clone(), id, transfer).boxed())),
            }
        }

        if let Some(Poll::Ready(completion)) = self.control.as_mut().map(|(_, running)| running.poll_unpin(cx)) {
            self.control = None;
            self.done.push_back(completion);
        }

        for endpoint in self.endpoints.values_mut() {
            while let Poll::Ready(completion) = endpoint.poll(cx) {
                self.done.push_back(completion);
            }
        }

        self.done.pop_front().map_or(Poll::Pending, Poll::Ready)
    }

    /// The requests that the system has to know of (USB 2.0, section 9.4). `None` for any other.
    fn obey(&mut self, [kind, request, value, _, index, ..]: [u8; 8]) -> Option<bool> {
        const CLEAR_FEATURE: u8 = 1;
        const SET_ADDRESS: u8 = 5;
        const SET_CONFIGURATION: u8 = 9;
        const SET_INTERFACE: u8 = 11;
        Some(match (kind, request) {
            (0, SET_ADDRESS) => true,
            (0, SET_CONFIGURATION) => {
                self.release_interfaces();
                self.device.set_configuration(value).wait().is_ok() & self.claim_interfaces().is_ok()
            }
            (1, SET_INTERFACE) => {
                self.close_endpoints(|interface| interface == index);

                let interface = self
                    .interfaces
                    .iter()
                    .find(|it| it.interface_number() == index)
                    .cloned();
                interface.is_some_and(|interface| {
                    let is_set = interface.set_alt_setting(value).wait().is_ok();
                    self.open_endpoints(&interface);
                    is_set
                })
            }
            (2, CLEAR_FEATURE) if value == 0 => self.endpoints.get_mut(&index)?.clear_halt(),
            _ => return None,
        })
    }

    fn configuration(&self) -> Option<u8> {
        self.device
            .active_configuration()
            .ok()
            .map(|active| active.configuration_value())
    }

    fn interface_numbers(&self) -> Vec<u8> {
        let active = self.device.active_configuration();
        active
            .iter()
            .flat_map(|active| active.interfaces())
            .map(|it| it.interface_number())
            .collect()
    }

    fn claim_interfaces(&mut self) -> Result<(), nusb::Error> {
        for number in self.interface_numbers() {
            // This fails for an interface that has no driver.
            let _ = self.device.detach_kernel_driver(number);
            let interface = self.device.claim_interface(number).wait()?;
            self.open_endpoints(&interface);
            self.interfaces.push(interface);
        }
        Ok(())
    }

    fn open_endpoints(&mut self, interface: &Interface) {
        let setting = interface.descriptor();
        let all = setting.iter().flat_map(|setting| setting.endpoints());
        self.endpoints
            .extend(all.filter_map(|it| Some((it.address(), Endpoint::open(interface, &it)?))));
    }

    fn close_endpoints(&mut self, is_of: impl Fn(u8) -> bool) {
        let ids = self
            .endpoints
            .extract_if(|_, it| is_of(it.interface))
            .flat_map(|(_, endpoint)| endpoint.close());
        self.done
            .extend(ids.map(|id| Completion::empty(id, UsbStatus::Cancelled)));
    }

    fn release_interfaces(&mut self) {
        self.close_endpoints(|_| true);
        self.interfaces.clear();
    }
}

impl Drop for Claim {
    /// If any of this fails, the device has gone.
    fn drop(&mut self) {
        self.control = None;
        self.release_interfaces();
        if let Some(first) = self
            .first_configuration
            .filter(|&first| self.configuration() != Some(first))
        {
            let _ = self.device.set_configuration(first).wait();
        }

        // The borrower may have left it in the middle of a command.
        let _ = self.device.reset().wait();
        self.interface_numbers()
            .into_iter()
            .for_each(|number| drop(self.device.attach_kernel_driver(number)));
    }
}

/// Locks the device's node, unless another claim keeps it for longer than giving it back would take.
fn wait_for_turn(info: &nusb::DeviceInfo) -> Option<File> {
    let node = File::open(format!(
        "/dev/bus/usb/{:03}/{:03}",
        info.busnum(),
        info.device_address()
    ))
    .ok()?;

    let mut tries = (0..50).map(|_| {
        node.try_lock()
            .inspect_err(|_| std::thread::sleep(Duration::from_millis(100)))
    });
    tries.any(|locked| locked.is_ok()).then_some(node)
}

/// Whether a program, and not a driver, has one of its interfaces.
fn is_claimed(info: &nusb::DeviceInfo) -> bool {
    let mut parts = std::fs::read_dir(info.sysfs_path()).into_iter().flatten().flatten();
    parts.any(|part| {
        part.path()
            .join("driver")
            .read_link()
            .is_ok_and(|driver| driver.ends_with("usbfs"))
    })
}

async fn control(device: Device, id: u64, transfer: Transfer) -> Completion {
    let [kind, request, value @ .., low, high, _, _] = transfer.setup;
    let value = u16::from_le_bytes(value);
    let index = u16::from_le_bytes([low, high]);
    let types = [ControlType::Standard, ControlType::Class, ControlType::Vendor];
    let recipients = [
        Recipient::Device,
        Recipient::Interface,
        Recipient::Endpoint,
        Recipient::Other,
    ];

    let (Some(&control_type), Some(&recipient)) = (
        types.get(usize::from(kind >> 5 & 3)),
        recipients.get(usize::from(kind & 0x1f)),
    ) else {
        return Completion::empty(id, UsbStatus::Stall);
    };

    let moved = if kind & 0x80 != 0 {
        let read = ControlIn {
            control_type,
            recipient,
            request,
            value,
            index,
            length: transfer.length as u16,
        };

        device
            .control_in(read, CONTROL_TIME)
            .await
            .map(|data| (data.len() as u32, data))
    } else {
        let write = ControlOut {
            control_type,
            recipient,
            request,
            value,
            index,
            data: &transfer.data,
        };

        device
            .control_out(write, CONTROL_TIME)
            .await
            .map(|()| (transfer.length, Vec::new()))
    };

    match moved {
        Ok((length, data)) => Completion {
            id,
            status: UsbStatus::Ok,
            length,
            data,
        },
        Err(error) => Completion::empty(id, status(Err(error))),
    }
}

pub fn bus(info: &nusb::DeviceInfo) -> u8 {
    info.busnum()
}
