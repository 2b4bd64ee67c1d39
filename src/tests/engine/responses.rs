//! Which step a key counts for, and the feedback and pace that follow from the answers.

use super::*;

const ASK: &str = "{ duration_s = 1, respond = { keys = ['f', 'j'], correct = 'f' } }";

#[test]
fn a_key_near_the_deadline_counts_in_the_feedback_just_when_it_counts_in_the_log() {
    let steps = format!(
        "{ASK}]\n[[parts]]\nname = 'after'\nsteps = [{{ feedback = 'p', \
         show = {{ text = '{{score}}' }}, duration_s = 1 }}"
    );
    let mut scores = Vec::new();
    // The third and last question is lit until 3.03 s.
    for pressed_ms in (2950..3080).step_by(10) {
        for transit_ms in [0, 20, 45] {
            let mut bench = Bench::new("", 3, &steps);
            let time_s = f64::from(pressed_ms) / 1000.0 + 0.0005;
            bench.run_until(time_s + f64::from(transit_ms) / 1000.0);
            bench.engine.handle_key(KeyPress {
                key: Key::Character('f'),
                time_s,
            });
            let shown = bench.finish();
            let expected = if shown[2].response.is_some() { 33 } else { 0 };
            assert_eq!(
                shown[3].score,
                Some(expected),
                "pressed at {pressed_ms} ms, {transit_ms} ms on its way"
            );
            scores.push(expected);
        }
    }
    assert!(scores.contains(&0) && scores.contains(&33));
}

#[test]
fn a_key_that_the_step_does_not_list_is_reported_and_a_flood_of_them_does_not_allocate() {
    let mut bench = Bench::new("", 1, ASK);
    bench.run_until(0.5);
    for _ in 0..1000 {
        bench.press('x', 0.5);
    }
    assert!(bench.finish()[0].response.is_none() && bench.allocations == 0);
    let reported = bench.count_outputs(|output| match output {
        Output::WrongKey { step, press } => step.index() == 0 && press.key == Key::Character('x'),
        _ => false,
    });
    assert!(reported > 0);
}

#[test]
fn the_arrows_move_a_sliders_marker_from_the_middle_and_enter_confirms_it() {
    let mut bench = Bench::new(
        "",
        1,
        "{ duration_s = 3, respond = { by = 'slider', range = [0, 10], step = 1 } }",
    );
    // Enter gives no answer until there is a marker.
    let names = ["enter", "left", "right", "right", "right", "left", "enter"];
    for (number, name) in (1..).zip(names) {
        let time_s = 0.2 * f64::from(number);
        bench.run_until(time_s);
        bench.engine.handle_key(KeyPress {
            key: Key::Named(name),
            time_s,
        });
    }
    let response = bench.finish()[0].response.unwrap();
    assert_eq!(response.value, thetaloop_engine::Value::Number(7.0));
    assert_near(response.start_s.unwrap(), 0.4);
    assert_near(response.time_s, 1.4);
}

#[test]
fn a_key_counts_once_and_only_while_its_step_is_lit() {
    let mut bench = Bench::new(
        "",
        2,
        "{ duration_s = 1 }, { respond = { keys = ['f', 'j'] }, duration_s = 2, play = 'tone' }",
    );
    // The second step is drawn at 1.0 s, and its light comes at 1.03 s.
    for (key, time_s) in [('f', 1.025), ('x', 1.2), ('j', 1.53), ('f', 1.535)] {
        bench.press(key, time_s);
    }
    let shown = bench.finish();
    let response = shown[1].response.unwrap();
    assert_eq!(response.choice(), Some(1));
    assert_near(response.time_s - shown[1].onset.time_s, 0.5);
    assert!(shown[2].onset.time_s < 1.53 + 0.03 + FRAME_S);
    assert!(
        bench
            .outputs
            .iter()
            .any(|(_, output)| matches!(output, Output::FadeOut { step } if step.index() == 1))
    );
    assert!(shown[3].response.is_none());
    assert_near(shown[3].duration_s, 2.0);
}

#[test]
fn feedback_and_pace_follow_the_answers() {
    let steps = "{ duration_s = 3, respond = { keys = ['f', 'j'], correct = 'f', \
                 ends_step = false } }]
        [[parts]]
        name = 'after'
        steps = [{ duration_s = 0.5 }, { feedback = 'p', show = { text = '{score}' }, \
        duration_s = 0.3, pace = { from = 'p', choose_s = [1.6, 2, 2.7] } }";
    for (keys, slowest_s, score, duration_s) in [
        ("fffj", 1.0, 75, 1.9),
        ("ffjj", 1.8, 50, 2.3),
        ("fffx", 1.0, 75, 3.0),
    ] {
        let mut bench = Bench::new("", 4, steps);
        for (trial, key) in (0..).zip(keys.chars()) {
            let after_s = if trial == 2 { slowest_s } else { 0.5 };
            bench.press(key, 3.0 * f64::from(trial) + after_s);
        }
        let last = bench.finish()[5];
        assert_eq!((last.score, bench.allocations), (Some(score), 0));
        assert_near(last.duration_s, duration_s);
    }
}
