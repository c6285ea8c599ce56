//! Decides whom each of the window's events is for: the window itself, the panel, or the host.

use winit::event::{Ime, KeyEvent, WindowEvent};
use winit::event_loop::ActiveEventLoop;
use winit::keyboard::{ModifiersState, NamedKey};

use super::App;
use crate::window::keyboard::{Mode, shortcut_character};
use crate::window::overlay::{Action, Tab};

impl App {
    pub(super) fn handle_event(&mut self, event_loop: &ActiveEventLoop, event: WindowEvent) {
        match event {
            WindowEvent::MouseInput { state, .. } if state.is_pressed() => {
                self.buttons_down = self.buttons_down.saturating_add(1)
            }
            WindowEvent::MouseInput { .. } => self.buttons_down = self.buttons_down.saturating_sub(1),
            WindowEvent::Focused(_) => self.buttons_down = 0,
            _ => {}
        }

        let is_by_user = self.pointer_filter.is_by_user(&event);
        let (was_on_panel, Some(surface)) = (self.is_on_overlay(), &mut self.surface) else {
            return;
        };

        match &event {
            WindowEvent::CloseRequested | WindowEvent::Destroyed => event_loop.exit(),
            WindowEvent::RedrawRequested => return surface.invalidate(),
            WindowEvent::Resized(size) => {
                let result = surface.resize(*size);
                self.check(event_loop, result);
                self.needs_overlay = true;
            }
            WindowEvent::ModifiersChanged(modifiers) => self.modifiers = modifiers.state(),
            WindowEvent::CursorMoved { position, .. } => {
                (self.pointer, self.is_pointer_in) = ((position.x, position.y), true)
            }
            WindowEvent::CursorLeft { .. } => self.is_pointer_in = false,
            WindowEvent::DroppedFile(path) => return self.dropped.push(path.clone()),
            &WindowEvent::Focused(is_focused) => {
                self.ties.is_focused.send_replace(is_focused);
                self.capture(self.is_captured && is_focused);
            }
            // Keys that were down when the window got the focus belong to whatever gave it, such as Alt-Tab.
            WindowEvent::KeyboardInput { is_synthetic: true, .. } => return,
            WindowEvent::KeyboardInput { event, .. } => {
                if let Some(action) = self.shortcut(event) {
                    if !event.repeat {
                        self.obey(event_loop, action);
                    }
                    return;
                }
            }
            WindowEvent::MouseInput { state, .. } if state.is_pressed() && self.panel.tab.is_some() => {
                if !was_on_panel && self.panel.tab.is_some_and(Tab::is_menu) {
                    return self.obey(event_loop, Action::Dismiss);
                }
                self.give_keyboard(was_on_panel);
            }
            _ => {}
        }

        let is_for_panel = match &event {
            WindowEvent::KeyboardInput { .. } | WindowEvent::Ime(_) => self.panel.has_keyboard,
            WindowEvent::MouseInput { state, .. } => state.is_pressed() && was_on_panel,
            WindowEvent::CursorMoved { .. } | WindowEvent::MouseWheel { .. } => self.is_on_overlay(),
            _ => false,
        };

        let is_hosts_alone = matches!(event, WindowEvent::KeyboardInput { .. } | WindowEvent::Ime(_)) && !is_for_panel;
        let is_heard = self.panel.tab.is_some()
            || self.panel.reveal.is_shown()
            || matches!(
                event,
                WindowEvent::Focused(_) | WindowEvent::ScaleFactorChanged { .. } | WindowEvent::ModifiersChanged(_)
            );

        if let Some((overlay, surface)) = self
            .overlay
            .as_mut()
            .zip(self.surface.as_ref())
            .filter(|_| is_heard && !is_hosts_alone)
        {
            overlay.handle(&surface.window, &event, self.pointer);
        }

        if !is_for_panel && is_by_user {
            self.handle_input(event);
        }
    }

    fn shortcut(&self, event: &KeyEvent) -> Option<Action> {
        if event.state.is_pressed() && self.panel.has_keyboard && event.logical_key == NamedKey::Escape {
            return Some(Action::Dismiss);
        }

        let is_ours = event.state.is_pressed() && self.modifiers == ModifiersState::CONTROL | ModifiersState::ALT;
        Some(
            match is_ours.then(|| shortcut_character(event, self.modifiers, self.is_x11))?? {
                'm' if self.panel.tab.is_some() => Action::Dismiss,
                'm' => Action::Open(Some(Tab::Menu)),
                'f' => Action::Fullscreen,
                'z' => Action::Scale,
                's' => Action::Stats,
                'g' => Action::Capture,
                'q' => Action::Quit,
                _ => return None,
            },
        )
    }

    fn handle_input(&mut self, event: WindowEvent) {
        let (Some(viewport), Some(controls)) = (self.viewport(), &mut self.controls) else {
            return;
        };

        let is_on_screen = self.is_captured || viewport.covers(self.pointer);
        let is_pointing = match event {
            WindowEvent::CursorMoved { .. } => true,
            // Someone at the host may have moved the pointer since we did.
            WindowEvent::MouseInput { state, .. } => state.is_pressed() && is_on_screen,
            WindowEvent::MouseWheel { .. } => is_on_screen,
            _ => false,
        };

        if is_pointing && !self.is_captured {
            self.needs_paint |= self.cursor.sprite(viewport).is_some();
            controls.point(viewport.to_screen(self.pointer), &mut self.cursor);
        }

        let mode = if self.is_physical {
            Mode::Places {
                repeats: !self.is_captured,
            }
        } else {
            Mode::Symbols
        };

        if is_pointing && !matches!(event, WindowEvent::CursorMoved { .. }) {
            controls.press_modifiers(self.modifiers, mode);
        }

        match event {
            WindowEvent::ModifiersChanged(_) => controls.handle_modifiers(self.modifiers),
            WindowEvent::MouseInput { state, button, .. } if is_on_screen || !state.is_pressed() => {
                controls.button(button, state.is_pressed());
            }
            WindowEvent::MouseWheel { delta, .. } if is_on_screen => controls.wheel(delta),
            WindowEvent::KeyboardInput { event, .. } => {
                self.needs_overlay |= !controls.latched().is_empty();
                controls.key(&event, self.modifiers, mode);
            }
            WindowEvent::Ime(Ime::Commit(text)) => controls.text(&text),
            WindowEvent::Ime(Ime::Preedit(text, _)) if text != self.composition => {
                (self.composition, self.needs_overlay) = (text, true);
            }
            WindowEvent::Focused(false) => controls.release_all(),
            _ => {}
        }
    }
}
