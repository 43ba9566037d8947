"""The learned forecast of one source: typical days, corrected by a regression for each lead time.

Time runs in slots. A slot's *base* is the mean of earlier days of its kind at its time of day.
Its *rivals* are other guesses that are known a day before, and its *anomalies* say how far the
measurements up to it lay from their bases. Ridge regressions, one for each of a few lead times,
weigh the rivals of the slot to forecast, and the rivals and anomalies of the last one measured.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .compiling.kernels import entry, inner
from .weather import Floats

LOAD, WIND, PV = range(3)
KIND_MEAN, DAY_MEAN, WEEK_MEAN, KIND_LAST, DAY_LAST = range(5)  # the typical days
_MEMORY_DAYS = (6.0, 12.0, 3.0, 1.0, 1.0)  # of each, in the days that it is made of
_RIVALS, _ANOMALIES = 4, 4
FEATURES = 2 * _RIVALS + _ANOMALIES + 1
_LAST = 2 * _RIVALS  # the feature that is the last anomaly
_ANOMALY_HOURS = (0.0, 0.0, 6.0, 48.0)  # the memory of each; the second is the first, a slot before
_FIT_HOURS, _ERROR_HOURS, _WIND_HOURS = 24 * 60.0, 24 * 21.0, 24 * 30.0
_PRIOR_HOURS = 12.0  # so much evidence weighs as much as the first weights
_FADE_HOURS = (8.0, 14.0, 8.0)  # of an anomaly, before anything is learnt
_FIRST_ERROR = (0.2, 0.6, 0.5)  # relative, far ahead, before any is measured
# Large errors come in spells, so the latest ones scale a share of the variance.
_UNREST_HOURS, _UNREST_SHARE, _MOST_RATIO = 6.0, 0.5, 16.0
_MOST_RISE = (
    1.5  # on the highest load so far: a spike is learnt as that, a new level in a few slots
)
CLASSES = 16  # of slots whose errors are alike
_LOW_SUN = 0.05  # added to the sine of the sun's height, so that ratios hold at dawn

SLOT = np.dtype(
    [
        ("kw", "<f8"),
        ("base_kw", "<f8"),
        ("scale", "<f8"),  # of anomalies and errors: 1, but for PV, where they are ratios
        ("known", "<f8"),  # 0 where no earlier day had this time
        ("rivals_kw", "<f8", _RIVALS),
        ("anomalies", "<f8", _ANOMALIES),
    ]
)
CELL = np.dtype([("count", "<f4"), ("kw", "<f4"), ("sun", "<f4")])
FIT = np.dtype(
    [
        ("products", "<f8", (FEATURES, FEATURES)),
        ("moments", "<f8", FEATURES),
        ("weights", "<f8", FEATURES),
        ("squares", "<f8", CLASSES + 1),  # of errors by class, and last of all together
        ("counts", "<f8", CLASSES + 1),
    ]
)
TOTALS = np.dtype(
    [
        ("mean_kw", "<f8"),
        ("mean_sun", "<f8"),
        ("most_kw", "<f8"),
        ("unrest", "<f8"),  # by how much the latest squared errors passed their variances
        ("excess_kw", "<f8", _ANOMALIES),  # an anomaly is this over the next
        ("scales", "<f8", _ANOMALIES),
    ]
)


class Model(NamedTuple):
    """What is known beforehand, and then what is learnt. The first axis is the source."""

    quantity: NDArray[np.int64]
    rated_kw: Floats  # inf where no rating is stated
    cells: NDArray[np.int32]  # [load or plant, slot, typical day]: where a slot lies in `days`
    load_class: NDArray[np.int32]  # [slot]
    sun: Floats  # [slot]: the sine of its height
    leads: NDArray[np.int64]  # in slots, of the regressions; 1 is the next slot
    slot_hours: float
    days: NDArray[Any]  # [source, cell]
    slots: NDArray[Any]  # [source, slot modulo their number]
    fits: NDArray[Any]  # [source, lead]
    totals: NDArray[Any]


@inner
def _typical_kw(cell: Any, sun: float, is_pv: bool, unseen_kw: float) -> float:
    if cell.count == 0:
        return unseen_kw
    return cell.kw * (sun + _LOW_SUN) / (cell.sun + _LOW_SUN) if is_pv else 1.0 * cell.kw


@inner
def _expect(model: Model, source: int, at: int, last_kw: float, slot: Any) -> None:
    """Write a slot's base and rivals."""
    quantity, totals, days = model.quantity[source], model.totals[source], model.days[source]
    cells, sun, is_pv = model.cells[min(quantity, 1), at], model.sun[at], quantity == PV
    unseen_kw = last_kw
    if is_pv:  # half of the rating under a sun overhead, until the sun has been seen
        rated_kw = model.rated_kw[source]
        first_kw = 0.5 * rated_kw if rated_kw < np.inf else totals.most_kw
        unseen_kw = sun * (totals.mean_kw + 0.01 * first_kw) / (totals.mean_sun + 0.01)
    day_kw = _typical_kw(days[cells[DAY_MEAN]], sun, is_pv, unseen_kw)
    kind_kw = _typical_kw(days[cells[KIND_MEAN]], sun, is_pv, day_kw)
    slot.known = days[cells[DAY_MEAN]].count > 0
    slot.base_kw = totals.mean_kw if quantity == WIND else kind_kw if quantity == LOAD else day_kw
    slot.scale = slot.base_kw if is_pv else 1.0
    slot.rivals_kw[0] = (kind_kw if is_pv else day_kw) - slot.base_kw
    slot.rivals_kw[1] = _typical_kw(days[cells[DAY_LAST]], sun, is_pv, day_kw) - slot.base_kw
    slot.rivals_kw[2] = slot.rivals_kw[3] = 0.0
    if quantity == LOAD:
        slot.rivals_kw[2] = _typical_kw(days[cells[WEEK_MEAN]], sun, False, kind_kw) - kind_kw
        slot.rivals_kw[3] = _typical_kw(days[cells[KIND_LAST]], sun, False, kind_kw) - kind_kw


@inner
def _features(last: Any, slot: Any, quantity: int, features: Floats) -> None:
    for k in range(_RIVALS):
        features[k], features[_RIVALS + k] = slot.rivals_kw[k], last.rivals_kw[k]
        if quantity == PV and slot.scale == 0:
            features[_RIVALS + k] = 0.0
    for k in range(_ANOMALIES):
        features[_LAST + k] = last.anomalies[k] * slot.scale
    features[-1] = last.base_kw - slot.base_kw if quantity == LOAD else 0.0


@inner
def _first_weight(quantity: int, feature: int, lead_hours: float) -> float:
    return math.exp(-lead_hours / _FADE_HOURS[quantity]) if feature == _LAST else 0.0


@inner
def _class_of(model: Model, source: int, at: int, slot: Any, power_kw: float) -> int:
    """The load's errors go by the time of day, the wind's by its power, PV's by the clouds."""
    quantity, most_kw = model.quantity[source], model.totals[source].most_kw
    if quantity == LOAD:
        return int(model.load_class[at])
    share = power_kw / max(most_kw if quantity == WIND else 1.6 * slot.base_kw, 1e-300)
    high_sun = quantity == PV and slot.base_kw > 0.25 * most_kw
    return int(min(max(share, 0.0), 0.999) * 8) + 8 * high_sun


@inner
def _fit(model: Model, source: int, at: int, index: int, features: Floats) -> None:
    """Tell one regression how slot `at` turned out."""
    quantity, slots, lead = model.quantity[source], model.slots[source], model.leads[index]
    fit, hours = model.fits[source, index], model.slot_hours
    slot, last = slots[at % len(slots)], slots[(at - lead) % len(slots)]
    if slot.scale <= 0.0 or not (slot.known or quantity == LOAD):
        return
    _features(last, slot, quantity, features)
    expected_kw = slot.base_kw
    for k in range(FEATURES):
        first = _first_weight(quantity, k, lead * hours)
        expected_kw += (first + fit.weights[k]) * features[k]
    expected_kw = min(max(expected_kw, 0.0), model.rated_kw[source]) if slot.known else last.kw
    group = _class_of(model, source, at, slot, expected_kw)
    if index == 0 and slot.known and fit.squares[CLASSES] > 0:
        usual = fit.squares[CLASSES] / fit.counts[CLASSES]
        ratio = (slot.kw - expected_kw) ** 2 / (
            _variance(fit, group, usual, slot.scale) * slot.scale**2
        )
        totals, gain = model.totals[source], 1 - math.exp(-hours / _UNREST_HOURS)
        totals.unrest += gain * (min(ratio, _MOST_RATIO) - 1 - totals.unrest)
    kept = 1 - min(hours / _ERROR_HOURS, 0.1)
    for k in range(CLASSES + 1):
        fit.squares[k] *= kept
        fit.counts[k] *= kept
    for k in (group, CLASSES):
        fit.squares[k] += (slot.kw - expected_kw) ** 2
        fit.counts[k] += slot.scale**2
    if not slot.known:
        return

    # The weights are what is added to the first ones.
    rest_kw = (
        slot.kw - slot.base_kw - _first_weight(quantity, _LAST, lead * hours) * features[_LAST]
    )
    kept = 1 - min(hours / _FIT_HOURS, 0.02)
    for j in range(FEATURES):
        fit.moments[j] = kept * fit.moments[j] + features[j] * rest_kw
        for k in range(FEATURES):
            fit.products[j, k] = kept * fit.products[j, k] + features[j] * features[k]
    variance = fit.squares[CLASSES] * min(hours / _ERROR_HOURS, 0.1)
    variance /= 1 - (1 - min(hours / _ERROR_HOURS, 0.1)) ** (at - lead + 1)
    # Errors within a lead time of each other are much the same evidence.
    ridge = variance * max(_PRIOR_HOURS / hours, 12.0) * math.sqrt(max(lead * hours, 1.0))
    for j in range(FEATURES):  # a sweep of Gauss and Seidel keeps up with the slow change
        left = fit.moments[j] + fit.products[j, j] * fit.weights[j]
        for k in range(FEATURES):
            left -= fit.products[j, k] * fit.weights[k]
        fit.weights[j] = left / (1.002 * fit.products[j, j] + ridge + 1e-300)


def learn(model: Model, at: int, measured_kw: Floats) -> None:
    """Take in the mean of each source over slot `at`."""
    _learn(model, at, measured_kw, np.empty(FEATURES))


@entry
def _learn(model: Model, at: int, measured_kw: Floats, features: Floats) -> None:
    hours = model.slot_hours
    for source, power_kw in enumerate(measured_kw):
        slots, totals, quantity = model.slots[source], model.totals[source], model.quantity[source]
        slot, last = slots[at % len(slots)], slots[(at - 1) % len(slots)]
        if at == 0 and quantity == WIND:
            totals.mean_kw = power_kw
        if quantity == LOAD and at * hours >= 24 and totals.most_kw > 0:
            power_kw = min(power_kw, _MOST_RISE * totals.most_kw)
        _expect(model, source, at, power_kw, slot)
        slot.kw = power_kw
        for k in range(_ANOMALIES):
            kept = math.exp(-hours / _ANOMALY_HOURS[k]) if _ANOMALY_HOURS[k] else 0.0
            totals.excess_kw[k] = kept * totals.excess_kw[k] + power_kw - slot.base_kw
            totals.scales[k] = kept * totals.scales[k] + slot.scale
            dusk_kw = 0.02 * max(totals.most_kw, power_kw) if quantity == PV else 0.0
            slot.anomalies[k] = totals.excess_kw[k] / (totals.scales[k] + dusk_kw + 1e-300)
            if quantity == PV:
                slot.anomalies[k] = min(slot.anomalies[k], 2.0)
        slot.anomalies[1] = slot.anomalies[0] - last.anomalies[0]
        for index, lead in enumerate(model.leads):
            if lead <= at:
                _fit(model, source, at, index, features)

        gain = max(1 / (at + 1), min(hours / _WIND_HOURS, 0.1))
        totals.mean_kw += gain * (power_kw - totals.mean_kw)
        totals.mean_sun += gain * (model.sun[at] - totals.mean_sun)
        totals.most_kw = max(totals.most_kw, power_kw)
        for day in range(len(_MEMORY_DAYS)):
            cell = model.days[source, model.cells[min(quantity, 1), at, day]]
            cell.count += 1
            gain = 1 / min(cell.count, _MEMORY_DAYS[day])
            cell.kw += gain * (power_kw - cell.kw)
            cell.sun += gain * (model.sun[at] - cell.sun)


@inner
def _variance(fit: Any, group: int, first: float, scale: float) -> float:
    """A class's mean square, drawn towards that of all, and that towards the first guess."""
    few = max(scale**2, 1e-300)
    pooled = (fit.squares[CLASSES] + 2 * few * first) / (fit.counts[CLASSES] + 2 * few)
    return (fit.squares[group] + 6 * few * pooled) / (fit.counts[group] + 6 * few)


def predict(model: Model, seen: int, first_load_kw: float, power_kw: Floats, kw2: Floats) -> None:
    """Fill [slot, source] with the slots after the `seen` ones, and their errors' variances."""
    _predict(model, seen, first_load_kw, power_kw, kw2, np.empty(FEATURES))


@entry
def _predict(
    model: Model, seen: int, first_load_kw: float, power_kw: Floats, kw2: Floats, features: Floats
) -> None:
    leads, hours = model.leads, model.slot_hours
    for source, quantity in enumerate(model.quantity):
        slots, totals = model.slots[source], model.totals[source]
        last, slot = slots[(seen - 1) % len(slots)], slots[seen % len(slots)]
        last_kw = first_load_kw if quantity == LOAD and not seen else last.kw
        most_kw = model.rated_kw[source]
        if quantity == WIND:
            most_kw = min(most_kw, totals.most_kw)
        index = 0
        for ahead in range(len(power_kw)):
            lead, at = ahead + 1, seen + ahead
            while index + 1 < len(leads) and leads[index + 1] <= lead:
                index += 1
            above = min(index + 1, len(leads) - 1)
            part = (lead - leads[index]) / (leads[above] - leads[index]) if above > index else 0.0
            near, far = model.fits[source, index], model.fits[source, above]
            _expect(model, source, at, last_kw, slot)
            _features(last, slot, quantity, features)
            fading = math.exp(-max(lead - leads[-1], 0) * hours / 48)
            first = _first_weight(quantity, _LAST, lead * hours)
            expected_kw = slot.base_kw
            if slot.known or quantity != LOAD:
                expected_kw += first * features[_LAST]
                for k in range(FEATURES):
                    weight = near.weights[k] + part * (far.weights[k] - near.weights[k])
                    expected_kw += weight * features[k] * (fading if k >= _RIVALS else 1.0)
            power_kw[ahead, source] = expected_kw = min(max(expected_kw, 0.0), most_kw)

            size = 1.0 if quantity == PV else max(totals.mean_kw, last_kw)
            guess = (_FIRST_ERROR[quantity] * size) ** 2 * (1 - first**2)
            group = _class_of(model, source, at, slot, expected_kw)
            low = _variance(near, group, guess, slot.scale)
            high = _variance(far, group, guess, slot.scale)
            unrest = _UNREST_SHARE * totals.unrest * math.exp(-ahead * hours / _UNREST_HOURS)
            kw2[ahead, source] = (low + part * (high - low)) * slot.scale**2 * (1 + unrest)
