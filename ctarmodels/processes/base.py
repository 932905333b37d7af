"""What the public processes share: their clock, their ``repr`` and ``simulate``."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ctarmodels._checks import check_number
from ctarmodels._typing import FloatArray, Seed
from ctarmodels.data.time.clock import Clock, read_time_unit
from ctarmodels.data.time.labels import kind_of
from ctarmodels.processes.simulation import Request, read_request


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return "[" + ", ".join(map(_text, value)) + "]"
    return repr(value) if isinstance(value, str) else f"{value:.6g}"


class Process:
    #: The names of the arguments that hold the coefficients.
    _coefficients: ClassVar[tuple[str, ...]]

    # Set on the class too, for a process that was pickled without them.
    time_unit: str | None = None
    dt: float | None = None

    def _set_clock(self, time_unit: Any, dt: Any) -> None:
        if time_unit is not None and dt is not None:
            raise ValueError("Give dt or time_unit, not both.")
        self.time_unit = None if time_unit is None else read_time_unit(time_unit)
        self.dt = None if dt is None else check_number("dt", dt, 0.0, np.inf)

    @property
    def _arguments(self) -> dict[str, Any]:
        """The keywords that make this process."""
        found = {name: getattr(self, name) for name in (*self._coefficients, "time_unit", "dt")}
        return {name: value for name, value in found.items() if value is not None}

    def __repr__(self) -> str:
        shown = {k: x for k, x in self._arguments.items() if k != "b" or len(x)}
        return f"{type(self).__name__}({', '.join(f'{k}={_text(x)}' for k, x in shown.items())})"

    def simulate(
        self,
        times: Any,
        rng: Seed = None,
        *,
        initial: ArrayLike | None = None,
        repetitions: int | None = None,
        scheme: str = "exact",
        step: float | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Simulate the process at any times.

        Parameters
        ----------
        times : int or array_like
            A count of unit steps, increasing numbers in model time, or dates or periods, which
            count by ``time_unit`` or ``dt``.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        initial : float or array_like, optional
            The value at the first time, with the derivatives at zero, or all of ``Y, DY, ...``.
            With moving-average terms the derivatives are those of ``X``, where ``Z = b(D) X``. By
            default a path starts in the stationary law. If there is none it starts at rest: on the
            mean, or the middle threshold, or without either at 0, or at 1 if ``gamma > 0``.
        repetitions : int, optional
            The number of paths, if a frame of them is wanted.
        scheme : {"exact", "euler", "binary"}, default "exact"
            ``"exact"`` takes exact transitions, in steps that keep it accurate at any thresholds.
            The others are Hyndman's chains, with normal or binary increments.
        step : float, optional
            The longest step of a chain.

        Returns
        -------
        Series or DataFrame
            Indexed by time, with a column for each repetition.
        """
        request = read_request(self._gaps, times, rng, repetitions, scheme, step)
        return request.label(self._paths(request, initial))

    def _paths(self, request: Request, initial: Any) -> FloatArray:
        """A row for each path, with a value at each time."""
        raise NotImplementedError

    def _gaps(self, dates: pd.Index) -> FloatArray:
        """Model time between increasing dates, durations or periods."""
        if self.dt is not None or len(dates) == 1:
            return np.full(len(dates) - 1, self.dt, dtype=float)
        period = dates.freqstr if isinstance(dates, pd.PeriodIndex) else None
        return Clock(kind_of(dates), time_unit=self.time_unit, period=period).gaps(dates)
