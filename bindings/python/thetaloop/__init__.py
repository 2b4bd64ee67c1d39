"""Closed-loop stimulation at a chosen theta phase, or in a low-alpha state.

This package installs the ``thetaloop`` command. As a module, it closes the loop around a task of your own::

    with thetaloop.connect(out="data/sub-01", channels=["Fz"], band_hz=(4, 7)) as brain:
        brain.calibrate()
        for name, picture in pictures.items():
            picture.draw()
            brain.wait_for(phase_deg=0, win=win)
            win.flip()                     # this frame's light lands on the peak
            brain.mark(10, item=name)

It also offers the phase forecaster alone::

    forecaster = thetaloop.Forecaster(500.0, labels, target=["Fz"], band_hz=(4, 7), calibration_s=60)
    forecaster.push(samples)               # samples by channels, as pylsl gives them
    forecast = forecaster.forecast(0.020)  # None, or the phase 20 ms after the newest sample
"""

from . import _native
from ._brain import Brain
from ._connect import connect
from ._forecaster import Forecast, Forecaster
from ._link import ServerError
from ._values import Calibration, Moment
from ._wait import Wait

__all__ = ["Brain", "Calibration", "Forecast", "Forecaster", "Moment", "ServerError", "Wait", "connect"]
__version__: str = _native.VERSION
