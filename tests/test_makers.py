"""Streams laid out as the amplifier makers' programs lay them out. docs/amplifiers says how each layout is known."""

import threading
import time

import numpy as np
import pylsl
import pytest
from scipy import signal
from support import Session, finish, write_protocol
from xdf_files import (
    COUNTER,
    EEG,
    ONSETS_S,
    RATE,
    SECONDS,
    Reading,
    Stream,
    at_onsets,
    channel,
    described,
    electrodes,
    elements,
    in_microvolts,
    markers,
    only_changes,
    pulses,
    read,
    write_xdf,
)

CAP = ["Fz", "Cz", "Pz"]
CODES = [12, 12, 255]
LINE = pulses(CODES)
SENSOR = 900 * EEG["O2"]
# A Mk2 in speed mode 4, as a signed 24-bit number.
BIOSEMI_STATUS = (1 << 19) + (1 << 20) - (1 << 23)


def test_actichamp_gives_its_eeg_and_a_code_for_each_rise_of_its_markers(thetaloop):
    stream = described(
        *electrodes(CAP),
        (channel("Belt", "AUX"), SENSOR),
        (channel("Markers", "Markers", ""), only_changes(LINE)),
        (channel("SampleCounter", "SampleCounter", ""), COUNTER),
    )
    said = read(thetaloop, stream)
    assert said.eeg == in_microvolts(CAP)
    assert said.others == ["Belt", "Markers", "SampleCounter"]
    assert said.events == at_onsets(CODES)
    assert not said.warnings


def test_liveamp_keeps_bipolar_channels_and_movement_out_of_the_eeg_and_its_sync_pulse_out_of_the_events(thetaloop):
    stream = described(
        *electrodes(CAP),
        (channel("25", "bipolar"), SENSOR),
        *((channel(f"ACC_{axis}", "ACC", "milliGs"), SENSOR) for axis in "XYZ"),
        (channel("SampleCounter", "SampleCounter", ""), COUNTER),
        (channel("DeviceTrigger", "Trigger", "integer"), np.full_like(LINE, -1)),
        (channel("STETriggerIn", "Trigger", "integer"), only_changes(LINE)),
        (channel("STESync", "SyncPulse", "integer"), only_changes(COUNTER // RATE % 2)),
    )
    said = read(thetaloop, stream)
    assert said.eeg == in_microvolts(CAP)
    assert len(said.others) == 8
    assert said.events == at_onsets(CODES)
    assert not said.warnings


@pytest.mark.parametrize(
    ("sample_format", "factor", "line"),
    [("float32", 1, LINE), ("int16", 0.1, only_changes(LINE)), ("int16", 0.5, only_changes(LINE, idle=0))],
    ids=["microvolts", "raw", "raw-older"],
)
def test_brainamp_is_scaled_by_its_factor_and_its_trigger_channel_is_no_eeg(thetaloop, sample_format, factor, line):
    eeg = [(text, values.round()) for text, values in electrodes(CAP, 1 / factor, scaling_factor=f"{factor:f}")]
    said = read(thetaloop, described(*eeg, (channel("triggerStream", "EEG", "code"), line), format=sample_format))
    assert said.eeg == in_microvolts(CAP)
    assert said.others == ["triggerStream"]
    assert said.events == at_onsets(CODES)
    assert not said.warnings


def test_brainamps_sampled_text_markers_give_an_event_only_where_they_are_not_empty(thetaloop):
    texts = ["" if value == -1 else value for value in only_changes(LINE)]
    sampled = Stream([texts], name="sampled", kind="sampledMarkers", format="string")
    events = read(thetaloop, described(*electrodes(CAP)), sampled).events
    assert events[::2] == at_onsets(CODES)
    assert [label for _, label in events[1::2]] == ["0"] * 3


def test_the_rda_connectors_marker_index_is_no_code_and_an_accelerometer_that_it_calls_eeg_is_not(thetaloop):
    movement = ["x_dir", "y_dir", "z_dir"]
    index = only_changes(np.searchsorted(ONSETS_S, COUNTER / RATE, side="right"))
    stream = described(*electrodes(CAP + movement), (channel("MkIdx", "Marker", "Counts (decimal)"), index))
    texts = ["mk1=S  4", "mk2=R  1", "mk3=S  4"]
    said = read(thetaloop, stream, markers(texts))
    assert said.eeg == in_microvolts(CAP)
    assert said.others == [*movement, "MkIdx"]
    assert said.events == at_onsets(texts)
    assert not said.warnings


def biosemi(trigger):
    return described(
        (channel("Trig1", "Trigger"), trigger),
        *electrodes(["A1", "A2", "A3"]),
        (channel("EX1", "EXG"), SENSOR),
        (channel("AUX1", "AUX"), SENSOR),
        (channel("AIB1", "Analog"), SENSOR),
    )


@pytest.mark.parametrize("unused_bits", [0, 0xFF00])
def test_biosemis_codes_are_read_without_its_status_bits(thetaloop, unused_bits):
    loses_contact = (COUNTER // RATE == 7) << 20
    said = read(thetaloop, biosemi(BIOSEMI_STATUS - loses_contact + unused_bits + LINE))
    assert said.eeg == in_microvolts(["A1", "A2", "A3"])
    assert said.others == ["Trig1", "EX1", "AUX1", "AIB1"]
    assert said.events == at_onsets(CODES)


def test_biosemis_trigger_gives_a_warning_and_no_false_codes_once_its_resampler_has_filtered_it(thetaloop):
    ratio = 8
    filtered = signal.upfirdn(signal.firwin(16 * ratio, 1 / ratio), BIOSEMI_STATUS + LINE.repeat(ratio), down=ratio)
    said = read(thetaloop, biosemi(filtered[: len(LINE)]))
    assert said.events == []
    assert "Trig1" in said.warnings
    assert "no events" in said.warnings


def test_egis_counts_are_converted_channel_by_channel_beside_its_impedances(thetaloop):
    net = ["E1", "E2", "E3"]
    place = elements(X=1, Y=2, Z=3, unit="mm")
    stream = described(
        *electrodes(net, 1 / 0.044703, unit="counts", conversion="0.044703", location=place),
        (channel("PIB1", "AUX", "counts", conversion="-0.002"), SENSOR / -0.002),
        (channel("DIN", "DIN", "uint16"), LINE),
        format="int32",
    )
    ohms = [(channel(label, "Impedance", "kohms"), np.full(SECONDS, 40)) for label in net]
    said = read(thetaloop, described(*ohms, name="ohms", kind="Impedance", rate=1), stream)
    assert said.eeg == in_microvolts(net)
    assert said.others == ["PIB1", "DIN"]
    assert said.sds[3] == pytest.approx(SENSOR.std(), rel=1e-4)
    assert said.events == at_onsets(CODES)
    assert not said.warnings


def test_egis_stream_of_digital_inputs_gives_every_change_as_it_was_sent(thetaloop):
    inputs = (channel("DIN", "Trigger", "raw"), [4, 0, 0x10000])
    changes = described(inputs, name="amp_DIN", kind="Markers", format="int32", rate=0, times_s=ONSETS_S)
    assert read(thetaloop, described(*electrodes(CAP)), changes).events == at_onsets([4, 0, 0x10000])


def test_neuroelectrics_labels_are_found_outside_a_list_of_channels(thetaloop):
    listed = "".join(elements(channel=elements(name=label, unit="microvolts", type="EEG")) for label in CAP)
    said = read(
        thetaloop,
        Stream([np.ones(100 * SECONDS)] * 3, name="cap-Accelerometer", kind="Accelerometer", rate=100),
        Stream([np.ones(SECONDS)] * 3, name="cap-Quality", kind="Quality", rate=1),
        Stream(list(EEG.values())[:3], elements(manufacturer="NeuroElectrics") + listed, name="cap-EEG"),
        markers(CODES, name="cap-Markers", format="int32"),
    )
    assert said.eeg == in_microvolts(CAP)
    assert said.events == at_onsets(CODES)
    assert not said.warnings


def test_eegosports_volts_that_are_called_microvolts_draw_a_warning_that_names_the_cure(thetaloop):
    said = read(thetaloop, described(*electrodes(["Ch0", "Ch1"], 1e-6)), markers(CODES))
    assert "which no brain does" in said.warnings
    assert "`unit`" in said.warnings
    assert list(said.eeg) == ["Ch0", "Ch1"]
    assert said.events == at_onsets(CODES)


def test_lsl_eego_gives_microvolts_and_codes_and_a_sample_count_is_no_eeg(thetaloop):
    stream = described(
        *electrodes(CAP, unit="uV"),
        (channel("AUX1", "AUX", "uV"), SENSOR),
        (channel("TRIGGER", "Markers", "[]"), LINE),
        (channel("SAMPLECOUNT", "EEG", "uV"), COUNTER),
        format="double64",
    )
    said = read(thetaloop, stream)
    assert said.eeg == in_microvolts(CAP)
    assert said.events == at_onsets(CODES)
    assert not said.warnings


GTEC_EXTRAS = {
    "usbamp": [
        (channel("Counter", "Counter", "mod(samples,1000000)"), COUNTER),
        (channel("Digital IOs", "DigitalIOs", "unknown"), LINE),
    ],
    "hiamp": [(channel("Trigger", "digital", "16-bit mask"), LINE)],
    "nautilus": [
        *((channel(f"ACC {axis}", "Accelerometer", "g"), SENSOR) for axis in "XYZ"),
        (channel("Counter", "Counter", "samples"), COUNTER),
        (channel("Link Quality", "LinkQuality", "unknown"), 100 - COUNTER // RATE),
        (channel("Battery Level", "BatteryLevel", "unknown"), 80 - COUNTER // RATE),
        (channel("Digital IOs", "DigitalIOs", "unknown"), LINE),
        (channel("Validation Indicator", "ValidationIndicator", "unknown"), (COUNTER != 99) * 1),
    ],
}


@pytest.mark.parametrize("model", GTEC_EXTRAS)
def test_gtecs_extra_channels_are_no_eeg_and_only_the_digital_one_gives_events(thetaloop, model):
    said = read(thetaloop, described(*electrodes(CAP, unit="uV", impedance="0.000000"), *GTEC_EXTRAS[model]))
    assert said.eeg == in_microvolts(CAP)
    assert len(said.others) == len(GTEC_EXTRAS[model])
    assert said.events == at_onsets(CODES)
    assert not said.warnings


def test_the_eeg_is_found_among_a_unicorns_six_undescribed_streams(thetaloop):
    widths = {"ACC": 3, "GYR": 3, "CNT": 1, "BAT": 1, "VALID": 1}
    others = [Stream([COUNTER] * width, name=f"UN_{kind}", kind=kind) for kind, width in widths.items()]
    said = read(thetaloop, *others, Stream([values for _, values in electrodes(range(8))], name="UN_EEG"))
    assert said.eeg == in_microvolts([f"Ch{number}" for number in range(1, 9)])
    assert said.events == []
    assert "has no unit for Ch1" in said.warnings


def test_the_openbci_guis_undescribed_stream_is_eeg_with_a_warning_and_its_sampled_markers_are_codes(thetaloop):
    spikes = Stream([only_changes(LINE, idle=0)], name="marks", kind="Markers")
    said = read(thetaloop, Stream(list(EEG.values())[:2]), spikes)
    assert said.eeg == in_microvolts(["Ch1", "Ch2"])
    assert "has no unit for Ch1, Ch2" in said.warnings
    assert said.events == at_onsets(CODES)


def test_openbci_lsls_older_names_answer_to_the_modern_ones(thetaloop, tmp_path):
    movement = Stream([SENSOR] * 3, name="OpenBCI_AUX", kind="AUX")
    path = write_xdf(tmp_path, movement, described(*electrodes(["T5", "T6", "O1"])))
    tracks = [thetaloop("track", path, "--channels", label, "--calibrate-s", 10).stdout for label in ("T5", "P7", "P8")]
    assert tracks[0] == tracks[1] != tracks[2]


def test_a_muses_aux_input_and_bluemuses_second_stamp_are_no_eeg(thetaloop):
    band = ["TP9", "AF7", "AF8", "TP10"]
    stamps = ["Secondary Timestamp (Base)", "Secondary Timestamp (Remainder)"]
    extras = [(channel(label, "timestamp", "seconds"), COUNTER / RATE) for label in stamps]
    said = read(thetaloop, described(*electrodes([*band, "Right AUX"]), *extras))
    assert said.eeg == in_microvolts(band)
    assert said.others == ["Right AUX", *stamps]
    assert not said.warnings


def test_only_emotivs_electrodes_are_eeg_though_it_calls_every_channel_so(thetaloop):
    headset = ["AF3", "T7", "Pz"]
    stream = described(
        (channel("Timestamp", unit="seconds"), 1.7e9 + COUNTER / RATE),
        (channel("Counter", unit=""), COUNTER % 128),
        (channel("Interpolate", unit=""), (COUNTER == 99) * 1),
        *((text, values + 4200) for text, values in electrodes(headset)),
        (channel("HardwareMarker", unit=""), 0 * LINE),
        (channel("Markers", unit=""), only_changes(LINE, idle=0)),
        format="double64",
    )
    quality = Stream([np.ones(2 * SECONDS)] * 7, name="quality", kind="EEG-Quality", rate=2)
    said = read(thetaloop, quality, stream)
    assert said.eeg == in_microvolts(headset)
    assert len(said.others) == 5
    assert said.events == at_onsets(CODES)
    assert not said.warnings


@pytest.fixture
def publish():
    """Plays columns of values over LSL until the test ends. Each of `channels` has the fields of one description."""
    has_ended = threading.Event()
    threads = []

    def play(outlet, rows):
        start_s = pylsl.local_clock()
        sent = 0
        while not has_ended.is_set():
            while sent < (pylsl.local_clock() - start_s) * RATE:
                outlet.push_sample(rows[sent % len(rows)], start_s + sent / RATE)
                sent += 1
            time.sleep(0.01)

    def start(columns, sample_format, channels, is_listed):
        info = pylsl.StreamInfo("maker", "EEG", len(columns), RATE, sample_format, "maker")
        parent = info.desc().append_child("channels") if is_listed else info.desc()
        for fields in channels:
            element = parent.append_child("channel")
            for name, text in fields.items():
                element.append_child_value(name, text)
        rows = np.transpose(columns).astype(sample_format).tolist()
        threads.append(threading.Thread(target=play, args=(pylsl.StreamOutlet(info), rows)))
        threads[-1].start()

    yield start
    has_ended.set()
    for thread in threads:
        thread.join()


UNICORN_LABELS = [*CAP, "AccX", "GyrX", "Battery", "Counter", "Validation"]
DIGITAL_INPUT = {"label": "DIN", "type": "DIN", "unit": "uint16"}
# What each source says of its channels, what the rig adds, and the µV that one step of the EEG then stands for.
LIVE = {
    "conversion": (
        [*({"label": label, "type": "EEG", "unit": "counts", "conversion": "0.002"} for label in CAP), DIGITAL_INPUT],
        {},
        0.002,
    ),
    "names": ([{"name": label, "unit": "nanovolts", "type": "EEG"} for label in CAP], {}, 0.001),
    "scale_uv": ([], {"labels": UNICORN_LABELS, "scale_uv": 0.02}, 0.02),
}


@pytest.mark.live
@pytest.mark.lsl
@pytest.mark.parametrize("case", LIVE)
def test_a_live_stream_is_labelled_and_scaled_by_its_description_or_the_rig(thetaloop, publish, tmp_path, case):
    channels, stream_keys, step_uv = LIVE[case]
    extras = len(channels or UNICORN_LABELS) - len(CAP)
    columns = [values for _, values in electrodes(CAP, 1 / step_uv)] + [LINE] * extras
    publish(columns, "int32", channels, is_listed=case != "names")
    protocol = write_protocol(tmp_path, ["{ duration_s = 0.3 }"], head="needs_eeg = true")
    _, errors = finish(thetaloop.start_run(protocol, "--yes", rig=thetaloop.rig(stream=stream_keys)))
    assert "no brain" not in errors
    assert "source's own numbers" not in errors

    session = Session(tmp_path / "out")
    stored = session.manifest["stream"]["channels"]
    assert [(it["label"], it["kind"], it["scale"]) for it in stored[:3]] == [(it, "eeg", step_uv) for it in CAP]
    assert [it["kind"] for it in stored[3:]] == ["other"] * extras
    # The recording keeps the counts, so its description must carry the scale to whoever reads it next.
    counts = session.stream("EEG")["time_series"][:, :3]
    assert Reading(thetaloop, "out").eeg == pytest.approx(dict(zip(CAP, step_uv * counts.std(axis=0), strict=True)))
