//! What is made from stored sessions: reports, analyses and BIDS datasets.
//!
//! Nothing here runs in real time. Each folder stands alone, but for `html` and `phases`, which
//! they share.

pub mod analyses;
pub mod bids;
mod html;
mod phases;
pub mod report;
