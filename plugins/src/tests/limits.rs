//! Tests of the limits that the manual states for a plan's size, steps, macros and log.

use farhand_actions::MAX_PLAN_BYTES;

use super::*;

fn refusal(source: &str) -> String {
    parse_error(source, "view").unwrap().to_string()
}

#[test]
fn a_plan_may_fill_8_mib_and_no_more() {
    let full = format!("{}[[\"AC_sleep\", [0]]]", " ".repeat(MAX_PLAN_BYTES - 19));
    assert_eq!(full.len(), 8 << 20);
    assert!(parse_error(&full, "view").is_none());
    assert!(refusal(&format!("{full} ")).contains("larger than the limit of 8 MiB"));
}

#[test]
fn steps_are_counted_before_any_is_read() {
    let plan = |steps: usize| format!("[{}]", "[],".repeat(steps));
    assert!(refusal(&plan(1_000_000)).contains("line 1, step 0:"));
    assert!(refusal(&plan(1_000_001)).contains("more than 1000000 steps"));
}

#[test]
fn macros_are_bounded_in_number_and_size() {
    const REFUSAL: &str = "256 macros of 1 MiB each";
    let define = |name: String| json!(["AC_define_macro", {"name": name}]);
    let error = |names: Vec<usize>| run(names.iter().map(usize::to_string).map(define).collect()).0.error;
    assert_eq!(error((0..256).chain([0]).collect()), None);
    assert!(error((0..257).collect()).unwrap().contains(REFUSAL));
    let large = json!([["AC_define_macro", {"name": "m", "body": [["AC_set_var", ["a", "x".repeat(1 << 20)]]]}]]);
    assert!(run(large).0.error.unwrap().contains(REFUSAL));
}

#[test]
fn a_log_that_has_overflowed_gives_no_report() {
    let error = |passes: usize| {
        let body = json!([["AC_set_var", ["a", "x".repeat(1 << 20)]]]);
        run(json!([
            ["AC_set_record_enable", [true]],
            ["AC_loop", [passes, body]],
            ["AC_generate_json"]
        ]))
        .0
        .error
    };

    assert_eq!(error(1), None);
    assert!(error(65).unwrap().contains("the log exceeds its limit of 64 MiB"));
}
