"""What reaches each ear."""

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile
from support import SOUND_HZ, Microphone, finish, write_protocol

pytestmark = pytest.mark.live


def levels(sound, pitch_hz):
    """In each ear, the amplitude at that pitch, while it is at its loudest."""
    _, _, spectra = signal.stft(sound.T, SOUND_HZ, nperseg=4800)
    amplitudes = 2 * np.abs(spectra[:, round(pitch_hz / 10)])
    return amplitudes[:, np.hypot(*amplitudes).argmax()]


def test_a_file_keeps_its_channels_and_any_sound_can_be_panned(thetaloop, spawn, tmp_path):
    def tones(*pitches_hz):
        return (9000 * np.sin(2 * np.pi * np.outer(np.arange(22_050) / 44_100, pitches_hz))).astype(np.int16)

    wavfile.write(tmp_path / "dichotic.wav", 44_100, tones(500, 700))
    wavfile.write(tmp_path / "mono.wav", 44_100, tones(900))
    sounds = ["sound = 'dichotic.wav'", "sound = 'mono.wav', pan = 'right'"]
    pans = {1100: "'both'", 1300: "'left'", 1500: 0.5}
    sounds += [f"sound = 'tone', pitch_hz = {pitch_hz}, pan = {pan}" for pitch_hz, pan in pans.items()]
    steps = [f"{{ play = {{ {sound}, level_dbfs = -20 }}, duration_s = 0.5 }}" for sound in sounds]
    microphone = Microphone(spawn, tmp_path / "sound", channels=2)
    finish(thetaloop.start_run(write_protocol(tmp_path, steps), "--yes", rig=thetaloop.rig()))
    sound = microphone.stop()

    heard = {pitch_hz: levels(sound, pitch_hz) for pitch_hz in range(500, 1600, 200)}
    print(heard)
    wanted = {500: [0.1, 0], 700: [0, 0.1], 900: [0, 0.1], 1100: [0.1, 0.1], 1300: [0.1, 0], 1500: [0.05, 0.1]}
    for pitch_hz, ears in wanted.items():
        assert heard[pitch_hz] == pytest.approx(ears, abs=0.002), pitch_hz
