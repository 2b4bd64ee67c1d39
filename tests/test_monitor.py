"""`thetaloop monitor`, in a real browser, on a BioSemi cap with three poor electrodes."""

import signal
import threading
import time

import numpy as np
import pylsl
import pytest
from playwright.sync_api import expect
from support import finish, read_until

pytestmark = pytest.mark.live

RATE_HZ = 512
LABELS = [f"{bank}{number}" for bank in "AB" for number in range(1, 33)] + ["<b>EOG"]


class Cap:
    """It has no reference, so every channel has an offset, and the same strong hum."""

    def __init__(self):
        info = pylsl.StreamInfo("cap", "EEG", len(LABELS), RATE_HZ, "float32", "")
        info.set_channel_labels(LABELS)
        info.set_channel_types(["EEG"] * 64 + ["EOG"])
        info.set_channel_units("microvolts")
        self.outlet = pylsl.StreamOutlet(info)
        self.is_gelled = False
        self.is_on = True
        self.thread = threading.Thread(target=self.send, daemon=True)
        self.thread.start()

    def send(self):
        rng = np.random.default_rng(0)
        start_s = time.monotonic()
        sent = 0
        while self.is_on:
            time.sleep(0.05)
            times_s = np.arange(sent, int((time.monotonic() - start_s) * RATE_HZ)) / RATE_HZ
            sent += len(times_s)
            hum = np.sin(2 * np.pi * 50 * times_s)
            chunk = 12 * rng.standard_normal((len(times_s), len(LABELS))) + 200 * hum[:, None]
            chunk[:, LABELS.index("A29")] += 25 * np.sin(2 * np.pi * 10 * times_s)
            if not self.is_gelled:
                chunk[:, LABELS.index("A13")] += 90 * hum
                chunk[:, LABELS.index("B6")] += 500 * np.sin(2 * np.pi * 3 * times_s)
                chunk[:, LABELS.index("B20")] = 0
            self.outlet.push_chunk((chunk + 300 * np.arange(len(LABELS))).astype(np.float32))

    def switch_off(self):
        self.is_on = False
        self.thread.join()


def test_poor_electrodes_are_shown_where_they_are_until_they_are_gelled(thetaloop, page, tmp_path):
    cap = Cap()
    monitor = thetaloop.start("monitor", "--rig", thetaloop.rig(stream={"layout": "biosemi-64", "name": "cap"}))
    address = read_until(monitor, "Monitor: ").split()[1]
    assert page.request.get(address.split("?")[0]).status == 403
    page.goto(address)

    expect(page.locator("#stage")).to_have_text("61 of 64 channels are good")
    expect(page.locator("#advice")).to_have_text("C3 (A13) mains hum, Fz (B6) large, T8 (B20) flat")
    places = {
        name: page.locator("#head").get_by_text(name, exact=True).bounding_box() for name in ("C3", "Fz", "T8", "Cz")
    }
    assert places["C3"]["x"] < places["Cz"]["x"] < places["T8"]["x"]
    assert places["Fz"]["y"] < places["Cz"]["y"] - 30
    expect(page.locator("#channels button")).to_have_text("<b>EOG")

    page.get_by_role("button", name="Oz (A29): good").click()
    expect(page.locator("#spectrum-title")).to_contain_text("Oz (A29): good")
    spectra = page.evaluate("shown.spectra")
    assert max(spectra["selected"], key=lambda point: point[1])[0] == pytest.approx(10, abs=0.3)
    page.screenshot(path=tmp_path / "monitor.png")
    page.get_by_role("button", name="Next channels").click()
    expect(page.locator("#spectrum-title")).to_contain_text("Fpz (B1)")

    page.get_by_label("Against the median channel").click()
    expect(page.locator("#stage")).to_have_text("0 of 64 channels are good")
    page.get_by_label("Against the median channel").click()
    cap.is_gelled = True
    expect(page.locator("#stage")).to_have_text("64 of 64 channels are good")
    cap.switch_off()
    expect(page.locator("#stage")).to_have_text("No signal")
    monitor.send_signal(signal.SIGINT)
    assert "No channel was poor" in finish(monitor)[0]
    expect(page.locator("#stage")).to_have_text("No contact")


def test_with_no_stream_it_says_so(thetaloop):
    said = thetaloop("monitor", "--rig", thetaloop.rig(stream={"find_timeout_s": 1}), code=2).stderr
    assert 'no LSL stream has type "EEG"' in said
