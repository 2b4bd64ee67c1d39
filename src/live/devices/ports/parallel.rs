//! A parallel port. Codes go out on its eight data pins, and buttons come in on its five status
//! pins. Linux reaches it through ppdev, and Windows through InpOut. No real one has been tried.

use std::io;
use std::sync::Arc;

use thetaloop_signal::error::Result;

use super::Link;
use crate::live::devices::now_s;
use system::Registers;

/// Each status pin's number on the connector, and its bit in the status register.
const STATUS_PINS: [(&str, u8); 5] = [
    ("pin10", 1 << 6),
    ("pin11", 1 << 7),
    ("pin12", 1 << 5),
    ("pin13", 1 << 4),
    ("pin15", 1 << 3),
];
/// A contact bounces for up to this long.
const BOUNCE_S: f64 = 0.02;

#[derive(Clone)]
pub struct ParallelLink {
    registers: Arc<Registers>,
    /// The status when the port was opened. A button may pull its pin either way from that.
    resting: u8,
    /// The pins that were away from their rest at the last look.
    pressed: u8,
    /// When each of the status pins last changed.
    changed_s: [f64; STATUS_PINS.len()],
}

impl ParallelLink {
    pub fn open(port: &str) -> Result<Self> {
        let registers = Registers::open(port)?;
        Ok(Self {
            resting: registers.read_status().unwrap_or(0),
            registers: Arc::new(registers),
            pressed: 0,
            changed_s: [f64::NEG_INFINITY; STATUS_PINS.len()],
        })
    }
}

impl Link for ParallelLink {
    fn send(&mut self, code: u8) -> io::Result<()> {
        self.registers.write_data(code)
    }

    fn poll(&mut self, on_press: &mut dyn FnMut(&str, f64)) -> io::Result<()> {
        let pressed = self.registers.read_status()? ^ self.resting;
        let changed = pressed ^ std::mem::replace(&mut self.pressed, pressed);
        let time_s = now_s();
        for ((pin, bit), changed_s) in STATUS_PINS.into_iter().zip(&mut self.changed_s) {
            if changed & bit == 0 {
                continue;
            }
            if pressed & bit != 0 && time_s - *changed_s > BOUNCE_S {
                on_press(pin, time_s);
            }
            *changed_s = time_s;
        }
        Ok(())
    }

    fn is_alive(&self) -> bool {
        self.registers.read_status().is_ok()
    }

    fn duplicate(&self) -> io::Result<Box<dyn Link>> {
        Ok(Box::new(self.clone()))
    }
}

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;

    use thetaloop_signal::error::{Error, Result};

    // From linux/ppdev.h.
    const PP: u32 = b'p' as u32;
    const PPCLAIM: libc::Ioctl = libc::_IO(PP, 0x8b);
    const PPDATADIR: libc::Ioctl = libc::_IOW::<libc::c_int>(PP, 0x90);
    const PPWDATA: libc::Ioctl = libc::_IOW::<u8>(PP, 0x86);
    const PPRSTATUS: libc::Ioctl = libc::_IOR::<u8>(PP, 0x81);

    /// A claimed port. Closing the file releases it.
    pub struct Registers(File);

    impl Registers {
        pub fn open(port: &str) -> Result<Self> {
            let claim = || {
                let registers = Self(File::options().read(true).write(true).open(port)?);
                registers.control(PPCLAIM, &mut 0)?;
                let mut outward: libc::c_int = 0;
                registers.control(PPDATADIR, &mut outward)?;
                Ok(registers)
            };
            claim().map_err(|error: io::Error| {
                let cure = match error.kind() {
                    io::ErrorKind::PermissionDenied => "join the group `lp`, and log in again",
                    _ => {
                        "name a device such as /dev/parport0. If there is none, run `sudo \
                          modprobe ppdev`. A USB printer cable gives none"
                    }
                };
                Error::input(
                    format!("cannot open the parallel port {port}: {error}"),
                    cure,
                )
            })
        }

        fn control<T>(&self, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
            // SAFETY: the file is open, and each request is given the type that ppdev.h has for it.
            let code =
                unsafe { libc::ioctl(self.0.as_raw_fd(), request, std::ptr::from_mut(argument)) };
            if code < 0 {
                return Err(io::Error::last_os_error());
            }
            Ok(())
        }

        pub fn write_data(&self, mut byte: u8) -> io::Result<()> {
            self.control(PPWDATA, &mut byte)
        }

        pub fn read_status(&self) -> io::Result<u8> {
            let mut status = 0;
            self.control(PPRSTATUS, &mut status)?;
            Ok(status)
        }
    }
}

#[cfg(windows)]
mod system {
    use std::io;

    use libloading::Library;
    use thetaloop_signal::error::{Error, Result};

    const LIBRARY: &str = "inpoutx64.dll";
    const INSTALL: &str = "get InpOut from highrez.co.uk, run its InstallDriver.exe once as an \
                           administrator, and put inpoutx64.dll in the folder that you run from";

    // From inpout32.h.
    type Out = unsafe extern "system" fn(i16, i16);
    type In = unsafe extern "system" fn(i16) -> i16;
    type IsOpen = unsafe extern "system" fn() -> i32;

    /// The data register is at the port's address, and the status register after it.
    pub struct Registers {
        address: u16,
        out: Out,
        input: In,
        /// The functions live as long as this does.
        _library: Library,
    }

    impl Registers {
        pub fn open(port: &str) -> Result<Self> {
            let digits = port.strip_prefix("0x").or(port.strip_prefix("0X"));
            let address = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
            // The lowest addresses are the computer's own timers and controllers.
            let Some(address @ 0x200..0xfffe) = address else {
                return Err(Error::input(
                    format!("{port} is not the address of a parallel port"),
                    "give the start of its I/O range in Device Manager, such as \"0x378\" or \"0xD050\"",
                ));
            };
            let refuse = |reason: String| {
                Error::input(
                    format!("cannot open the parallel port {port}: {reason}"),
                    INSTALL,
                )
            };
            match Self::load(address) {
                Ok(Some(registers)) => Ok(registers),
                Ok(None) => Err(refuse("InpOut's driver is not installed".into())),
                Err(error) => Err(refuse(format!("{LIBRARY} does not load ({error})"))),
            }
        }

        /// `None` if the library has no driver.
        fn load(address: u16) -> std::result::Result<Option<Self>, libloading::Error> {
            // Python leaves the current folder out of the search for libraries.
            let local = std::path::absolute(LIBRARY).unwrap_or_default();
            // SAFETY: loading InpOut only opens its driver, and the types are those of its header.
            unsafe {
                let library = Library::new(local).or_else(|_| Library::new(LIBRARY))?;
                if library.get::<IsOpen>(b"IsInpOutDriverOpen")?() == 0 {
                    return Ok(None);
                }
                Ok(Some(Self {
                    address,
                    out: *library.get(b"Out32")?,
                    input: *library.get(b"Inp32")?,
                    _library: library,
                }))
            }
        }

        pub fn write_data(&self, byte: u8) -> io::Result<()> {
            // SAFETY: the library is loaded, and its driver is open.
            unsafe { (self.out)(self.address.cast_signed(), byte.into()) };
            Ok(())
        }

        pub fn read_status(&self) -> io::Result<u8> {
            // SAFETY: the library is loaded, and its driver is open.
            Ok(unsafe { (self.input)((self.address + 1).cast_signed()) } as u8)
        }
    }
}

#[cfg(not(any(target_os = "linux", windows)))]
mod system {
    use std::io;

    use thetaloop_signal::error::{Error, Result};

    pub enum Registers {}

    impl Registers {
        pub fn open(_: &str) -> Result<Self> {
            Err(Error::input(
                "this system has no parallel ports",
                "use a USB trigger box",
            ))
        }

        pub fn write_data(&self, _: u8) -> io::Result<()> {
            match *self {}
        }

        pub fn read_status(&self) -> io::Result<u8> {
            match *self {}
        }
    }
}
