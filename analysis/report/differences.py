"""Which method is the cheapest, and whether that is more than noise, in words."""

from ..over_years import Row
from .words import interval, listed, money, share

_CENT = 0.005


def verdict_on(difference: Row) -> str:
    """Of a method's paired difference from the one with the lowest mean."""
    if not (ends := difference["interval"]):
        return "too few draws to tell"
    if max(map(abs, ends)) < _CENT:
        return "the same in every draw"
    return "within noise" if ends[0] <= 0 <= ends[1] else "beyond noise"


def cheapest_answer(methods: dict[str, Row], currency: str) -> str:
    """For the methods that ran."""
    lowest, *others = sorted(methods, key=lambda name: methods[name]["mean"])
    if not others:
        cost = money(methods[lowest]["mean"], currency)
        return f"“{lowest}” costs {cost} on average, with any penalty. No other method ran."
    differences = {name: methods[name]["differences"][lowest] for name in others}
    verdicts = {name: verdict_on(one) for name, one in differences.items()}
    rival, *rest = others
    gap, ends = differences[rival]["mean"], differences[rival]["interval"]
    if gap is None:
        return f"“{lowest}” and “{rival}” ran on no draw in common, and cannot be compared."
    amount = money(abs(gap), currency)
    if methods[rival]["mean"] > 0:
        amount += f" ({share(abs(gap) / methods[rival]['mean'])})"
    costs = f"costs {amount} {'less' if gap >= 0 else 'more'} than “{rival}”"
    if abs(gap) < _CENT and (not ends or ends[1] < _CENT):
        text = f"“{lowest}” and “{rival}” cost the same."
    elif not ends:
        text = f"“{lowest}” {costs} on one draw, which cannot tell a difference from noise."
    elif ends[1] - ends[0] < _CENT:
        text = f"“{lowest}” {costs} in every draw, so the draws tell nothing of chance."
    else:
        span = f"the 95 % interval of the difference, {interval(ends)} {currency}".strip()
        holds = "includes" if verdicts[rival] == "within noise" else "excludes"
        text = f"“{lowest}” {costs} on average. That is {verdicts[rival]}: {span}, {holds} zero."
    clear = all(is_dearer(one) for one in differences.values())
    if ends and not clear:
        text = f"No method is clearly the cheapest. {text}"
    for verdict, phrase in (
        ("within noise", "Within noise of"),
        ("beyond noise", "Clearly dearer than"),
    ):
        if names := [f"“{name}”" for name in rest if verdicts[name] == verdict]:
            text += f" {phrase} “{lowest}”: {listed(names)}."
    return text


def is_dearer(difference: Row) -> bool:
    return verdict_on(difference) == "beyond noise" and difference["mean"] > 0
