"""The drawing functions, on input that is made to be awkward. The plots of a fit are in results."""

import io
import runpy
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ctarmodels import graphics
from ctarmodels.graphics.panels import plot_groups

matplotlib = pytest.importorskip("matplotlib")
plt = pytest.importorskip("matplotlib.pyplot")
dates = pytest.importorskip("matplotlib.dates")

NAME = "_$x$ <b>x</b> a_b% ^{"
VALUES = np.random.default_rng(0).normal(size=60)
LEVELS = np.linspace(-2, 2, 41)
INDEXES = {
    "dates": pd.date_range("2020-01-01", periods=60, freq="D"),
    "zone": pd.date_range("2020-10-24", periods=60, freq="h", tz="Europe/London"),
    "periods": pd.period_range("1600", periods=60, freq="Y"),
    "durations": pd.timedelta_range(0, periods=60, freq="6min"),
    "numbers": pd.Index(np.arange(60) / 4),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def regimes(name="y", **where):
    return graphics.plot_regimes(pd.Series(VALUES, name=name), [-0.5, 1], **where)


def drift(name="y", order=1, **where):
    curve = pd.DataFrame(
        {"level": LEVELS, "regime": 1 * (LEVELS > 0), "drift": -LEVELS, "volatility": 1.0}
    )
    bins = curve[::8].assign(drift_se=0.1, volatility_se=0.1)
    return graphics.plot_drift(curve, bins, [0], name=name, unit="1 day", order=order, **where)


def profile(name="y", steepness=3, interval=(-1, 1), **where):
    frame = pd.DataFrame({"threshold": 0, "level": LEVELS, "objective": steepness * LEVELS**2})
    return graphics.plot_profile(
        frame, [7], [0], [interval], name=name, label=name, alpha=0.1, **where
    )


def stationary(name="y", **where):
    return graphics.plot_stationary(VALUES, LEVELS, np.exp(-(LEVELS**2)), [0], name=name, **where)


def cusum(name="y", **where):
    paths = pd.DataFrame(
        {"cusum": VALUES.cumsum(), "cusumsq": np.linspace(0, 1, 60)},
        index=pd.Index(np.sort(VALUES), name=f"Previous {name}"),
    ).assign(cusum_lower=-9, cusum_upper=9, cusumsq_lower=-1, cusumsq_upper=2)
    return graphics.plot_cusum(paths, alpha=0.05, name=name, **where)


def spectrum(name="y", rate=0.2, **where):
    cycles = np.linspace(0, 0.5, 60)
    power = 1 / (rate**2 + cycles**2)
    observed = np.r_[1e-30, (power * VALUES**2)[1:]]
    return graphics.plot_spectrum(
        cycles, power, observed, name=name, unit="6min", label=name, **where
    )


def fan(name="y", index=INDEXES["numbers"], past=50, pieces=((-1, 1),), **where):
    times = index[past:]
    frame = pd.DataFrame(pieces, columns=["lower", "upper"])
    region = pd.concat([frame] * len(times), keys=times)
    history, mean = pd.Series(VALUES[:past], index[:past]), pd.Series(0.0, times)
    return graphics.plot_fan(history, mean, {0.5: region, 0.05: 2 * region}, name=name, **where)


PLOTS = [regimes, drift, profile, stationary, cusum, spectrum, fan]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", PLOTS)
def test_draws_on_given_axes_with_names_as_typed(plot):
    figure = matplotlib.figure.Figure()
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        before = dict(matplotlib.rcParams.copy())
        assert plot(NAME, ax=figure.add_subplot()) is figure
        assert dict(matplotlib.rcParams.copy()) == before
        figure.savefig(picture, format="svg")
    assert len(figure.axes) == 1
    assert not plt.get_fignums()
    texts = [
        node.text or "" for node in ElementTree.fromstring(picture.getvalue()).findall(".//{*}text")
    ]
    assert any(NAME in text for text in texts)
    assert all(NAME in text for text in texts if "a_b" in text)


@pytest.mark.parametrize("plot", [drift, cusum])
def test_two_panels(plot):
    figure, axes = plt.subplots(2)
    assert plot(ax=axes) is figure
    assert all(ax.lines for ax in axes)
    figure = plt.figure()
    assert plot(fig=figure.subfigures(1, 2)[0]) is figure
    assert len(figure.axes) == 2
    with pytest.raises(ValueError, match="not both"):
        plot(fig=figure, ax=axes)
    with pytest.raises(ValueError, match="1 or 2 axes"):
        plot(ax=[*axes, axes[0]])
    with pytest.raises(TypeError, match="Axes"):
        plot(ax=figure)
    with pytest.raises(TypeError, match="Figure"):
        plot(fig=axes[0])


@pytest.fixture
def _without_matplotlib(monkeypatch):
    for module in [name for name in sys.modules if name.split(".")[0] == "matplotlib"]:
        monkeypatch.setitem(sys.modules, module, None)


@pytest.mark.usefixtures("_without_matplotlib")
def test_modules_load_without_matplotlib():
    files = Path(graphics.__file__).parent.glob("*.py")
    loaded = {name for file in files for name in runpy.run_path(str(file))}
    assert loaded >= set(graphics.__all__)


@pytest.mark.usefixtures("_without_matplotlib")
@pytest.mark.parametrize("plot", PLOTS)
def test_without_matplotlib_the_extra_is_named(plot):
    with pytest.raises(ImportError, match=r"ctarmodels\[plot\]"):
        plot()


@pytest.mark.parametrize(
    ("kind", "first", "step", "label"),
    [
        ("dates", "2020-01-01", 1, "Date"),
        ("zone", "2020-10-23T23", 1 / 24, "Time"),
        ("periods", "1600-01-01", 366, "Date"),
        ("durations", None, 0.1, "Time (hours)"),
        ("numbers", None, 0.25, "Time"),
    ],
)
def test_time_axes(kind, first, step, label):
    figure = fan(index=INDEXES[kind])
    figure.draw_without_rendering()
    (ax,) = figure.axes
    past, future = (line.get_xdata() for line in ax.lines)
    start = dates.date2num(np.datetime64(first)) if first else 0
    assert_allclose(past[:2], [start, start + step], rtol=1e-12)
    assert_allclose(np.diff(np.r_[past, future[1:]]), step, rtol=1 / 365)
    assert future[0] == past[-1]
    assert ax.get_xlabel() == label


def test_ticks_are_in_the_zone_of_the_index():
    index = pd.date_range("2020-01-01 09:00", periods=60, freq="5min", tz="Asia/Tokyo")
    (ax,) = graphics.plot_regimes(pd.Series(VALUES, index), []).axes
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]
    assert ax.get_legend() is None


def test_each_of_six_regimes_has_its_colour_and_range():
    (ax,) = graphics.plot_regimes(pd.Series(VALUES), [-1, 0, 1, 1.00001, 9]).axes
    assert len({band.get_facecolor() for band in ax.patches}) == 6
    assert legend(ax)[0] == "Regime 0: up to -1"
    assert legend(ax)[3] == "Regime 3: 1 to 1.00001"
    assert ax.get_ylim()[1] > 9


def test_line_breaks_at_a_long_gap_and_marks_a_lone_point():
    (ax,) = graphics.plot_regimes(pd.Series(VALUES, np.r_[np.arange(59), 500]), []).axes
    (line,) = ax.lines
    assert_array_equal(line.get_xdata()[-3:], [58, np.nan, 500])
    assert_array_equal(np.flatnonzero(line.get_markevery()), [60])


def test_long_series_is_thinned_without_losing_spikes():
    values = np.random.default_rng(0).normal(size=1_000_000)
    values[[123_456, 654_321]] = 40, -50
    (ax,) = graphics.plot_regimes(pd.Series(values), []).axes
    x, y = ax.lines[0].get_data()
    assert len(x) <= 16_000
    assert {0, 123_456, 654_321, 999_999} <= set(x)
    assert_array_equal(y, values[x.astype(int)])


def test_drift_is_not_joined_across_regimes():
    left, right = drift().axes
    for ax in (left, right):
        lower, upper = (line.get_xdata() for line in ax.lines[:2])
        assert lower.max() <= 0 < upper.min()
    assert (left.get_ylabel(), right.get_ylabel()) == ("Drift, per day", "Volatility, per √day")
    assert legend(left) == ["Regime 0", "Regime 1"]
    assert legend(right) == ["Binned data, 95% bars", "Threshold"]
    assert "derivative 2" in drift(order=3).axes[0].get_ylabel()


@pytest.mark.parametrize("steepness", [0.1, 3, 30, 3000])
def test_whole_profile_shows_and_the_cutoff_stays_readable(steepness):
    (ax,) = profile(steepness=steepness).axes
    assert ax.get_ylim()[1] >= 4 * steepness
    height = (ax.transData + ax.transAxes.inverted()).transform((0, 7))[1]
    assert 0.15 < height < 0.9
    assert "90% interval" in legend(ax)


def test_unbounded_interval_stops_at_the_profile():
    (ax,) = profile(interval=(-np.inf, 1)).axes
    assert_allclose(ax.dataLim.intervalx, [-2, 2])


def test_histogram_of_rounded_levels_has_no_comb():
    levels = np.repeat(np.arange(40) / 4, 500)
    (ax,) = graphics.plot_stationary(levels, [0, 10], [0.1, 0.1], [], name="y").axes
    assert_allclose(ax.patches[0].get_data().values, 0.1)


def test_cusum_is_labelled_by_its_index():
    assert [ax.get_xlabel() for ax in cusum().axes] == ["Previous y"] * 2


def test_diagnostics():
    residuals = pd.Series(np.r_[np.nan, VALUES[1:]], INDEXES["dates"])
    _, _, quantiles, correlogram = graphics.plot_diagnostics(residuals, lags=5).axes
    assert_array_equal(quantiles.lines[0].get_ydata(), np.sort(VALUES[1:]))
    centred = VALUES[1:] - VALUES[1:].mean()
    expected = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in range(1, 6)]
    assert_allclose(correlogram.lines[-1].get_ydata(), expected)
    with pytest.raises(ValueError, match="lags"):
        graphics.plot_diagnostics(residuals, lags=0)
    with pytest.raises(ValueError, match="three finite"):
        graphics.plot_diagnostics(residuals[:3])


def test_spectrum_scales():
    (ax,) = spectrum().axes
    assert (ax.get_xscale(), ax.get_yscale()) == ("linear", "log")
    assert ax.get_xlabel() == "Frequency (cycles per 6min)"
    assert ax.get_ylim()[0] > 1e-10
    assert spectrum(rate=0.001).axes[0].get_xscale() == "log"
    (ax,) = graphics.plot_spectrum([0, 1], [2, 1], None, name="y", unit="6min", label="_a").axes
    assert legend(ax) == ["_a"]


@pytest.mark.parametrize("past", [1, 50, 59])
@pytest.mark.parametrize("pieces", [[(-3, 1)], [(-3, -2), (1, 4)]])
def test_fan_shades_the_regions_and_nothing_between_their_pieces(past, pieces):
    (ax,) = fan(past=past, pieces=pieces).axes
    assert legend(ax)[2:] == ["50% region", "95% region"]
    time = INDEXES["numbers"][min(past + 1, 59)]
    for shade, factor in zip(ax.collections, (2, 1), strict=True):
        for level in np.arange(-8.5, 9):
            shaded = any(path.contains_point((time, level)) for path in shade.get_paths())
            assert shaded == any(low < level / factor < high for low, high in pieces)


def test_fan_refuses_regions_at_other_times():
    region = pd.concat([pd.DataFrame({"lower": [0], "upper": [1]})], keys=[7])
    with pytest.raises(ValueError, match="times of the mean"):
        graphics.plot_fan(pd.Series([0.0]), pd.Series([0.0], [1]), {0.5: region}, name="y")


def test_profile_has_tick_labels_above_ten():
    (ax,) = profile(steepness=15).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0", "5", "10", "20", "50"]


def test_a_distant_forecast_is_not_joined_to_the_data():
    (ax,) = fan(index=pd.Index(np.r_[np.arange(50), 500 + np.arange(10)])).axes
    assert ax.lines[1].get_xdata()[0] == 500


def test_bars_leave_no_holes_at_weekends():
    (ax,) = fan(index=pd.bdate_range("2020", periods=60), past=40, pieces=[(-3, -2), (1, 4)]).axes
    sides = np.unique([path.vertices[:2, 0] for path in ax.collections[0].get_paths()], axis=0)
    assert_allclose(sides[1:, 0], sides[:-1, 1], rtol=1e-12)


def test_responses_differ_in_grey_and_have_their_title_above():
    curve = pd.DataFrame({"response": [1.0, 0.5]})
    (ax,) = graphics.plot_responses([{"a": curve, "b": curve}], ["T"], name="y", unit="1 day").axes
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert (ax.get_legend().get_title().get_text(), ax.get_xlabel()) == ("T", "Horizon, in days")


def test_dates_across_a_new_year_are_not_given_one_year():
    figure = fan(index=pd.date_range("2018-11-10", periods=60))
    figure.draw_without_rendering()
    (ax,) = figure.axes
    assert "01 Dec\n2018" in [label.get_text() for label in ax.get_xticklabels()]
    assert not ax.xaxis.get_offset_text().get_text()


def test_two_profiles_keep_their_own_cutoffs_and_intervals():
    frame = pd.concat(
        pd.DataFrame({"threshold": k, "level": LEVELS, "objective": 30 * LEVELS**2}) for k in (0, 1)
    )
    options = {"name": "y", "label": "Fall", "alpha": 0.1}
    (ax,) = graphics.plot_profile(frame, [3, 4], [0, 0], [(-1, 1), (-1, 2)], **options).axes
    assert len({line.get_color() for line in ax.lines if line.get_linestyle() == "--"}) == 2
    assert all(band.get_alpha() < 1 for band in ax.patches)
    assert ax.get_ylabel() == "Fall (log scale above 10)"


def drawn(step, threshold, title="firm"):
    def draw(k, ax):
        graphics.plot_regimes(pd.Series([0.0, 2.0, 1.0]) + step * k, [threshold(k)], ax=ax)

    figure = plot_groups([0, 1], draw, title)
    return figure.axes, [text.get_text() for text in figure.legends[0].get_texts()]


def test_groups_share_their_scale_and_a_common_threshold():
    (first, second), legend = drawn(0.5, lambda k: 1, title=None)
    assert first.get_ylim() == second.get_ylim()
    assert legend == ["Regime 0: up to 1", "Regime 1: above 1"]
    assert first.get_title("left") == "Group 0"


def test_groups_far_apart_keep_their_own():
    (first, second), legend = drawn(100, lambda k: 1 + 100 * k)
    assert first.get_ylim()[1] < second.get_ylim()[0]
    assert legend == ["Regime 0", "Regime 1"]
