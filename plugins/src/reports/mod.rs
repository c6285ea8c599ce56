//! The commands that turn the journal of a plan's steps into a report, and return or save it.

mod formats;

use farhand_actions::{Command, Context, JournalEntry, Registry, Stop};
use farhand_protocol::Permission;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::files::FileAccess;
use farhand_pack::types::default_true;

pub fn register(registry: &mut Registry) {
    registry
        .add::<Enable>()
        .add::<Html>()
        .add::<Json>()
        .add::<Xml>()
        .add::<Junit>();

    registry
        .add::<SaveHtml>()
        .add::<SaveJson>()
        .add::<SaveXml>()
        .add::<SaveJunit>();
}

/// Returns the steps that have been recorded. Fails if there are none.
fn entries(context: &Context<'_>) -> Result<Vec<JournalEntry>, Stop> {
    let entries = context.journal()?;
    if entries.is_empty() {
        return Err(Stop::because(
            "there is nothing to report; put AC_set_record_enable before the steps to be reported",
        ));
    }
    Ok(entries)
}

fn default_name() -> String {
    "default_name".to_owned()
}

/// Writes each text to the file called `name` plus the matching suffix.
fn save<const N: usize>(
    context: &mut Context<'_>,
    name: &str,
    suffixes: [&str; N],
    texts: [String; N],
) -> Result<Value, Stop> {
    let files = FileAccess::of(context)?;
    for (suffix, text) in suffixes.iter().zip(texts) {
        files.write(format!("{name}{suffix}").as_ref(), text.as_bytes())?;
    }
    Ok(Value::Null)
}

/// Turn on, or off, the log of steps that reports are made from.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Enable {
    #[serde(default = "default_true")]
    set_enable: bool,
}

impl Command for Enable {
    const NAME: &str = "AC_set_record_enable";
    const PERMISSION: Option<Permission> = None;

    fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
        context.keep_journal(self.set_enable);
        Ok(Value::Null)
    }
}

/// Declares a command that returns a report, and one that saves it under the name in its one parameter.
macro_rules! report {
    (
        $(#[$make_help:meta])* $make:ident = $make_name:literal, $value:expr;
        $(#[$save_help:meta])* $save:ident($parameter:ident) = $save_name:literal, $suffixes:expr, $texts:expr
    ) => {
        $(#[$make_help])*
        #[derive(Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        struct $make {}

        impl Command for $make {
            const NAME: &str = $make_name;
            const PERMISSION: Option<Permission> = None;

            fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
                Ok(json!($value(&entries(context)?)))
            }
        }

        $(#[$save_help])*
        #[derive(Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        struct $save {
            #[serde(default = "default_name")]
            $parameter: String,
        }

        impl Command for $save {
            const NAME: &str = $save_name;
            const PERMISSION: Option<Permission> = Some(Permission::Files);

            fn run(self, context: &mut Context<'_>) -> Result<Value, Stop> {
                let texts = $texts($value(&entries(context)?));
                save(context, &self.$parameter, $suffixes, texts)
            }
        }
    };
}

report! {
    /// Return the log as a web page.
    Html = "AC_generate_html", formats::html;
    /// Save the log as a web page, `NAME.html`.
    SaveHtml(html_name) = "AC_generate_html_report", [".html"], |page| [page]
}

report! {
    /// Return the log as `[successes, failures]`. Each maps `Success_Test1` or `Failure_Test1` and so on to
    /// `{function_name, param, time, exception}`.
    Json = "AC_generate_json", formats::json;
    /// Save the log as `NAME_success.json` and `NAME_failure.json`.
    SaveJson(json_file_name) = "AC_generate_json_report", ["_success.json", "_failure.json"],
        |objects: [Value; 2]| objects.map(|object| format!("{object:#}\n"))
}

report! {
    /// Return what AC_generate_json does as two XML documents, whose root is `xml_data`.
    Xml = "AC_generate_xml", formats::xml;
    /// Save the log as `NAME_success.xml` and `NAME_failure.xml`.
    SaveXml(xml_file_name) = "AC_generate_xml_report", ["_success.xml", "_failure.xml"], std::convert::identity
}

report! {
    /// Return the log as JUnit XML, with a test case for each step.
    Junit = "AC_generate_junit", formats::junit;
    /// Save the log as JUnit XML, `NAME.xml`.
    SaveJunit(junit_file_name) = "AC_generate_junit_report", [".xml"], |document| [document]
}
