//! Makes the row of events.tsv for a response.

use thetaloop_engine::plan::ResponseRule;
use thetaloop_engine::{Response, Shown, Value};
use thetaloop_formats::table::marks_missing;
use thetaloop_formats::tsv::{MISSING, number, text};

use super::event_rows::{Locate, Row, RowMaker};

/// What a typed text is written as. Readers of tables would take some words for a missing value,
/// and one for a voided trial, so those get the apostrophe with which a spreadsheet marks a text.
fn as_cell(typed: &str) -> String {
    const OTHER_WORDS: [&str; 7] = ["null", "NULL", "None", "#N/A", "#NA", "-nan", "discard"];
    if typed.is_empty() {
        MISSING.into()
    } else if marks_missing(typed) || OTHER_WORDS.contains(&typed) {
        format!("'{typed}")
    } else {
        typed.into()
    }
}

/// The text that a cell was made from.
pub(super) fn as_typed(cell: &str) -> &str {
    match cell.strip_prefix('\'') {
        Some(typed) if as_cell(typed) == cell => typed,
        _ => cell,
    }
}

impl RowMaker<'_> {
    pub fn response_row(
        &self,
        shown: &Shown,
        response: Response,
        rule: &ResponseRule,
        locate: Locate<'_>,
    ) -> Row {
        let since_onset =
            |time_s: Option<f64>| number(time_s.map(|time_s| time_s - shown.onset.time_s), 4);
        let mut row = self.row_at(shown, response.time_s, locate);
        row.set("duration", "0".into());
        row.set("trial_type", "response".into());
        row.set("response_time", since_onset(Some(response.time_s)));
        row.set("response_start_time", since_onset(response.start_s));
        row.set("correct", text(response.is_correct.map(u8::from)));
        row.set("response_error", number(response.error(rule), 3));
        if let Some([x_deg, y_deg]) = response.click_deg {
            row.set("response_x_deg", number(x_deg, 2));
            row.set("response_y_deg", number(y_deg, 2));
        }
        match response.value {
            Value::Choice(choice) => {
                row.set("response", text(rule.meaning(choice)));
                row.set("key", text(rule.choices.get(choice).map(|(key, _)| key)));
            }
            Value::Typed { text, is_confirmed } => {
                row.set("response", as_cell(&text));
                if is_confirmed {
                    row.set("key", "enter".into());
                }
            }
            Value::Number(value) => row.set("response", value.to_string()),
            Value::Place => row.set("response", "click".into()),
            Value::Voice => row.set("response", "speech".into()),
        }
        row
    }
}
