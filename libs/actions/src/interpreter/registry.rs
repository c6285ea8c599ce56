//! The commands that plans can use.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::command::Command;
use super::declaration::Declaration;
use super::usage::{CommandUsage, UsageCounter};
use crate::description::Description;
use crate::error::hints::{LIST_COMMANDS_HINT, did_you_mean, nearest};
use crate::value::budget::HostBudget;

/// The commands that plans can use. All plans that are parsed with one registry, or a clone, share a limit on memory.
#[derive(Clone, Default)]
pub struct Registry {
    commands: BTreeMap<&'static str, Declaration>,
    provider: Option<Arc<dyn Provider>>,
    filters: Vec<Arc<Filter>>,
    pub(super) budget: HostBudget,
    pub(super) usage: UsageCounter,
}

/// Says whether a command may be used. It is given the name, and any other that the command is an alias of.
type Filter = dyn Fn(&[&str]) -> bool + Send + Sync;

/// A source of commands that come and go, as those of plugins do. It is asked only for names that the registry lacks.
pub trait Provider: Send + Sync {
    /// The current version of the command of this name.
    fn find(&self, name: &str) -> Option<Declaration>;
    /// All commands that it has at the moment.
    fn all(&self) -> Vec<Declaration>;
    /// A known problem that may explain why a command is missing, such as a plugin that did not load.
    fn trouble(&self) -> Option<String>;
}

impl Registry {
    /// Adds a command.
    ///
    /// # Panics
    /// If its name is taken, or a parameter names an unknown permission.
    pub fn add<C: Command>(&mut self) -> &mut Self {
        let previous = self.commands.insert(C::NAME, Declaration::of::<C>());
        assert!(previous.is_none(), "{} is declared twice", C::NAME);
        self
    }

    /// Sets the provider that is asked for any other command.
    pub fn provide(&mut self, provider: Arc<dyn Provider>) {
        self.provider = Some(provider);
    }

    /// Refuses every plan that has a command for whose names `is_allowed` is false, and leaves those out of
    /// [`Self::describe`]. An alias has its own name, and that of the command which it stands for.
    pub fn restrict(&mut self, is_allowed: impl Fn(&[&str]) -> bool + Send + Sync + 'static) {
        self.filters.push(Arc::new(is_allowed));
    }

    /// Undoes every call of [`Self::restrict`].
    pub fn lift_restrictions(&mut self) {
        self.filters.clear();
    }

    pub(super) fn is_allowed(&self, command: &Description) -> bool {
        self.filters.iter().all(|is_allowed| {
            let original = command.schema.get("x-same-as").and_then(|name| name.as_str());
            is_allowed(&[&command.name, original.unwrap_or(&command.name)])
        })
    }

    /// Has `release` called whenever plans have freed much memory. An allocator keeps what each thread has freed for
    /// that thread, so without this the process can grow to several times the plans' limit.
    pub fn release_memory_with(&mut self, release: fn()) {
        self.budget.set_release_hook(release);
    }

    /// The runs of each command, in the plans of this registry and its clones.
    pub fn usage(&self) -> BTreeMap<String, CommandUsage> {
        self.usage.by_name()
    }

    /// The names of the commands that were added, in alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.commands.keys().copied()
    }

    /// Describes the commands that were added, and then the provider's.
    pub fn describe(&self) -> Vec<Description> {
        let built_in = self.commands.values();
        let mut descriptions: Vec<_> = built_in.map(|command| command.description().clone()).collect();

        if let Some(provider) = &self.provider {
            for command in provider.all() {
                if !self.commands.contains_key(command.name()) {
                    descriptions.push(command.description().clone());
                }
            }
        }
        descriptions.retain(|command| self.is_allowed(command));
        descriptions
    }

    /// The command of this name.
    pub fn find(&self, name: &str) -> Option<Declaration> {
        match self.commands.get(name) {
            Some(command) => Some(command.clone()),
            None => self.provider.as_ref()?.find(name),
        }
    }

    /// The error message for a command that does not exist. It suggests a similar name if there is one.
    pub fn unknown_command_message(&self, name: &str) -> String {
        let commands = self.describe();
        let names = commands.iter().map(|command| command.name.as_str());
        let remedy = did_you_mean(nearest(name, names, name.len() / 2), LIST_COMMANDS_HINT);

        let mut message = format!("there is no command `{name:.80}`; {remedy}");
        if let Some(provider) = &self.provider
            && let Some(problem) = provider.trouble()
        {
            message += &format!(" ({problem})");
        }
        message
    }
}
