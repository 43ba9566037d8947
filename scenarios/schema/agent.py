"""`[agent]`: who dispatches, how far ahead it looks, and how often."""

import math
import re
from typing import Any

from pydantic import field_validator

from ...components.time_axis import TimeAxis
from .base import Section, key


class AgentSection(Section):
    """The dispatcher of a run. `schedule` uses only `method` and `options`."""

    method: str = key("fast", "", "A method from `chronogrid list`, or a policy as `file.py:Name`.")
    horizon_hours: float = key(24.0, "h", "How far a plan looks, rounded up to whole steps.", gt=0)
    replan_every_steps: int = key(
        1, "steps", "Steps between plans. A failure or a notice brings the next one forward.", ge=1
    )
    hedge: float = key(
        0.6,
        "",
        "Margin on the reserve, in standard deviations of the forecast's error.",
        ge=0,
        le=10,
    )
    commit_at: str | None = key(
        None, "", 'As "12:00": then, units with `notice_hours` are committed for all the next day.'
    )
    options: dict[str, Any] = key({}, "", "The options of the method, or of your policy.")

    @field_validator("commit_at")
    @classmethod
    def _is_a_time(cls, text: str) -> str:
        if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d(:00)?", text):
            raise ValueError(f'is "{text}", which is no time of day. Write it as "12:00".')
        return text

    @property
    def commit_minute(self) -> int:
        """Of the day, at which the next day is committed."""
        hour, minute = (self.commit_at or "00:00").split(":")[:2]
        return 60 * int(hour) + int(minute)

    def horizon_steps(self, time: TimeAxis) -> int:
        """Length of a window that the study's end does not cut short."""
        return min(max(math.ceil(self.horizon_hours / time.step_hours - 1e-9), 1), time.steps)
