//! Whether the rig's ports open. No code is sent.

use super::findings::{Checkup, Finding};
use crate::config::rig::Rig;
use crate::live::devices::ports::{Port, list_ports};

pub fn examine(checkup: &mut Checkup, rig: &Rig) {
    let trigger_line = rig.triggers.as_ref().map(|triggers| &triggers.line);
    let button_line = rig.responses.line.as_ref();
    for (line, purpose) in [(trigger_line, "triggers"), (button_line, "buttons")] {
        let Some(line) = line else { continue };
        let finding = match Port::new(line).connect() {
            Ok(_) => Finding::pass(format!("{} opens, for {purpose}", line.port)),
            Err(error) => error.into(),
        };
        checkup.add("port", finding);
    }
    if trigger_line.is_none() && button_line.is_none() {
        let ports = list_ports();
        let text = if ports.is_empty() {
            "the rig names none, and none is seen".into()
        } else {
            format!("the rig names none. Seen: {}", ports.join(", "))
        };
        checkup.add("port", Finding::pass(text));
    }
}
