"""What sets the regime (`Switching`), and where and how the regimes meet (`Thresholds`).

A threshold variable that is delayed or comes from outside is *held*: the regime stays fixed from
one observation to the next. Its values are a sample's ``keys``.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ctarmodels._typing import BoolArray, FloatArray, IntArray
from ctarmodels.data import Sample
from ctarmodels.data.time.spacing import grid_of
from ctarmodels.exceptions import ConvergenceWarning, Note
from ctarmodels.specification.features import features_of, option
from ctarmodels.specification.parameters import Block

#: A change keeps this many digits of its two values, so that 5.3 - 5.0 equals 4.4 - 4.1.
_DIGITS = 13


def regime_of(thresholds: FloatArray, variable: FloatArray) -> IntArray:
    """The regime at each value of the variable; one on a threshold is in the regime below."""
    return np.searchsorted(thresholds, variable, side="left")


class SwitchingRule(NamedTuple):
    """The variable is ``present`` times the series, plus ``past`` times its delayed value.

    That of an ``outside`` rule is the delayed value of another series. Unless the variable is
    ``held_over_gaps``, it is the path's ``derivative`` of that order, which may cross a threshold
    within a gap. ``title`` has places for the series' name and the delay.
    """

    title: str
    present: int = 0
    past: int = 0
    outside: bool = False
    held_over_gaps: bool = True
    derivative: int = 0


SWITCHING_RULES = {
    "level": SwitchingRule("{}", present=1, held_over_gaps=False),
    "derivative": SwitchingRule("derivative of {}", held_over_gaps=False, derivative=1),
    "past": SwitchingRule("{}{}", past=1),
    "change": SwitchingRule("{0}(t) - {0}{1}", present=1, past=-1),
    "outside": SwitchingRule("{}{}", outside=True),
}


@dataclass(frozen=True)
class Switching:
    """A rule and its ``delay``, which a fit chooses among ``delays`` if there are several.

    An observation counts as a delay back if it falls short of that by no more than ``slack``.
    ``name`` is that of an outside variable. Times are always in the user's unit.
    """

    kind: str = option("level", None)
    delay: float = option(0.0, None)
    delays: tuple[float, ...] = option((), None)
    slack: float = option(0.0, None)
    name: str = option("", None)

    @property
    def features(self) -> set[str]:
        """The kind of variable as a feature. Engines treat all the held kinds alike."""
        kind = "a delay or outside variable" if self.held else f"regimes of the present {self.kind}"
        return features_of(self) | {kind}

    @property
    def rule(self) -> SwitchingRule:
        return SWITCHING_RULES[self.kind]

    @property
    def held(self) -> bool:
        """Whether the regime holds from one observation to the next."""
        return self.rule.held_over_gaps

    @property
    def on_levels(self) -> bool:
        """Whether the thresholds are levels of the series, present or past."""
        return self.kind in ("level", "past")

    @property
    def longest(self) -> float:
        return max((self.delay, *self.delays))

    def title(self, series: str) -> str:
        """The variable in words, for a series of this name."""
        now = "" if self.rule.outside else "(t)"
        when = f"(t - {self.delay:.6g})" if self.delay else now
        return self.rule.title.format(self.name if self.rule.outside else series, when)

    def rows_read(self, times: FloatArray, delay: float | None = None) -> IntArray:
        """The last row at or before a delay back from each of ``times``; -1 if there is none."""
        delay = self.delay if delay is None else delay
        if not delay:
            return np.arange(len(times))
        return np.searchsorted(times, times - max(delay - self.slack, delay / 2), "right") - 1

    def unreached(self, sample: Sample) -> BoolArray:
        """The rows from which the longest delay reaches back before their own series."""
        if not self.longest:
            return np.zeros(sample.nobs, bool)
        firsts = np.repeat(sample.group_starts, sample.group_sizes)
        return self.rows_read(sample.times, self.longest) < firsts

    def variable(
        self, times: FloatArray, values: FloatArray, outside: FloatArray | None
    ) -> FloatArray:
        """The threshold variable at each time. A delay that reaches before the data reads row 0.

        A derivative is not observed, and the slope over the last gap stands for it.
        """
        rule, rows = self.rule, np.maximum(self.rows_read(times), 0)
        if rule.outside:
            assert outside is not None
            return outside[rows]
        if rule.derivative:
            before = np.maximum(np.searchsorted(times, times, "left") - 1, 0)
            gaps = times - times[before]
            return np.divide(values - values[before], gaps, out=0 * gaps, where=gaps > 0)
        variable = rule.present * values + rule.past * values[rows]
        if not (rule.present and rule.past):
            return variable
        size = np.maximum(np.maximum(np.abs(values), np.abs(values[rows])), 1e-200)
        quantum = 10.0 ** (_DIGITS - np.ceil(np.log10(size)))
        return np.rint(variable * quantum) / quantum

    def keyed(self, sample: Sample) -> Sample:
        """``sample`` with its ``keys``, and with the ``lead`` rows that only a delay reads.

        It must be in the user's units.
        """
        if self.kind == "level":
            return sample
        keys = self.variable(sample.times, sample.values, sample.outside)
        early = self.unreached(sample)
        if sample.grouped:  # Each early row becomes a segment that has no step.
            keys[early] = keys[early.argmin()]
            keys[sample.group_starts] *= not self.rule.derivative
            return replace(sample, keys=keys, gaps=np.where(early[:-1], np.inf, sample.gaps))
        lead = min(int(early.sum()), sample.nobs - 1)
        keys[:lead] = keys[lead]
        return replace(sample, keys=keys, lead=lead)

    def in_paths(self, times: FloatArray, known: FloatArray) -> tuple[FloatArray, FloatArray]:
        """How to compute the variable in each gap of simulated paths that follow ``known`` values.

        Returns the part that is known already, and two columns that index the simulated value to
        add and the one to subtract. These count from 1, and 0 stands for none.
        """
        rule, last = self.rule, len(known) - 1
        present, past = np.arange(last, len(times) - 1), np.maximum(self.rows_read(times), 0)
        part, reads = np.zeros(len(present)), np.zeros((len(present), 2))
        for weight, rows in ((rule.present, present), (rule.past, past[last:-1])):
            part += weight * np.where(rows <= last, known[np.minimum(rows, last)], 0.0)
            reads[:, int(weight < 0)] += abs(weight) * np.maximum(rows - last, 0)
        return part, reads


OWN_LEVEL = Switching()


def slack_of(gaps: FloatArray, dated: bool) -> float:
    """How far an observation may fall short of a delay through rounding, or through the calendar.

    Months differ in length, and so does a day on which the clocks change.
    """
    if not gaps.any():
        return 0.0
    typical = float(np.median(gaps[gaps > 0]))
    steps = gaps / typical
    off_grid = np.abs(steps - np.rint(steps)).max().round(9)
    grid = None if dated else grid_of(gaps)
    slack = typical * (0.25 if dated and 1e-9 < off_grid < 0.2 else 1e-6)
    return slack if grid is None else max(slack, grid[1])


#: The moment filter knows each transition by its place here.
TRANSITIONS = ("step", "linear", "logistic")
#: The transition of ESTAR, between three regimes; see `shares_of`.
EXPONENTIAL = "exponential"


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """Where the regimes meet, and how the coefficients pass from one to the next.

    ``levels`` and ``widths`` are None where they are estimated. A search leaves the share ``trim``
    of the steps in each regime, which is the user's own if ``trim_given``. A ``continuous`` drift
    has a kink at each threshold, and no jump.
    """

    k_regimes: int = option(1, "several regimes")
    levels: tuple[float, ...] | None = option(None, None)
    trim: float = option(0.0, None)
    trim_given: bool = option(False, None)
    transition: str = option("step", None)
    widths: tuple[float, ...] | None = option(None, None)
    continuous: bool = False

    @property
    def smooth(self) -> bool:
        """Whether the coefficients blend across the thresholds."""
        return self.transition != "step" and self.k_regimes > 1

    @property
    def features(self) -> set[str]:
        name = "transition='exponential'" if self.transition == EXPONENTIAL else "transition"
        return features_of(self) | ({name} if self.smooth else set())


_ON_BOUNDS = (
    Note("A width is at its lower bound: the data favour transition='step'."),
    Note.warning(
        ConvergenceWarning,
        "A width is at its upper bound, far wider than the data, so the regimes' own coefficients "
        "are not determined. Give a width, or try powers with one regime.",
    ),
)


def width_block(count: int) -> Block:
    names = tuple(f"width[{k}]" for k in range(count))
    block = Block("width", names, 0.0, strict=True, coordinate="log", on_bounds=_ON_BOUNDS)
    return block._replace(normal_power=0.5)


def shares_of(
    transition: str, thresholds: FloatArray, widths: FloatArray, variable: FloatArray
) -> FloatArray:
    """The weight of each regime, in a last axis, at each value of the variable.

    Under the exponential transition the middle regime has ``exp(-z^2)``, where ``z`` is -1 and 1 at
    the two thresholds. The rest goes to the outer regime on that side.
    """
    distance = np.asarray(variable)[..., np.newaxis] - thresholds
    if transition == EXPONENTIAL:
        z = distance.sum(axis=-1) / (thresholds[1] - thresholds[0])
        outer = -np.expm1(-z * z)
        return np.stack([outer * (z < 0), 1 - outer, outer * (z > 0)], axis=-1)
    if transition == "step":
        above = (distance > 0).astype(float)
    elif transition == "linear":
        above = np.clip(0.5 + distance / (2 * widths), 0.0, 1.0)
    else:
        above = special.expit(distance / widths)
    return -np.diff(above, prepend=1.0, append=0.0)
