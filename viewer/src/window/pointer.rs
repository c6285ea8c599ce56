//! Separates what the user did with the mouse from the events that the window system makes up or repeats.

use winit::event::{DeviceEvent, ElementState, WindowEvent};

#[derive(Default)]
pub struct PointerFilter {
    is_x11: bool,
    /// Whether the next position only reports where the pointer already was.
    expects_report: bool,
    position: Option<(f64, f64)>,
    /// The last relative motion, unless it has come twice.
    motion: Option<(f64, f64)>,
    /// Whether the next wheel event repeats a notch that has been counted.
    is_wheel_echo: bool,
}

impl PointerFilter {
    pub fn new(is_x11: bool) -> Self {
        Self {
            is_x11,
            ..Self::default()
        }
    }

    /// Whether the user has made this event. A window that opens under the pointer or gets the focus is told where the
    /// pointer is too, and that must not move the host's.
    pub fn is_by_user(&mut self, event: &WindowEvent) -> bool {
        match *event {
            WindowEvent::CursorEntered { .. } => self.expects_report = true,
            WindowEvent::Focused(true) => self.expects_report |= self.is_x11,
            WindowEvent::CursorMoved { position, .. } => {
                let is_report = std::mem::take(&mut self.expects_report);
                let previous = self.position.replace(position.into());
                // On X11, the motion that brings the pointer into the window has the same position as the report.
                let is_repeated = previous == self.position && !self.is_x11;
                return !is_report && !is_repeated;
            }
            WindowEvent::MouseWheel { .. } => return !std::mem::take(&mut self.is_wheel_echo),
            _ => {}
        }
        true
    }

    /// Returns the relative motion that the event stands for, if the mouse `is_captured` by the window.
    pub fn handle_raw(&mut self, event: &DeviceEvent, is_captured: bool) -> Option<(f64, f64)> {
        // Where a wheel is buttons 4 to 7, as in X11 under a virtual machine or a test, winit reports a notch on the
        // press and another on the release. The device's raw event, which comes just before each, tells them apart.
        let is_wheel_release = matches!(
            event,
            DeviceEvent::Button {
                button: 4..=7,
                state: ElementState::Released
            }
        );
        self.is_wheel_echo = self.is_x11 && is_wheel_release;

        let DeviceEvent::MouseMotion { delta } = *event else {
            return None;
        };
        if !is_captured {
            return None;
        }

        // X11 reports each motion twice: for the grab, and for the root window.
        if self.is_x11 && self.motion.take() == Some(delta) {
            return None;
        }

        self.motion = Some(delta);
        Some(delta)
    }
}

#[cfg(test)]
mod tests {
    use winit::event::DeviceId;

    use super::*;

    #[test]
    fn equal_steps_all_count_except_where_x11_doubles_them() {
        let steps_sent = |is_x11| {
            let mut filter = PointerFilter::new(is_x11);
            (0..6)
                .filter_map(|_| filter.handle_raw(&DeviceEvent::MouseMotion { delta: (3.0, 0.0) }, true))
                .count()
        };

        assert_eq!(steps_sent(false), 6);
        assert_eq!(steps_sent(true), 3);
    }

    #[test]
    fn a_pointer_that_rests_where_the_window_opens_has_not_moved() {
        let device_id = DeviceId::dummy();
        let at = |x: f64| WindowEvent::CursorMoved {
            device_id,
            position: (x, 5.0).into(),
        };
        let mut filter = PointerFilter::new(false);
        filter.is_by_user(&WindowEvent::CursorEntered { device_id });
        filter.is_by_user(&WindowEvent::Focused(true));
        assert_eq!([7.0, 7.0, 8.0].map(|x| filter.is_by_user(&at(x))), [false, false, true]);
    }
}
