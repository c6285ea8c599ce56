//! Claims a USB device from its kernel drivers, and runs transfers on it.

mod control;
mod endpoint;

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::path::PathBuf;
use std::task::{Context, Poll};
use std::time::Duration;

use farhand_protocol::message::{Transfer, UsbDevice, UsbStatus};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use nusb::{Device, ErrorKind, Interface, MaybeFuture};

use self::endpoint::Endpoint;
use crate::Error;
use crate::api::usb::Completion;
use crate::common::usb::{attached, describe};

/// A claimed device. Dropping it gives the device back to its drivers. Its methods may block for as long as a device
/// takes to reset.
pub struct Claim {
    /// The device's address on the bus. Another device that is plugged into the same port gets another address.
    address: u8,
    /// The sysfs file that holds the address of whatever is in that port.
    address_file: PathBuf,
    device: Device,
    original_configuration: Option<u8>,
    interfaces: Vec<Interface>,
    endpoints: HashMap<u8, Endpoint>,
    queued_controls: VecDeque<(u64, Transfer)>,
    running_control: Option<(u64, BoxFuture<'static, Completion>)>,
    completions: VecDeque<Completion>,
    /// This is dropped last, so that nobody claims the device while it is being given back.
    _node_lock: Option<File>,
}

impl Claim {
    /// Claims the device, if it still matches `wanted`.
    pub fn take(wanted: &UsbDevice) -> Result<Self, Error> {
        let cannot_take = |cause: nusb::Error| {
            let remedy = match cause.kind() {
                ErrorKind::PermissionDenied => "let this user write to it, with a udev rule",
                _ => "close whatever else is using it",
            };
            Error::Usb(format!("{} cannot be taken ({cause}); {remedy}", wanted.place))
        };

        let Some(info) = attached().find(|info| describe(info, bus(info)) == *wanted) else {
            return Err(Error::Usb(format!("{} has been unplugged", wanted.place)));
        };
        let node_lock = lock_device_node(&info);

        // Detaching its drivers would take the device from another program too.
        if is_claimed_by_a_program(&info) {
            return Err(Error::Usb(format!(
                "{} is in use by another program or viewer; end that first",
                wanted.place
            )));
        }

        let mut claim = Self {
            address: info.device_address(),
            address_file: info.sysfs_path().join("devnum"),
            device: info.open().wait().map_err(cannot_take)?,
            original_configuration: None,
            interfaces: Vec::new(),
            endpoints: HashMap::new(),
            queued_controls: VecDeque::new(),
            running_control: None,
            completions: VecDeque::new(),
            _node_lock: node_lock,
        };
        claim.original_configuration = claim.configuration();
        claim.claim_interfaces().map_err(cannot_take)?;
        Ok(claim)
    }

    /// Whether the device is still plugged in.
    pub fn is_present(&self) -> bool {
        // Listing all devices would wait for any that is being set up. That may be this very device, if it is forwarded
        // to this same machine.
        std::fs::read_to_string(&self.address_file).is_ok_and(|text| text.trim().parse() == Ok(self.address))
    }

    /// Queues a transfer. Every transfer ends in exactly one [`Completion`].
    pub fn submit(&mut self, id: u64, transfer: Transfer) {
        if transfer.is_control() {
            self.queued_controls.push_back((id, transfer));
        } else if let Some(endpoint) = self.endpoints.get_mut(&transfer.endpoint) {
            endpoint.submit(id, transfer);
        } else {
            self.completions.push_back(Completion::empty(id, UsbStatus::Stall));
        }
    }

    /// Makes a transfer complete soon, unless it already has.
    pub fn cancel(&mut self, id: u64) {
        let is_removed = self.cancel_control(id) || self.endpoints.values_mut().any(|endpoint| endpoint.cancel(id));
        if is_removed {
            self.completions.push_back(Completion::empty(id, UsbStatus::Cancelled));
        }
    }

    /// Advances the transfers, and returns the next completion.
    pub fn poll_completion(&mut self, cx: &mut Context<'_>) -> Poll<Completion> {
        self.poll_controls(cx);
        for endpoint in self.endpoints.values_mut() {
            while let Poll::Ready(completion) = endpoint.poll(cx) {
                self.completions.push_back(completion);
            }
        }

        self.completions.pop_front().map_or(Poll::Pending, Poll::Ready)
    }

    /// Returns whether there was such a control transfer.
    fn cancel_control(&mut self, id: u64) -> bool {
        if let Some(index) = self.queued_controls.iter().position(|(queued, _)| *queued == id) {
            self.queued_controls.remove(index);
            return true;
        }

        self.running_control.take_if(|(running, _)| *running == id).is_some()
    }

    /// Runs the control transfers, one at a time.
    fn poll_controls(&mut self, cx: &mut Context<'_>) {
        while self.running_control.is_none()
            && let Some((id, transfer)) = self.queued_controls.pop_front()
        {
            match self.handle_standard_request(transfer.setup) {
                Some(true) => self.completions.push_back(Completion::empty(id, UsbStatus::Ok)),
                Some(false) => self.completions.push_back(Completion::empty(id, UsbStatus::Stall)),
                None => self.running_control = Some((id, control::run(self.device.clone(), id, transfer).boxed())),
            }
        }

        if let Some((_, running)) = &mut self.running_control
            && let Poll::Ready(completion) = running.poll_unpin(cx)
        {
            self.running_control = None;
            self.completions.push_back(completion);
        }
    }

    /// Carries out a request that must go through the kernel (USB 2.0, section 9.4), and returns whether it succeeded.
    /// Returns `None` for any other request.
    fn handle_standard_request(&mut self, [request_type, request, value, _, index, ..]: [u8; 8]) -> Option<bool> {
        const TO_DEVICE: u8 = 0;
        const TO_INTERFACE: u8 = 1;
        const TO_ENDPOINT: u8 = 2;
        const CLEAR_FEATURE: u8 = 1;
        const SET_ADDRESS: u8 = 5;
        const SET_CONFIGURATION: u8 = 9;
        const SET_INTERFACE: u8 = 11;
        const ENDPOINT_HALT: u8 = 0;

        match (request_type, request) {
            (TO_DEVICE, SET_ADDRESS) => Some(true),
            (TO_DEVICE, SET_CONFIGURATION) => Some(self.set_configuration(value)),
            (TO_INTERFACE, SET_INTERFACE) => Some(self.set_alt_setting(index, value)),
            (TO_ENDPOINT, CLEAR_FEATURE) if value == ENDPOINT_HALT => {
                Some(self.endpoints.get_mut(&index)?.clear_halt())
            }
            _ => None,
        }
    }

    fn set_configuration(&mut self, configuration: u8) -> bool {
        self.release_interfaces();
        let is_set = self.device.set_configuration(configuration).wait().is_ok();
        let are_claimed = self.claim_interfaces().is_ok();
        is_set && are_claimed
    }

    fn set_alt_setting(&mut self, number: u8, setting: u8) -> bool {
        self.close_endpoints(|interface| interface == number);

        let found = self
            .interfaces
            .iter()
            .find(|interface| interface.interface_number() == number);
        let Some(interface) = found.cloned() else {
            return false;
        };

        let is_set = interface.set_alt_setting(setting).wait().is_ok();
        self.open_endpoints(&interface);
        is_set
    }

    fn configuration(&self) -> Option<u8> {
        Some(self.device.active_configuration().ok()?.configuration_value())
    }

    fn interface_numbers(&self) -> Vec<u8> {
        let Ok(active) = self.device.active_configuration() else {
            return Vec::new();
        };
        active
            .interfaces()
            .map(|interface| interface.interface_number())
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
        let Some(setting) = interface.descriptor() else {
            return;
        };

        for descriptor in setting.endpoints() {
            if let Some(endpoint) = Endpoint::open(interface, &descriptor) {
                self.endpoints.insert(descriptor.address(), endpoint);
            }
        }
    }

    /// Closes the endpoints of the interfaces whose numbers match, and cancels their transfers.
    fn close_endpoints(&mut self, matches: impl Fn(u8) -> bool) {
        for (_, endpoint) in self.endpoints.extract_if(|_, endpoint| matches(endpoint.interface)) {
            for id in endpoint.close() {
                self.completions.push_back(Completion::empty(id, UsbStatus::Cancelled));
            }
        }
    }

    fn release_interfaces(&mut self) {
        self.close_endpoints(|_| true);
        self.interfaces.clear();
    }
}

impl Drop for Claim {
    /// If any of this fails, the device has gone.
    fn drop(&mut self) {
        self.running_control = None;
        self.release_interfaces();

        if let Some(original) = self.original_configuration
            && self.configuration() != Some(original)
        {
            let _ = self.device.set_configuration(original).wait();
        }

        // The remote driver may have left the device in the middle of a command.
        let _ = self.device.reset().wait();
        for number in self.interface_numbers() {
            let _ = self.device.attach_kernel_driver(number);
        }
    }
}

/// Locks the device's node. Gives up if another claim holds it for longer than giving a device back would take.
fn lock_device_node(info: &nusb::DeviceInfo) -> Option<File> {
    let path = format!("/dev/bus/usb/{:03}/{:03}", info.busnum(), info.device_address());
    let node = File::open(path).ok()?;

    for _ in 0..50 {
        if node.try_lock().is_ok() {
            return Some(node);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    None
}

/// Whether a program, and not a kernel driver, has claimed one of the device's interfaces.
fn is_claimed_by_a_program(info: &nusb::DeviceInfo) -> bool {
    let Ok(entries) = std::fs::read_dir(info.sysfs_path()) else {
        return false;
    };

    entries.flatten().any(|entry| {
        let driver = entry.path().join("driver").read_link();
        driver.is_ok_and(|driver| driver.ends_with("usbfs"))
    })
}

pub fn bus(info: &nusb::DeviceInfo) -> u8 {
    info.busnum()
}
