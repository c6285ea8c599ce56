//! Decides whether a USB device may pass through a session. Without a rule or the user's consent, it may not.

use farhand_channels::usb;
use farhand_protocol::message::UsbDevice;
use farhand_system::Home;
use tokio::sync::{Mutex, oneshot};

use super::registry::CONSENT_TIMEOUT;
use crate::state::usb_rules::{UsbChange, UsbRule, UsbRuleStore};

pub struct UsbAccess {
    pub rules: UsbRuleStore,
    /// Held while the user is being asked, so that there is one prompt at a time.
    prompt_lock: Mutex<()>,
}

impl UsbAccess {
    pub fn new(home: &Home) -> Self {
        Self {
            rules: UsbRuleStore::new(home),
            prompt_lock: Mutex::new(()),
        }
    }

    /// Decides by the rules. If none applies, it asks at the terminal, or awaits `ask_in_window` if there is none.
    ///
    /// `request` starts the prompt's sentence, as in "viewer 1 wants to borrow".
    pub async fn is_allowed(
        &self,
        device: &UsbDevice,
        request: &str,
        ask_in_window: impl Future<Output = bool>,
    ) -> bool {
        if let Some(verdict) = self.rules.verdict(device) {
            return verdict;
        }

        // The answer to an earlier prompt may add a rule during this wait.
        let _prompting = self.prompt_lock.lock().await;
        if let Some(verdict) = self.rules.verdict(device) {
            return verdict;
        }

        if farhand_system::has_terminal() {
            self.ask_at_terminal(device, request).await
        } else {
            ask_in_window.await
        }
    }

    async fn ask_at_terminal(&self, device: &UsbDevice, request: &str) -> bool {
        let text = format!(
            "{request} the USB device {}. Allow it? [yes, NO, always, never]",
            usb::describe(device)
        );

        // Dropping this future closes the channel, which withdraws the prompt.
        let (wanted, _waiting) = oneshot::channel::<()>();
        let ask = move || farhand_system::prompt(&text, CONSENT_TIMEOUT, || !wanted.is_closed());
        let answer = tokio::task::spawn_blocking(ask)
            .await
            .ok()
            .flatten()
            .unwrap_or_default();

        match answer.to_lowercase().as_str() {
            "y" | "yes" => true,
            "a" | "always" => {
                self.remember(device, true);
                true
            }
            "never" => {
                self.remember(device, false);
                false
            }
            _ => false,
        }
    }

    fn remember(&self, device: &UsbDevice, allow: bool) {
        let change = UsbChange::add(UsbRule::for_device(device, allow));
        if let Err(warning) = self.rules.enforce(change) {
            log::warn!("{warning}");
        }
    }
}
