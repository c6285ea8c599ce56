//! The checks that every back end must pass, in the order in which they run. Their names are printed in the report.

mod clipboard;
mod keyboard;
mod mouse;
mod screen;
mod windows;

use crate::fixture::Fixture;

macro_rules! checks {
    ($($module:ident::$name:ident,)*) => {
        pub const ALL: &[(&str, fn(&mut Fixture))] = &[$((stringify!($name), $module::$name)),*];
    };
}

checks! {
    screen::a_new_screen_has_the_exact_pixels,
    screen::each_screen_is_told_of_a_change_and_of_little_more,
    screen::a_still_screen_sleeps_until_it_is_woken,
    screen::one_monitor_can_be_shown,
    screen::the_cursor_is_told_apart_from_the_pixels,
    mouse::the_pointer_goes_to_the_pixel,
    mouse::the_pointer_moves_as_a_mouse_would,
    mouse::every_button_and_the_wheel_arrive,
    keyboard::text_is_typed_as_it_is,
    keyboard::text_is_the_same_under_shift_and_caps_lock,
    keyboard::symbols_that_the_layout_lacks_are_typed_or_refused,
    keyboard::keys_go_by_label_code_and_place,
    keyboard::a_key_repeats_when_it_is_pressed_again,
    keyboard::dropped_controls_let_go,
    clipboard::text_passes_between_programs_and_is_heard_of,
    clipboard::html_and_images_are_kept,
    windows::a_window_is_listed_focused_and_closed,
}
