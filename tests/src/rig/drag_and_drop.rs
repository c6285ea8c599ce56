//! Drops files on a viewer's window, by acting as the source of an XDND drag.

use std::path::Path;

use x11rb::connection::Connection;
use x11rb::protocol::Event;
use x11rb::protocol::xproto::*;
use x11rb::wrapper::ConnectionExt as _;

use super::{Display, wait_for};

impl Display {
    pub fn drop_files(&self, paths: &[&Path]) {
        let target = self.wait_for_focus();
        let source = self.window(-9, -9, 1, 1);
        let uri_list: String = paths.iter().map(|path| uri_line(path)).collect();
        let format = self.atom("text/uri-list");
        let send = |name, data: [u32; 5]| {
            let event = ClientMessageEvent::new(32, target, self.atom(name), data);
            let cookie = self.x.send_event(false, target, EventMask::NO_EVENT, event).unwrap();
            cookie.check().unwrap();
        };

        let selection = self.atom("XdndSelection");
        self.x
            .set_selection_owner(source, selection, x11rb::CURRENT_TIME)
            .unwrap();
        send("XdndEnter", [source, 5 << 24, format, 0, 0]);
        send(
            "XdndPosition",
            [source, 0, 50 << 16 | 50, 0, self.atom("XdndActionCopy")],
        );

        self.answer_selection_request(format, uri_list.as_bytes());
        send("XdndDrop", [source, 0, 0, 0, 0]);
    }

    fn answer_selection_request(&self, format: Atom, content: &[u8]) {
        let request = wait_for("a request", || match self.x.poll_for_event().unwrap()? {
            Event::SelectionRequest(request) => Some(request),
            _ => None,
        });

        self.x
            .change_property8(PropMode::REPLACE, request.requestor, request.property, format, content)
            .unwrap();

        let notice = SelectionNotifyEvent {
            response_type: SELECTION_NOTIFY_EVENT,
            sequence: 0,
            time: request.time,
            requestor: request.requestor,
            selection: request.selection,
            target: format,
            property: request.property,
        };
        self.x
            .send_event(false, request.requestor, EventMask::NO_EVENT, notice)
            .unwrap();
    }
}

/// A line of a `text/uri-list`, in which every byte but the slashes is percent-encoded.
fn uri_line(path: &Path) -> String {
    let mut uri = "file://".to_owned();

    for byte in path.to_str().unwrap().bytes() {
        match byte {
            b'/' => uri.push('/'),
            _ => uri += &format!("%{byte:02X}"),
        }
    }
    uri + "\r\n"
}
