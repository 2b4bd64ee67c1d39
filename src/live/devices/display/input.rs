//! Turns the window's events into typing and pointing, for the steps that take them.

use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use thetaloop_engine::plan::Plan;
use thetaloop_engine::{Action, Edit, View};
use winit::event::{Ime, KeyEvent};
use winit::keyboard::{Key, NamedKey};

/// What the step on screen takes, besides keys.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    Nothing,
    Typing,
    Pointer,
}

impl Wanted {
    const ALL: [Self; 3] = [Self::Nothing, Self::Typing, Self::Pointer];

    pub fn during(view: View, plan: &Plan) -> Self {
        let View::Step { index, .. } = view else {
            return Self::Nothing;
        };
        match &plan.steps[index].response {
            Some(rule) if rule.is_typed() => Self::Typing,
            Some(rule) if rule.uses_pointer() => Self::Pointer,
            _ => Self::Nothing,
        }
    }
}

/// Set by the display thread, and polled by the window's. Waking that could take a lock.
#[derive(Clone, Default)]
pub struct SharedWanted(Arc<AtomicU8>);

impl SharedWanted {
    pub fn set(&self, wanted: Wanted) {
        self.0.store(wanted as u8, Relaxed);
    }

    pub fn get(&self) -> Wanted {
        Wanted::ALL[usize::from(self.0.load(Relaxed))]
    }
}

/// What a key does to a text. The system has applied the layout, Shift and any dead key.
pub fn actions_of_key(event: &KeyEvent) -> Vec<Action> {
    let edit = match event.logical_key {
        // A key that is held down must not answer the next question too.
        Key::Named(NamedKey::Enter) if event.repeat => return Vec::new(),
        Key::Named(NamedKey::Enter) => return vec![Action::Confirm],
        Key::Named(NamedKey::Backspace) => Edit::Backspace,
        Key::Named(NamedKey::Delete) => Edit::Delete,
        Key::Named(NamedKey::ArrowLeft) => Edit::Left,
        Key::Named(NamedKey::ArrowRight) => Edit::Right,
        Key::Named(NamedKey::Home) => Edit::Home,
        Key::Named(NamedKey::End) => Edit::End,
        _ => return insertions(event.text.as_deref().unwrap_or("")).collect(),
    };
    vec![Action::Edit(edit)]
}

fn insertions(text: &str) -> impl Iterator<Item = Action> {
    text.chars()
        .map(|character| Action::Edit(Edit::Insert(character)))
}

/// Follows an input method, as for Chinese or Japanese. Its unfinished text is typed too, so that
/// it can be seen, and is taken back as it changes.
#[derive(Default)]
pub struct Composition {
    unfinished_characters: usize,
}

impl Composition {
    pub fn actions(&mut self, event: &Ime) -> Vec<Action> {
        let (text, is_finished) = match event {
            Ime::Preedit(text, _) => (text.as_str(), false),
            Ime::Commit(text) => (text.as_str(), true),
            Ime::Enabled | Ime::Disabled => {
                self.unfinished_characters = 0;
                return Vec::new();
            }
        };
        let mut actions = vec![Action::Edit(Edit::Backspace); self.unfinished_characters];
        actions.extend(insertions(text));
        self.unfinished_characters = if is_finished { 0 } else { text.chars().count() };
        actions
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_input_methods_unfinished_text_is_replaced_by_what_it_commits() {
        let events = [
            Ime::Commit("a".into()),
            Ime::Preedit("ね".into(), None),
            Ime::Preedit("ねこ".into(), None),
            Ime::Preedit(String::new(), None),
            Ime::Commit("猫".into()),
        ];
        let mut composition = Composition::default();
        let mut typed = String::new();
        for action in events.iter().flat_map(|event| composition.actions(event)) {
            match action {
                Action::Edit(Edit::Insert(character)) => typed.push(character),
                _ => _ = typed.pop(),
            }
        }
        assert_eq!(typed, "a猫");
    }
}
