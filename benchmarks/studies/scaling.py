"""How time and peak memory grow with the number of observations."""

import time
import tracemalloc

import numpy as np
import pandas as pd

import ctarmodels as ct
from benchmarks.speed import dense_path
from benchmarks.studies.common import ORDER_TWO, random_times, study
from tests.vector.reference import error_correction

#: The most that either may grow when the data grow tenfold.
GROWTH = 12


def time_and_peak(function):
    """Processor seconds and bytes. Tracing slows a short job, which is therefore timed apart."""

    def seconds():
        start = time.process_time()
        function()
        return time.process_time() - start

    tracemalloc.start()
    spent, peak = seconds(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (spent if spent > 30 else min(seconds() for _ in range(1 if spent > 2 else 3))), peak


def works(rng):
    """For each piece of work, its least size and a function from a size to a job."""
    linear = ct.CARProcess([0.8, 0.5], 1)
    first = ct.CTARProcess([0.6, 0.5], [-0.6, 0.6], [0.8, 1.3], 0)

    def fitting(model, draw, **options):
        def prepare(count):
            y = draw(count, rng)

            def job():
                fit = model(y, **options).fit()
                return fit.summary().as_text(), fit.get_forecast(10).predicted_mean

            return job

        return prepare

    def smoothing(count):
        y = linear.simulate(random_times(count, 1, rng), rng)
        fit, times = ct.CAR(y, order=2).fit(), np.linspace(y.index[0], y.index[-1], count)
        return lambda: fit.get_prediction(times).se_mean

    def pair(count, rng):
        return error_correction(rng, np.ones(count), parts=20)

    def holes(count, rng):
        return pair(count, rng).mask(rng.random((count + 1, 2)) < 0.2)

    return {
        "CAR(2)": (10**4, fitting(ct.CAR, linear.simulate, order=2)),
        "CTAR(1)": (10**4, fitting(ct.CTAR, first.simulate)),
        "CTAR(2)": (10**4, fitting(ct.CTAR, ORDER_TWO.simulate, order=2)),
        "ThresholdDiffusion": (10**4, fitting(ct.ThresholdDiffusion, dense_path)),
        "CAR(2) smoothing": (10**4, smoothing),
        "CAR(2) simulation": (10**4, lambda count: lambda: linear.simulate(count, 0)),
        "CTAR(1) simulation": (10**4, lambda count: lambda: first.simulate(count, 0)),
        "VectorCAR, missing values": (10**4, fitting(ct.VectorCAR, holes, rank=1)),
        # At a million rows each of these takes from ten minutes to half an hour.
        "VectorCTAR, lags=1": (10**3, fitting(ct.VectorCTAR, pair, rank=1, lags=1)),
        "VectorCTAR, missing values": (10**3, fitting(ct.VectorCTAR, holes, beta=[1, -1])),
        "VectorCTAR, crossing": (10**3, fitting(ct.VectorCTAR, pair, beta=[1, -1])),
    }


@study("speed")
def speed_scaling(settings):
    """The growth of a fit, its summary and a forecast, and of smoothing and simulation."""
    rows = []
    for work, (least, prepare) in works(np.random.default_rng(settings.seed)).items():
        prepare(least // 5)()
        times, peaks = np.transpose([time_and_peak(prepare(least * 10**k)) for k in range(3)])
        growth = np.round([*times[1:] / times[:-1], *peaks[1:] / peaks[:-1]], 1)
        names = [f"{what}, {step} step" for what in ("Time", "Memory") for step in ("1st", "2nd")]
        row = {"Work": work, "From n": least, "Seconds": times[0]}
        rows.append(row | dict(zip(names, growth, strict=True)) | {"Met": growth.max() <= GROWTH})
    return pd.DataFrame(rows)


@study("speed")
def speed_limits(settings):
    y = dense_path(10**7, np.random.default_rng(settings.seed))
    ct.ThresholdDiffusion(y[:1000]).fit()
    copies = time_and_peak(lambda: ct.ThresholdDiffusion(y).fit())[1] / y.nbytes
    text = "Peak extra memory of ThresholdDiffusion at n = 1e7, in copies of the series"
    row = {"Measure": text, "Value": round(copies, 1), "Target": 8, "Met": copies <= 8}
    return pd.DataFrame([row])
