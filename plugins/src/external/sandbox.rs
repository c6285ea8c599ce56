//! The process in which one call of a Lua plugin runs.
//!
//! Lua gets no file, no clock and no program: only messages to the process that started it, which checks each. That
//! process also ends this one when the time is up, wherever Lua is: no hook could stop a runaway `string.find`.

use std::io::{self, Write};

use mlua::chunk::ChunkMode;
use mlua::serde::SerializeOptions;
use mlua::{Function, Lua, LuaOptions, LuaSerdeExt, StdLib};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::json_lines::{MAX_LINE, read_message};

/// A program that loads Lua plugins must call [`serve_sandbox`] when this is its only argument.
pub const SANDBOX_ARGUMENT: &str = "--lua-sandbox";

/// The first message to the sandbox. Each later one is a `Result<Value, String>` that answers a [`Request`].
#[derive(Serialize, Deserialize)]
pub struct Task {
    /// The limit for Lua, in bytes.
    pub memory: usize,
    /// The name of the Lua file. It is a file of tests if there is no `command`.
    pub file: String,
    pub source: String,
    pub command: Option<String>,
    pub arguments: Value,
}

/// A message from the sandbox. `V` is a Lua value where it is written, and a JSON value where it is read.
#[derive(Serialize, Deserialize)]
pub enum Request<V> {
    Call(String, V),
    Require(String),
    Return(V),
    Fail(String),
}

/// Runs one call of a Lua plugin. It exchanges messages with its parent on standard input and output.
pub fn serve_sandbox() -> io::Result<()> {
    let task: Task =
        read_message(&mut io::stdin().lock()).map_err(|_| io::Error::other("this is not for use by hand"))?;

    match run(&task) {
        Ok(()) => Ok(()),
        Err(error) => send(&Request::<()>::Fail(error_message(&error, &task))),
    }
}

fn error_message(error: &mlua::Error, task: &Task) -> String {
    let text = error.to_string();
    if text.contains("not enough memory") {
        let limit = task.memory >> 20;
        return format!("it needs more than its {limit} MiB of memory; raise `memory_mib` in its manifest");
    }

    let without_traceback = text.split("\nstack traceback:").next().unwrap_or_default();
    without_traceback.trim_start_matches("runtime error: ").to_owned()
}

fn run(task: &Task) -> mlua::Result<()> {
    let libraries = StdLib::TABLE | StdLib::STRING | StdLib::UTF8 | StdLib::MATH | StdLib::COROUTINE;
    let lua = Lua::new_with(libraries, LuaOptions::default())?;
    lua.set_memory_limit(task.memory)?;

    let call = lua.create_function(|lua, (name, arguments): (String, mlua::Value)| {
        send_and_receive(lua, &Request::Call(name, arguments.to_serializable().sort_keys(true)))
    })?;
    let fetch = lua.create_function(|lua, name: String| send_and_receive(lua, &Request::<()>::Require(name)))?;
    let compile = lua.create_function(|lua, (file, source): (String, String)| load(lua, &file, &source))?;
    let prelude = load(&lua, "prelude", include_str!("prelude.lua"))?;
    prelude.call::<()>((call, fetch, compile, lua.null(), lua.array_metatable()))?;

    let entry = load(&lua, &task.file, &task.source)?;
    let value: mlua::Value = match &task.command {
        None => {
            let checks: mlua::Value = load(&lua, "checks", include_str!("checks.lua"))?.call(())?;
            let helpers = load(&lua, "helpers", include_str!("test_helpers.lua"))?;
            load(&lua, "testing", include_str!("testing.lua"))?.call((entry, checks, helpers))?
        }
        Some(name) => {
            let commands: mlua::Value = entry.call(())?;
            let function = commands
                .as_table()
                .and_then(|commands| commands.get::<Function>(name.as_str()).ok());
            let missing_error =
                || mlua::Error::runtime(format!("{} must return a table with the function `{name}`", task.file));
            function
                .ok_or_else(missing_error)?
                .call(to_lua(&lua, &task.arguments)?)?
        }
    };

    Ok(send(&Request::Return(value.to_serializable().sort_keys(true)))?)
}

/// Compiles source text. It never accepts bytecode, which Lua does not check.
fn load(lua: &Lua, file: &str, source: &str) -> mlua::Result<Function> {
    lua.load(source)
        .set_name(format!("@{file}"))
        .set_mode(ChunkMode::Text)
        .into_function()
}

fn to_lua(lua: &Lua, value: &Value) -> mlua::Result<mlua::Value> {
    lua.to_value_with(
        value,
        SerializeOptions::new()
            .serialize_none_to_null(false)
            .serialize_unit_to_null(false),
    )
}

/// Sends a request to the parent. Returns whether it succeeded, and its value or its error message.
fn send_and_receive(lua: &Lua, request: &impl Serialize) -> mlua::Result<(bool, mlua::Value)> {
    send(request)?;
    let answer: Result<Value, String> =
        read_message(&mut io::stdin().lock()).map_err(|_| mlua::Error::runtime("the command's value is too large"))?;

    match answer {
        Ok(value) => Ok((true, to_lua(lua, &value)?)),
        Err(message) => Ok((false, to_lua(lua, &message.into())?)),
    }
}

fn send(request: &impl Serialize) -> io::Result<()> {
    // A few small tables that share one another can be endless as JSON.
    let mut line = BoundedBuffer(Vec::new());
    serde_json::to_writer(&mut line, request)?;
    line.0.push(b'\n');

    io::stdout().write_all(&line.0)?;
    io::stdout().flush()
}

/// A buffer that refuses to grow beyond the longest line that the parent reads.
struct BoundedBuffer(Vec<u8>);

impl Write for BoundedBuffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() + bytes.len() >= MAX_LINE {
            return Err(io::Error::other(format!(
                "a value exceeds the limit of {} MiB; use less",
                MAX_LINE >> 20
            )));
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
