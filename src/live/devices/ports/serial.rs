//! Serial ports, and the boxes that take a byte for each code and send one for each press.

use std::io::{self, Read, Write};
use std::time::Duration;

use serialport::{ErrorKind, SerialPort, SerialPortType};
use thetaloop_signal::error::{Error, Result};

use super::Link;
use crate::config::rig::PortRig;
use crate::live::devices::now_s;

/// A box that takes no byte for this long is taken to be gone.
const WRITE_TIMEOUT: Duration = Duration::from_millis(50);

const DENIED_CURE: &str = if cfg!(target_os = "linux") {
    "close any program that has it open, or join the group `dialout` and log in again"
} else {
    "close any program that has it open"
};

pub type Connection = Box<dyn SerialPort>;

pub struct ByteLink(pub Connection);

impl Link for ByteLink {
    fn send(&mut self, code: u8) -> io::Result<()> {
        self.0.write_all(&[code])
    }

    fn poll(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> io::Result<()> {
        let bytes = read_waiting(&mut self.0)?;
        let time_s = now_s();
        for byte in bytes {
            let sent = if byte.is_ascii_graphic() {
                char::from(byte).into()
            } else {
                format!("{byte:#04x}")
            };
            on_press(&sent, time_s);
        }
        Ok(())
    }

    fn is_alive(&self) -> bool {
        self.0.bytes_to_read().is_ok()
    }

    fn duplicate(&self) -> io::Result<Box<dyn Link>> {
        Ok(Box::new(Self(self.0.try_clone()?)))
    }
}

/// The bytes that have come. On Windows, a read that waits would hold up a trigger on the same port.
pub fn read_waiting(connection: &mut Connection) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; connection.bytes_to_read()? as usize];
    if !bytes.is_empty() {
        let count = connection.read(&mut bytes)?;
        bytes.truncate(count);
    }
    Ok(bytes)
}

pub fn open(rig: &PortRig) -> Result<Connection> {
    // Some boxes say nothing until DTR is set.
    serialport::new(&rig.port, rig.baud)
        .timeout(WRITE_TIMEOUT)
        .dtr_on_open(true)
        .open()
        .map_err(|error| cannot_open(&rig.port, &error))
}

pub fn cannot_open(port: &str, error: &serialport::Error) -> Error {
    let ports = list_ports();
    let cure = if error.kind() == ErrorKind::Io(io::ErrorKind::PermissionDenied) {
        DENIED_CURE.into()
    } else if ports.is_empty() {
        "plug the box in, and close any program that has it open; no port was seen".into()
    } else {
        format!(
            "close any program that has it open, or mend `port` in the rig file. Seen: {}",
            ports.join(", ")
        )
    };
    Error::input(format!("cannot open the serial port {port}: {error}"), cure)
}

pub fn list_ports() -> Vec<String> {
    // The library panics on a Linux that has no such folder, as in some containers.
    if cfg!(target_os = "linux") && !std::path::Path::new("/sys/class/tty").is_dir() {
        return Vec::new();
    }
    let describe = |port: serialport::SerialPortInfo| match port.port_type {
        SerialPortType::UsbPort(usb) => format!(
            "{} ({})",
            port.port_name,
            usb.product.as_deref().unwrap_or("USB")
        ),
        _ => port.port_name,
    };
    serialport::available_ports()
        .unwrap_or_default()
        .into_iter()
        .map(describe)
        .collect()
}
