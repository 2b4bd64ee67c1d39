//! Finds the sound hosts and devices.

use cpal::traits::{DeviceTrait, HostTrait};
use thetaloop_signal::error::{Error, Result, suggest};

use super::no_sound;

fn choose_host(wanted: Option<&str>) -> Result<cpal::Host> {
    let Some(wanted) = wanted else {
        return Ok(cpal::default_host());
    };
    let hosts = cpal::available_hosts();
    let Some(&id) = hosts
        .iter()
        .find(|host| host.name().eq_ignore_ascii_case(wanted))
    else {
        let choices = suggest(wanted, hosts.iter().map(|host| host.name()));
        return Err(Error::input(
            format!("there is no sound host \"{wanted}\""),
            format!("{choices}. ASIO and JACK need a build with `--features asio` or `jack`"),
        ));
    };
    cpal::host_from_id(id).map_err(no_sound)
}

fn devices_of(host: &cpal::Host) -> Vec<(String, cpal::Device)> {
    with_names(host.output_devices().into_iter().flatten())
}

fn microphones_of(host: &cpal::Host) -> Vec<(String, cpal::Device)> {
    with_names(host.input_devices().into_iter().flatten())
}

fn with_names(devices: impl Iterator<Item = cpal::Device>) -> Vec<(String, cpal::Device)> {
    let mut named = Vec::new();
    for device in devices {
        if let Ok(description) = device.description() {
            named.push((description.name().to_owned(), device));
        }
    }
    named
}

/// The name of each host, and of its devices.
pub fn list() -> Vec<(&'static str, Vec<String>)> {
    #[cfg(target_os = "linux")]
    let _alsa_messages = alsa::Output::local_error_handler();
    let mut hosts = Vec::new();
    for id in cpal::available_hosts() {
        let Ok(host) = cpal::host_from_id(id) else {
            continue;
        };
        let names = devices_of(&host).into_iter().map(|(name, _)| name);
        hosts.push((host.id().name(), names.collect()));
    }
    hosts
}

/// A default may play, and yet be in no host's list.
pub fn has_default() -> bool {
    #[cfg(target_os = "linux")]
    let _alsa_messages = alsa::Output::local_error_handler();
    choose_device(None, None).is_ok_and(|device| device.default_output_config().is_ok())
}

pub fn choose_device(host: Option<&str>, wanted: Option<&str>) -> Result<cpal::Device> {
    let host = choose_host(host)?;
    let Some(wanted) = wanted else {
        return host
            .default_output_device()
            .ok_or_else(|| no_sound("the system has no default"));
    };
    let devices = devices_of(&host);
    let cure = match &devices[..] {
        [] => "connect one, or take `device` out of the rig file".into(),
        _ => suggest(wanted, devices.iter().map(|(name, _)| name.as_str())),
    };
    let found = devices.into_iter().find(|(name, _)| name == wanted);
    found
        .map(|(_, device)| device)
        .ok_or_else(|| Error::input(format!("there is no sound device \"{wanted}\""), cure))
}

/// The names of the default host's microphones.
pub fn list_microphones() -> Vec<String> {
    #[cfg(target_os = "linux")]
    let _alsa_messages = alsa::Output::local_error_handler();
    let microphones = microphones_of(&cpal::default_host());
    microphones.into_iter().map(|(name, _)| name).collect()
}

pub fn choose_microphone(host: Option<&str>, wanted: Option<&str>) -> Result<cpal::Device> {
    let host = choose_host(host)?;
    let Some(wanted) = wanted else {
        return host
            .default_input_device()
            .ok_or_else(|| no_microphone("the system has no default"));
    };
    let microphones = microphones_of(&host);
    let cure = suggest(wanted, microphones.iter().map(|(name, _)| name.as_str()));
    let found = microphones.into_iter().find(|(name, _)| name == wanted);
    found
        .map(|(_, device)| device)
        .ok_or_else(|| Error::input(format!("there is no microphone \"{wanted}\""), cure))
}

pub fn no_microphone(reason: impl std::fmt::Display) -> Error {
    Error::input(
        format!("the protocol takes spoken answers, and no microphone opens: {reason}"),
        "connect one, let this program use it, or name it as `device` under [speech] in the rig file",
    )
}
