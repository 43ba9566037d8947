"""`[network]`: the lines and transformers between the equipment and the load."""

from typing import Self

from pydantic import model_validator

from .base import Section, key

_OWN = "Default: each bus's own `{}_vm_pu`, or {} where it has none."


class NetworkSection(Section):
    """A pandapower network, from one of `file`, `name` and `net`. See [network.md](network.md)."""

    file: str | None = key(None, "", "Saved by pandapower's `to_json` or `to_excel`.")
    name: str | None = key(None, "", "One of pandapower's own, such as `case33bw`.")
    net: str | None = key(None, "", "A pandapower net object, in the Python API.")
    control: bool = key(False, "", "Act on the limits, not only record them.")
    min_voltage_pu: float | None = key(None, "pu", _OWN.format("min", 0.95), gt=0, lt=2)
    max_voltage_pu: float | None = key(None, "pu", _OWN.format("max", 1.05), gt=0, lt=2)
    max_loading_percent: float = key(100.0, "%", "Of every line and transformer.", gt=0)
    island_voltage_pu: float = key(
        1.0, "pu", "Held by the unit or battery that forms an island's grid.", ge=0.5, le=1.5
    )
    control_power_factor: float = key(
        0.95, "", "The lowest that control may ask of equipment, either way.", ge=0.1, le=1
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in ("file", "name", "net") if getattr(self, name) is not None]
        if len(given) != 1:
            found = f"has {' and '.join(given)}" if given else "names no network"
            raise ValueError(f"{found}. Give one of file, name and net.")
        return self
