"""Discrete-event co-simulation of microgrids.

Names are imported on first use, so that the command line starts without the heavy libraries.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.adequacy import Adequacy
    from .analysis.audit.verdict import audit
    from .analysis.lifetime import Lifetime
    from .analysis.report.page import figures, write_report
    from .analysis.result import Result, open_result
    from .analysis.study import Comparison, Sizing, Survival, Sweep, open_study
    from .errors import ChronogridError, ChronogridWarning, InputError, RunError
    from .scenarios.load import load_scenario
    from .scenarios.scenario import Scenario
    from .sim.controller import Controller
    from .sim.engine.run import simulate
    from .sim.engine.schedule import schedule
    from .studies.adequacy.study import adequacy
    from .studies.compare import compare
    from .studies.lifetime import lifetime
    from .studies.size import size
    from .studies.survive import survive
    from .studies.sweep import sweep

_HOMES = {
    "Adequacy": "analysis.adequacy",
    "ChronogridError": "errors",
    "ChronogridWarning": "errors",
    "Comparison": "analysis.study",
    "Controller": "sim.controller",
    "InputError": "errors",
    "Lifetime": "analysis.lifetime",
    "Result": "analysis.result",
    "RunError": "errors",
    "Scenario": "scenarios.scenario",
    "Sizing": "analysis.study",
    "Survival": "analysis.study",
    "Sweep": "analysis.study",
    "adequacy": "studies.adequacy.study",
    "audit": "analysis.audit.verdict",
    "compare": "studies.compare",
    "figures": "analysis.report.page",
    "lifetime": "studies.lifetime",
    "load_scenario": "scenarios.load",
    "open_result": "analysis.result",
    "open_study": "analysis.study",
    "schedule": "sim.engine.schedule",
    "simulate": "sim.engine.run",
    "size": "studies.size",
    "survive": "studies.survive",
    "sweep": "studies.sweep",
    "write_report": "analysis.report.page",
}
__all__ = [
    "Adequacy",
    "ChronogridError",
    "ChronogridWarning",
    "Comparison",
    "Controller",
    "InputError",
    "Lifetime",
    "Result",
    "RunError",
    "Scenario",
    "Sizing",
    "Survival",
    "Sweep",
    "adequacy",
    "audit",
    "compare",
    "figures",
    "lifetime",
    "load_scenario",
    "open_result",
    "open_study",
    "schedule",
    "simulate",
    "size",
    "survive",
    "sweep",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("chronogrid")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
