//! The compositor's monitors, as they come, change and go.

use wayland_client::globals::{GlobalList, GlobalListContents};
use wayland_client::protocol::wl_output::{self, Mode, Transform, WlOutput};
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::{Connection, Dispatch, Proxy, QueueHandle, WEnum, delegate_noop};
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_manager_v1::ZxdgOutputManagerV1;
use wayland_protocols::xdg::xdg_output::zv1::client::zxdg_output_v1::{self, ZxdgOutputV1};

use super::compositor::State;
use crate::stage::{Layout, Output, Turn};

#[derive(Default)]
pub struct Outputs {
    manager: Option<ZxdgOutputManagerV1>,
    pub all: Vec<Head>,
}

pub struct Head {
    /// The compositor's number for it.
    pub id: u32,
    pub proxy: WlOutput,
    pub output: Output,
    /// What sets its frames upright.
    pub turn: Turn,
    mode: [usize; 2],
}

impl Outputs {
    pub fn follow(manager: ZxdgOutputManagerV1, globals: &GlobalList, queue: &QueueHandle<State>) -> Self {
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
        if let Some(manager) = self
            .manager
            .as_ref()
            .filter(|_| interface == WlOutput::interface().name)
        {
            let proxy = registry.bind(id, 2, queue, id);
            let (output, turn, mode) = Default::default();
            manager.get_xdg_output(&proxy, queue, id);
            self.all.push(Head {
                id,
                proxy,
                output,
                turn,
                mode,
            });
        }
    }

    fn find(&mut self, id: u32) -> Option<&mut Head> {
        self.all.iter_mut().find(|head| head.id == id)
    }

    pub fn layout(&self) -> Layout {
        let upright = |head: &Head| {
            if head.turn.transposes {
                [head.mode[1], head.mode[0]]
            } else {
                head.mode
            }
        };

        Layout::new(
            self.all
                .iter()
                .map(|head| (head.output.clone(), upright(head)))
                .collect(),
        )
    }
}

/// What undoes a transform. PipeWire numbers them as Wayland does.
pub fn turn_of(transform: u32) -> Turn {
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

    Turn { mirrors, transposes }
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
            wl_registry::Event::GlobalRemove { name } => state.outputs.all.retain(|head| head.id != name),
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
        let Some(head) = state.outputs.find(id) else { return };
        match event {
            wl_output::Event::Geometry { transform, .. } => head.turn = turn_of(transform.into()),
            wl_output::Event::Mode {
                flags: WEnum::Value(flags),
                width,
                height,
                ..
            } if flags.contains(Mode::Current) => {
                head.mode = [width, height].map(|side| side.max(0) as usize);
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
        let Some(Head { output, .. }) = state.outputs.find(id) else {
            return;
        };

        match event {
            // Wayland has no main monitor, and the one at the origin comes nearest.
            zxdg_output_v1::Event::LogicalPosition { x, y } => {
                (output.origin, output.is_primary) = ([x, y], x | y == 0)
            }
            zxdg_output_v1::Event::LogicalSize { width, height } => output.extent = [width, height],
            zxdg_output_v1::Event::Name { name } => output.name = name,
            _ => {}
        }
    }
}
