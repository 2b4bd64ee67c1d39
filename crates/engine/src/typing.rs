//! A line that is being typed, and when two spellings count as one. Nothing here allocates.

use arrayvec::ArrayString;
use unicode_normalization::char::decompose_compatible;

use crate::answers::{Edit, MAX_TYPED_BYTES, Text};

/// Stands in the text where the next letter will go.
const CARET: char = '|';

/// A text without its case and accents. Ligatures and Korean syllables take more room that way.
type Folded = ArrayString<{ 4 * MAX_TYPED_BYTES }>;

/// The text on either side of a caret.
#[derive(Clone, Copy, Default)]
pub(crate) struct Line {
    before: Text,
    after: Text,
}

impl Line {
    pub fn apply(&mut self, edit: Edit) {
        match edit {
            Edit::Insert(character) => {
                // A space may still be held down from the step before.
                let is_leading_space = character.is_whitespace() && self.before.is_empty();
                let bytes = self.before.len() + self.after.len() + character.len_utf8();
                let has_room = bytes + CARET.len_utf8() <= MAX_TYPED_BYTES;
                if has_room && !is_leading_space && !character.is_control() {
                    self.before.push(character);
                }
            }
            Edit::Backspace => _ = self.before.pop(),
            Edit::Delete if !self.after.is_empty() => _ = self.after.remove(0),
            Edit::Right if !self.after.is_empty() => self.before.push(self.after.remove(0)),
            Edit::Delete | Edit::Right => {}
            Edit::Left => {
                if let Some(character) = self.before.pop() {
                    let rest = std::mem::take(&mut self.after);
                    self.after.push(character);
                    self.after.push_str(&rest);
                }
            }
            Edit::Home => {
                self.before.push_str(&self.after);
                self.after = std::mem::take(&mut self.before);
            }
            Edit::End => self.before.push_str(&std::mem::take(&mut self.after)),
        }
    }

    pub fn with_caret(&self) -> Text {
        let mut text = self.before;
        text.push(CARET);
        text.push_str(&self.after);
        text
    }

    /// The whole text, without spaces at its ends.
    pub fn text(&self) -> Text {
        let mut whole = self.before;
        whole.push_str(&self.after);
        Text::from(whole.trim()).unwrap_or_default()
    }
}

/// Whether two texts are the same, but for case, accents and spacing.
pub fn is_same_word(typed: &str, accepted: &str) -> bool {
    let typed = fold(typed);
    typed.is_some_and(|typed| !typed.is_empty() && Some(typed) == fold(accepted))
}

/// `None` if it is too long.
fn fold(text: &str) -> Option<Folded> {
    let mut folded = Folded::new();
    let mut fits = true;
    for word in text.split_whitespace() {
        if !folded.is_empty() {
            folded.try_push(' ').ok()?;
        }
        for character in word.chars() {
            decompose_compatible(character, |part| {
                for lower in part.to_lowercase() {
                    let mut bytes = [0; 4];
                    let plain = plain_form(lower).unwrap_or(lower.encode_utf8(&mut bytes));
                    fits &= folded.try_push_str(plain).is_ok();
                }
            });
        }
    }
    fits.then_some(folded)
}

/// What stands for an accent, or for a letter that Unicode does not split into one and its base.
fn plain_form(character: char) -> Option<&'static str> {
    Some(match character {
        // The accents of Latin, Greek and Cyrillic, and the optional vowels of Hebrew and Arabic.
        // In other scripts, such as Devanagari, a mark makes another word.
        '\u{300}'..='\u{36f}' | '\u{5b0}'..='\u{5bc}' | '\u{64b}'..='\u{652}' => "",
        'ß' => "ss",
        'æ' => "ae",
        'œ' => "oe",
        'ø' => "o",
        'ł' => "l",
        'đ' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ς' => "σ",
        '’' | '‘' => "'",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn case_accents_and_spacing_are_forgiven_and_nothing_else_is() {
        let same = [
            ("ELEVE", "élève"),
            ("strasse", "Straße"),
            (" ice  cream ", "Ice cream"),
            ("lodz", "Łódź"),
            ("οδος", "ΟΔΌΣ"),
            ("елка", "Ёлка"),
            ("istanbul", "İstanbul"),
            ("l'eau", "l’eau"),
            ("ｃａｔ", "cat"),
        ];
        for (typed, accepted) in same {
            assert!(is_same_word(typed, accepted), "{typed}");
        }
        for (typed, accepted) in [("cat", "cart"), ("", ""), ("かき", "かぎ"), ("कल", "काल")]
        {
            assert!(!is_same_word(typed, accepted), "{typed}");
        }
    }

    #[test]
    fn a_line_is_edited_at_its_caret_and_stops_when_it_is_full() {
        use Edit::*;
        let mut line = Line::default();
        let edits = [
            Insert(' '),
            Insert('é'),
            Insert('t'),
            Left,
            Insert('c'),
            Home,
            Delete,
        ];
        for edit in edits {
            line.apply(edit);
        }
        assert_eq!(&line.with_caret(), "|ct");
        for edit in [
            Right,
            Insert('a'),
            End,
            Insert('x'),
            Backspace,
            Delete,
            Right,
        ] {
            line.apply(edit);
        }
        assert_eq!(&line.text(), "cat");
        for _ in 0..MAX_TYPED_BYTES {
            line.apply(Insert('語'));
            line.apply(Left);
        }
        assert!(line.with_caret().len() > MAX_TYPED_BYTES - 3);
    }
}
