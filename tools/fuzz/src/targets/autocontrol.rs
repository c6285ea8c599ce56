//! AutoControl's packets, and the input actions, clipboard and sound in them.

use farhand_autocontrol::fuzzing;

const AUDIO: u8 = 0x11;
const INPUT: u8 = 0x20;
const CLIPBOARD: u8 = 0x21;
const CHAT: u8 = 0x26;

pub fn run(input: &[u8]) {
    fuzzing::receive(input, farhand_plugins::symbol_named);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let packets: [(u8, &str); 11] = [
        (INPUT, r#"{"action": "mouse_move", "x": 10, "y": 20.5}"#),
        (INPUT, r#"{"action": "mouse_move_relative", "dx": -3, "dy": 4}"#),
        (INPUT, r#"{"action": "mouse_click", "button": "right", "x": 1, "y": 2}"#),
        (INPUT, r#"{"action": "mouse_scroll", "amount": -2}"#),
        (INPUT, r#"{"action": "key_press", "keycode": "shift"}"#),
        (INPUT, r#"{"action": "key_release", "keycode": 38}"#),
        (INPUT, r#"{"action": "type", "text": "Grüße\r\n"}"#),
        (CLIPBOARD, r#"{"kind": "text", "text": "copied"}"#),
        (
            CLIPBOARD,
            r#"{"kind": "image", "format": "png", "data_b64": "iVBORw0KGgo="}"#,
        ),
        (CHAT, r#"{"sender": "viewer", "text": "hello"}"#),
        (AUDIO, "0123456789abcdef"),
    ];

    let mut seeds: Vec<_> = packets
        .iter()
        .map(|&(kind, payload)| packet(kind, payload.as_bytes()))
        .collect();
    let together = seeds.concat();
    assert_eq!(
        fuzzing::receive(&together, farhand_plugins::symbol_named),
        packets.len()
    );

    seeds.push(together);
    seeds
}

fn packet(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&[b'A', b'C', kind][..], &(payload.len() as u32).to_be_bytes(), payload].concat()
}
