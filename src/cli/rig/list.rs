//! `thetaloop rig list`: lists this computer's devices.

use thetaloop_signal::error::Result;

use crate::live::devices::{audio, display, ports};

/// List this computer's monitors, graphics adapters, sound devices and serial ports, by the names
/// that a rig file uses
#[derive(clap::Args)]
#[command(after_help = "Example:\n  thetaloop rig list")]
pub struct Args {}

fn print_section(title: &str, lines: &[String]) {
    if lines.is_empty() {
        result!("{title}: none");
    } else {
        result!("{title}:\n  {}", lines.join("\n  "));
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        let monitors: Vec<String> = match display::list_monitors() {
            Ok(monitors) => monitors.iter().map(ToString::to_string).collect(),
            Err(error) => {
                progress!("note: {}", error.cause);
                Vec::new()
            }
        };
        print_section("Monitors", &monitors);
        let adapters: Vec<String> = display::list_adapters()
            .iter()
            .map(ToString::to_string)
            .collect();
        print_section("Graphics adapters", &adapters);
        for (host, devices) in audio::list() {
            let names: Vec<String> = devices.iter().map(|name| format!("\"{name}\"")).collect();
            print_section(&format!("Sound devices of the host \"{host}\""), &names);
        }
        result!(
            "A default sound device, for a rig that names none: {}",
            if audio::has_default() { "yes" } else { "no" }
        );
        print_section("Microphones", &audio::list_microphones());
        print_section("Serial ports", &ports::list_ports());
        Ok(())
    }
}
