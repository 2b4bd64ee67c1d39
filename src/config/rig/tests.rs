use thetaloop_engine::plan::Key;

use super::edit::with_settings;
use super::*;
use crate::testing::{rig, try_rig};

fn delay(section: &'static str, value: f64, remark: &str) -> Setting {
    Setting {
        section,
        key: "delay_ms",
        value: Some(value),
        remark: remark.into(),
    }
}

#[test]
fn delays_are_written_in_and_every_comment_stays() {
    let before = "# Booth 2\nformat = 1\n\n[display]  # the BenQ\n# from 2019\n\
                  delay_ms = 9   # ask Maintenance\n\
                  width_cm = 53\n\n[audio]\nbuffer_frames = 256\n";
    let after = with_settings(
        before,
        &[delay("display", 14.236, ""), delay("audio", 3.0, ": a sum")],
    )
    .unwrap();
    assert_eq!(
        after,
        before.replace("= 9 ", "= 14.24 ") + "delay_ms = 3.0 # measured by thetaloop: a sum\n"
    );
    let again = with_settings(&after, &[delay("audio", 2.0, "")]).unwrap();
    assert!(again.ends_with("buffer_frames = 256\ndelay_ms = 2.0 # measured by thetaloop\n"));
}

#[test]
fn any_way_of_writing_a_section_can_be_edited() {
    for body in [
        "",
        "display = { width_cm = 40 }\n",
        "display.width_cm = 40\n",
        "[display]\r\ndelay_ms = 1\r\n[audio]",
    ] {
        let after =
            with_settings(&format!("format = 1\n{body}"), &[delay("display", 7.5, "")]).unwrap();
        let read = Rig::read(&Document::parse("rig", &after).unwrap()).unwrap();
        assert_eq!(read.display.delay_ms, Some(7.5), "{after}");
        assert_eq!(after.contains('\r'), body.contains('\r'));
    }
}

#[test]
fn the_lower_ceiling_holds() {
    let ceiling = |more: &str| {
        rig(&format!("[audio]\ntone_db_spl = 74\n{more}"))
            .audio
            .ceiling_dbfs
    };
    assert_eq!(ceiling("ceiling_db_spl = 80"), -24.0);
    assert_eq!(ceiling("ceiling_db_spl = 80\ntone_dbfs = -20"), -14.0);
    assert_eq!(ceiling("ceiling_db_spl = 110"), -6.0);
}

#[test]
fn a_sparse_table_of_a_power_law_with_a_black_level_is_inverted() {
    let rows = [0.0_f64, 32.0, 64.0, 128.0, 192.0, 255.0]
        .map(|level| [level, 0.4 + 120.0 * (level / 255.0).powf(2.4)]);
    let curve = rig(&format!("display.luminance = {rows:?}"))
        .display
        .curve
        .unwrap();
    for luminance in (0..=50).map(|step| f64::from(step) / 50.0) {
        assert!(
            (curve.level(luminance).powf(2.4) - luminance).abs() < 0.003,
            "{luminance}"
        );
    }
}

#[test]
fn each_trigger_box_has_its_baud_and_its_time_to_start() {
    for (name, baud, wake_s) in [
        ("brain-products", 115_200, 0.1),
        ("brain-products-plus", 2_000_000, 0.1),
        ("biosemi", 115_200, 0.1),
        ("neurospec", 9600, 2.0),
        ("arduino", 115_200, 2.0),
        ("cedrus", 115_200, 0.0),
    ] {
        let body = format!("triggers = {{ port = 'COM3', box = '{name}' }}");
        let triggers = rig(&body).triggers.unwrap();
        assert_eq!(triggers.line.baud, baud, "{name}");
        assert_eq!(triggers.wake_s, wake_s, "{name}");
    }
}

#[test]
fn buttons_stand_for_their_keys_or_themselves() {
    let responses =
        rig("responses.keys = { 1 = 'f', 0x02 = 'space', Left_Button = 'j' }").responses;
    let keys = ["1", "0x02", "left_button", "7", "released"].map(|sent| responses.key_for(sent));
    assert_eq!(
        keys,
        [
            Key::parse("f"),
            Key::parse("space"),
            Key::parse("j"),
            Key::parse("7"),
            None
        ]
    );
}

#[test]
fn mistakes_are_named() {
    for (body, cause) in [
        ("audio.ceiling_db_spl = 80", "sound meter's reading"),
        (
            "display = { gamma = 2.2, luminance = [[0, 1], [9, 2], [255, 9]] }",
            "cannot go with",
        ),
        (
            "display.luminance = [[0, 1], [9, 1], [255, 9]]",
            "must both rise",
        ),
        (
            "display.luminance = [[0, 1], [9, 2], [250, 9]]",
            "to level 255",
        ),
        (
            "stream.filters = [{ highpass_hz = 0.1, lowpass_hz = 100 }]",
            "just one of",
        ),
        (
            "stream.filters = [{ highpass_hz = 0.1 }]",
            "`order` is missing",
        ),
        ("triggers.box = 'biosemi'", "`port` is missing"),
        (
            "triggers = { port = 'COM3', box = 'bio-semi' }",
            "cannot be \"bio-semi\"",
        ),
        (
            "triggers.port = 'COM3'\nresponses = { port = 'COM3', baud = 9600 }",
            "the same port",
        ),
        ("responses.keys = { 1 = 'escape' }", "no key"),
    ] {
        let error = try_rig(body).unwrap_err();
        assert!(error.cause.contains(cause), "{error}");
    }
}
