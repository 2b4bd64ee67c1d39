//! Reads a lab's own file of electrode positions.
//!
//! Each line has a label, and then x, y and z in any unit, or two angles as BioSemi and EasyCap give
//! them. That covers `.sfp` files, and the `electrodes.tsv` of BIDS.

use std::path::Path;

use nalgebra::{DMatrix, DVector, Vector3};
use thetaloop_signal::error::{Error, Result};
use thetaloop_signal::montage::{ScalpPosition, canonical};

use super::cap::Electrode;
use crate::text::{decimal, decode, read_small_file};

const CURE: &str = "give each electrode a line with its label, and then x, y and z, or theta and \
                    phi in degrees. MNE's `montage.get_positions()` gives them for other formats";
/// The landmarks that show where the nose is, in order of preference, each with whether it is in
/// front.
const LANDMARKS: [(&str, bool); 8] = [
    ("nasion", true),
    ("fidnz", true),
    ("nas", true),
    ("nz", true),
    ("fpz", true),
    ("oz", false),
    ("fz", true),
    ("pz", false),
];
/// Points on the head that are no electrodes.
const FIDUCIALS: [&str; 8] = [
    "nasion", "fidnz", "nas", "nz", "fidt9", "fidt10", "lpa", "rpa",
];

struct Point {
    label: String,
    at: Vector3<f64>,
}

pub(super) fn read(path: &Path) -> Result<Vec<Electrode>> {
    let name = path.display().to_string();
    let text = decode(&read_small_file(path)?, &name)?;
    parse(&text)
        .map_err(|reason| Error::input(format!("{name} gives no positions: {reason}"), CURE))
}

fn cells(line: &str) -> Vec<&str> {
    let cells: Vec<&str> = match ['\t', ';', ',']
        .into_iter()
        .find(|&mark| line.contains(mark))
    {
        Some(mark) => line.split(mark).collect(),
        None => line.split_whitespace().collect(),
    };
    let cells = cells.into_iter().map(|cell| cell.trim().trim_matches('"'));
    cells.filter(|cell| !cell.is_empty()).collect()
}

fn parse(text: &str) -> std::result::Result<Vec<Electrode>, String> {
    let mut points: Vec<Point> = Vec::new();
    let mut is_spherical = false;
    for (number, line) in (1..).zip(text.lines()) {
        let cells = cells(line);
        let Some((label, rest)) = cells.split_first() else {
            continue;
        };
        let numbers: Vec<f64> = rest.iter().map_while(|cell| decimal(cell)).collect();
        let is_header = points.is_empty() && numbers.is_empty();
        if is_header || label.starts_with(['#', '%']) || rest.first() == Some(&"n/a") {
            continue;
        }
        let at = match numbers[..] {
            [x, y, z, ..] if !is_spherical => Vector3::new(x, y, z),
            [theta, phi] if is_spherical || points.is_empty() => {
                is_spherical = true;
                let (theta, phi) = (theta.to_radians(), phi.to_radians());
                Vector3::new(
                    theta.sin() * phi.cos(),
                    theta.sin() * phi.sin(),
                    theta.cos(),
                )
            }
            _ => {
                return Err(format!(
                    "line {number} is not like the others, or has too few numbers"
                ));
            }
        };
        if points
            .iter()
            .any(|point| canonical(&point.label) == canonical(label))
        {
            return Err(format!("line {number} has {label} a second time"));
        }
        points.push(Point {
            label: (*label).into(),
            at,
        });
    }
    let is_electrode = |point: &&Point| !FIDUCIALS.contains(&canonical(&point.label).as_str());
    let on_cap: Vec<&Point> = points.iter().filter(is_electrode).collect();
    let centre = if is_spherical && !on_cap.is_empty() {
        Vector3::zeros()
    } else {
        sphere_centre(&on_cap)
            .ok_or("it needs at least five electrodes that do not lie in a plane")?
    };
    let nose_deg = nose_deg(&points, centre);
    let electrode = |point: &&Point| {
        let outward = point.at - centre;
        let from_vertex_deg = outward.xy().norm().atan2(outward.z).to_degrees();
        Electrode {
            label: point.label.clone(),
            name: None,
            position: ScalpPosition::from_angles(from_vertex_deg, azimuth_deg(outward) - nose_deg),
        }
    };
    Ok(on_cap.iter().map(electrode).collect())
}

/// Clockwise from the y axis, seen from above.
fn azimuth_deg(outward: Vector3<f64>) -> f64 {
    outward.x.atan2(outward.y).to_degrees()
}

/// Some programs put the nose along x. With no landmark, it is taken to be along y.
fn nose_deg(points: &[Point], centre: Vector3<f64>) -> f64 {
    for (label, is_in_front) in LANDMARKS {
        if let Some(point) = points.iter().find(|point| canonical(&point.label) == label) {
            let behind_deg = if is_in_front { 0.0 } else { 180.0 };
            return azimuth_deg(point.at - centre) - behind_deg;
        }
    }
    0.0
}

/// The least-squares solution of `2 p · c + k = |p|²`, which is a sphere about `c`.
fn sphere_centre(points: &[&Point]) -> Option<Vector3<f64>> {
    if points.len() < 5 {
        return None;
    }
    let mean = points.iter().map(|point| point.at).sum::<Vector3<f64>>() / points.len() as f64;
    let size = points
        .iter()
        .map(|point| (point.at - mean).norm())
        .fold(0.0, f64::max);
    let scaled = |row: usize| (points[row].at - mean) / size;
    let design = DMatrix::from_fn(points.len(), 4, |row, column| match column {
        3 => 1.0,
        axis => 2.0 * scaled(row)[axis],
    });
    let squares = DVector::from_fn(points.len(), |row, _| scaled(row).norm_squared());
    let solution = (design.transpose() * &design)
        .cholesky()?
        .solve(&design.tr_mul(&squares));
    let centre = Vector3::new(solution[0], solution[1], solution[2]);
    (centre.norm() < 10.0).then(|| mean + size * centre)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_unit_origin_separator_and_nose_give_the_same_places() {
        let files = [
            "Cz 0 0 1\nT7 -1 0 0\nT8 1 0 0\nA 0 1 0\nB 0 -1 0",
            "name\tx\ty\tz\ttype\r\nCz\t0\t0\t130\tcup\r\nT7\t0\t90\t40\r\nT8\t0\t-90\t40\r\n\
             A\t90\t0\t40\r\nB\t-90\t0\t40\r\nEOG\tn/a\tn/a\tn/a\r\nNAS\t95\t0\t0",
            "Site;Theta;Phi\nCz;0;0\nT7;-90,0;0\nT8;90;0\nA;90;90\nB;90;-90",
        ];
        for file in files {
            let electrodes = parse(file).unwrap();
            assert_eq!(electrodes.len(), 5);
            for (electrode, place) in electrodes.iter().zip(["Cz", "T7", "T8", "Fpz", "Oz"]) {
                let distance = ScalpPosition::of_label(place)
                    .unwrap()
                    .distance_to(electrode.position);
                assert!(distance < 0.1, "{place} in {file}");
            }
        }
    }

    #[test]
    fn a_file_that_is_not_one_of_positions_is_refused() {
        let flat = "a 0 0 0\nb 1 0 0\nc 0 1 0\nd 1 1 0\ne 2 1 0";
        for file in ["", "just words", "Cz 0 0 1\nFz 0 1", "Cz 0 0\ncz 9 9", flat] {
            assert!(parse(file).is_err(), "{file}");
        }
    }
}
