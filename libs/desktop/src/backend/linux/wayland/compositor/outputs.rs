//! Tracks the compositor's monitors as they are added, changed and removed.

use wayland_client::globals::{GlobalList, GlobalListContents};
use wayland_client::protocol::wl_output::{self, Mode, Transform, WlOutput};
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, WEnum, delegate_noop};
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_manager_v1::ZxdgOutputManagerV1;
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_v1::{self, ZxdgOutputV1};

use super::State;
use crate::common::shared_capture::{Layout, Orientation, Output};

#[derive(Default)]
pub struct Outputs {
    manager: Option<ZxdgOutputManagerV1>,
    pub all: Vec<OutputState>,
}

pub struct OutputState {
    /// The output's name in the compositor's registry.
    pub id: u32,
    pub proxy: WlOutput,
    pub output: Output,
    /// How to turn its frames upright.
    pub orientation: Orientation,
    /// The width and height in pixels, before any rotation.
    mode: [usize; 2],
}

impl Outputs {
    pub fn track(manager: ZxdgOutputManagerV1, globals: &GlobalList, queue: &QueueHandle<State>) -> Self {
        let mut outputs = Self {
            manager: Some(manager),
            all: Vec::new(),
        };
        for global in globals.contents().clone_list() {
            outputs.add(globals.registry(), global.name, &global.interface, queue);
        }
        outputs
    }

    fn add(&mut self, registry: &WlRegistry, id: u32, interface: &str, queue: &QueueHandle<State>) {
        let Some(manager) = &self.manager else {
            return;
        };
        if interface != WlOutput::interface().name {
            return;
        }

        let proxy = registry.bind(id, 2, queue, id);
        manager.get_xdg_output(&proxy, queue, id);
        self.all.push(OutputState {
            id,
            proxy,
            output: Output::default(),
            orientation: Orientation::default(),
            mode: [0; 2],
        });
    }

    fn find(&mut self, id: u32) -> Option<&mut OutputState> {
        self.all.iter_mut().find(|entry| entry.id == id)
    }

    pub fn layout(&self) -> Layout {
        let mut sized_outputs = Vec::new();
        for entry in &self.all {
            let mut size = entry.mode;
            if entry.orientation.transposes {
                size.reverse();
            }
            sized_outputs.push((entry.output.clone(), size));
        }
        Layout::new(sized_outputs)
    }
}

/// The orientation that undoes a transform. PipeWire numbers transforms as Wayland does.
pub fn orientation_of(transform: u32) -> Orientation {
    let (mirrors, transposes) = match Transform::try_from(transform) {
        Ok(Transform::_90) => ([false, true], true),
        Ok(Transform::_180) => ([true, true], false),
        Ok(Transform::_270) => ([true, false], true),
        Ok(Transform::Flipped) => ([true, false], false),
        Ok(Transform::Flipped90) => ([false, false], true),
        Ok(Transform::Flipped180) => ([false, true], false),
        Ok(Transform::Flipped270) => ([true, true], true),
        _ => ([false, false], false),
    };

    Orientation { mirrors, transposes }
}

delegate_noop!(State: ZxdgOutputManagerV1);

impl Dispatch<WlRegistry, GlobalListContents> for State {
    fn event(
        state: &mut Self,
        registry: &WlRegistry,
        event: wl_registry::Event,
        _: &GlobalListContents,
        _: &Connection,
        queue: &QueueHandle<Self>,
    ) {
        match event {
            wl_registry::Event::Global { name, interface, .. } => state.outputs.add(registry, name, &interface, queue),
            wl_registry::Event::GlobalRemove { name } => state.outputs.all.retain(|entry| entry.id != name),
            _ => {}
        }
    }
}

impl Dispatch<WlOutput, u32> for State {
    fn event(
        state: &mut Self,
        _: &WlOutput,
        event: wl_output::Event,
        &id: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let Some(entry) = state.outputs.find(id) else { return };
        match event {
            wl_output::Event::Geometry { transform, .. } => entry.orientation = orientation_of(transform.into()),
            wl_output::Event::Mode {
                flags: WEnum::Value(flags),
                width,
                height,
                ..
            } if flags.contains(Mode::Current) => {
                entry.mode = [width, height].map(|side| side.max(0) as usize);
            }
            _ => {}
        }
    }
}

impl Dispatch<ZxdgOutputV1, u32> for State {
    fn event(
        state: &mut Self,
        _: &ZxdgOutputV1,
        event: zxdg_output_v1::Event,
        &id: &u32,
        _: &Connection,
        _: &QueueHandle<Self>,
    ) {
        let Some(OutputState { output, .. }) = state.outputs.find(id) else {
            return;
        };

        match event {
            // Wayland has no main monitor, so the one at the origin is treated as such.
            zxdg_output_v1::Event::LogicalPosition { x, y } => {
                output.origin = [x, y];
                output.is_primary = output.origin == [0, 0];
            }
            zxdg_output_v1::Event::LogicalSize { width, height } => output.extent = [width, height],
            zxdg_output_v1::Event::Name { name } => output.name = name,
            _ => {}
        }
    }
}
