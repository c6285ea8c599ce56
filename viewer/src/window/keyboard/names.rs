//! The keysyms of the keys that type no text.

use winit::event::KeyEvent;
use winit::keyboard::{Key, KeyLocation, NamedKey};
use xkeysym::{Keysym, key};

/// The keysym of a keypad key. The decimal key has none here: it is sent as the character that it types, which depends
/// on the layout.
pub fn keypad(event: &KeyEvent) -> Option<u32> {
    use NamedKey::*;

    if event.location != KeyLocation::Numpad {
        return None;
    }

    match &event.logical_key {
        // These have their ASCII code in their keysym.
        Key::Character(text) => match text.as_bytes() {
            [byte @ (b'0'..=b'9' | b'*' | b'+' | b'-' | b'/' | b'=')] => Some(key::KP_Space + u32::from(*byte)),
            _ => None,
        },
        Key::Named(Enter) => Some(key::KP_Enter),
        Key::Named(Insert) => Some(key::KP_Insert),
        Key::Named(Delete) => Some(key::KP_Delete),
        Key::Named(name) => {
            // These are in the order of their keysyms.
            let movements = [Home, ArrowLeft, ArrowUp, ArrowRight, ArrowDown, PageUp, PageDown, End];
            let offset = movements.iter().position(|movement| movement == name)?;
            Some(key::KP_Home + offset as u32)
        }
        _ => None,
    }
}

/// The keysym of a key that winit has a name for. It is `None` for the keys that are not sent: those that only choose
/// a symbol, and those that put a machine to sleep or turn it off, which would do so to both machines.
pub fn named(name: NamedKey, is_right: bool) -> Option<u32> {
    use NamedKey::*;
    const FUNCTION: [NamedKey; 35] = [
        F1, F2, F3, F4, F5, F6, F7, F8, F9, F10, F11, F12, F13, F14, F15, F16, F17, F18, F19, F20, F21, F22, F23, F24,
        F25, F26, F27, F28, F29, F30, F31, F32, F33, F34, F35,
    ];

    let sided = |left, right| if is_right { right } else { left };
    Some(match name {
        Shift => sided(key::Shift_L, key::Shift_R),
        Control => sided(key::Control_L, key::Control_R),
        // The right one is AltGr in many layouts, and Shift turns Alt into Meta.
        Alt | Meta => key::Alt_L,
        Super => sided(key::Super_L, key::Super_R),

        Enter => key::Return,
        Tab => key::Tab,
        Backspace => key::BackSpace,
        Escape => key::Escape,
        Delete => key::Delete,
        Insert => key::Insert,
        Home => key::Home,
        End => key::End,
        PageUp => key::Prior,
        PageDown => key::Next,
        ArrowLeft => key::Left,
        ArrowUp => key::Up,
        ArrowRight => key::Right,
        ArrowDown => key::Down,
        ContextMenu => key::Menu,
        PrintScreen => key::Print,
        ScrollLock => key::Scroll_Lock,
        Pause => key::Pause,

        Clear => key::Clear,
        Select => key::Select,
        Execute => key::Execute,
        Undo => key::Undo,
        Redo | Again => key::Redo,
        Find => key::Find,
        Cancel => key::Cancel,
        Help => key::Help,
        Copy => key::XF86_Copy,
        Cut => key::XF86_Cut,
        Paste => key::XF86_Paste,
        New => key::XF86_New,
        Open => key::XF86_Open,
        Save => key::XF86_Save,
        Close => key::XF86_Close,
        SpellCheck => key::XF86_Spell,
        ZoomIn => key::XF86_ZoomIn,
        ZoomOut => key::XF86_ZoomOut,
        SplitScreenToggle => key::XF86_SplitScreen,

        HangulMode => key::Hangul,
        HanjaMode => key::Hangul_Hanja,
        JunjaMode => key::Hangul_Jeonja,
        Convert => key::Henkan_Mode,
        NonConvert => key::Muhenkan,
        KanaMode => key::Kana_Lock,
        KanjiMode => key::Kanji,
        Hiragana => key::Hiragana,
        Katakana => key::Katakana,
        HiraganaKatakana => key::Hiragana_Katakana,
        Romaji => key::Romaji,
        Zenkaku => key::Zenkaku,
        Hankaku => key::Hankaku,
        ZenkakuHankaku => key::Zenkaku_Hankaku,
        Alphanumeric | Eisu => key::Eisu_toggle,
        CodeInput => key::Codeinput,
        SingleCandidate => key::SingleCandidate,
        AllCandidates => key::MultipleCandidate,
        PreviousCandidate => key::PreviousCandidate,

        AudioVolumeUp => key::XF86_AudioRaiseVolume,
        AudioVolumeDown => key::XF86_AudioLowerVolume,
        AudioVolumeMute => key::XF86_AudioMute,
        MediaPlay | MediaPlayPause => key::XF86_AudioPlay,
        MediaPause => key::XF86_AudioPause,
        MediaStop => key::XF86_AudioStop,
        MediaTrackNext => key::XF86_AudioNext,
        MediaTrackPrevious => key::XF86_AudioPrev,
        MediaRecord => key::XF86_AudioRecord,
        MediaRewind => key::XF86_AudioRewind,
        MediaFastForward => key::XF86_AudioForward,
        MediaAudioTrack => key::XF86_AudioCycleTrack,
        RandomToggle => key::XF86_AudioRandomPlay,
        Subtitle => key::XF86_Subtitle,
        Eject => key::XF86_Eject,
        BrightnessUp => key::XF86_MonBrightnessUp,
        BrightnessDown => key::XF86_MonBrightnessDown,

        BrowserBack => key::XF86_Back,
        BrowserForward => key::XF86_Forward,
        BrowserRefresh => key::XF86_Reload,
        BrowserStop => key::XF86_Stop,
        BrowserSearch => key::XF86_Search,
        BrowserFavorites => key::XF86_Favorites,
        BrowserHome => key::XF86_HomePage,
        MailReply => key::XF86_Reply,
        MailForward => key::XF86_MailForward,
        MailSend => key::XF86_Send,

        LaunchApplication1 => key::XF86_MyComputer,
        LaunchApplication2 => key::XF86_Calculator,
        LaunchCalendar => key::XF86_Calendar,
        LaunchMail => key::XF86_Mail,
        LaunchMediaPlayer => key::XF86_Video,
        LaunchMusicPlayer => key::XF86_Music,
        LaunchPhone => key::XF86_Phone,
        LaunchScreenSaver => key::XF86_ScreenSaver,
        LaunchSpreadsheet => key::XF86_Excel,
        LaunchWebBrowser => key::XF86_WWW,
        LaunchWebCam => key::XF86_WebCam,
        LaunchWordProcessor => key::XF86_Word,

        other => key::F1 + FUNCTION.iter().position(|&function| function == other)? as u32,
    })
}

/// Like [`named`], for an X11 or Wayland keysym that winit has no name for. The keys that switch the radios are not
/// sent either, since they could cut the host's network.
pub fn unnamed(symbol: u32) -> Option<u32> {
    const FUNCTION_KEYS: std::ops::Range<u32> = 0xff00..0xffe1;
    /// The X server's own keys, which change the virtual terminal or the video mode.
    const SERVER_KEYS: std::ops::Range<u32> = 0x1008_fe00..0x1008_ff00;
    const RADIOS: [u32; 5] = [
        key::XF86_WLAN,
        key::XF86_WWAN,
        key::XF86_UWB,
        key::XF86_Bluetooth,
        key::XF86_RFKill,
    ];

    if matches!(symbol, key::Meta_L | key::Meta_R) {
        return Some(key::Alt_L);
    }

    let is_vendor_key = symbol >= 0x1000_0000 && !SERVER_KEYS.contains(&symbol) && !RADIOS.contains(&symbol);

    // A character with no text is part of a compose sequence.
    let is_function = FUNCTION_KEYS.contains(&symbol) && Keysym::new(symbol).key_char().is_none();
    (is_vendor_key || is_function).then_some(symbol)
}
