"""`[network]`: the lines and transformers between the equipment and the load."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Tag, model_validator

from .base import Section, key
from .series import Series
from .series_file import DataFile

_OWN = "Default: each bus's own `{}_vm_pu`, or {} where it has none."


class ProfilesFile(DataFile):
    """A CSV, TSV or Excel file with a column for each element, headed by its index or name."""

    unit: str | None = key(None, "", 'As "MW" or "Mvar". Default: the file\'s, else kW or kvar.')
    scale: float = key(1.0, "", "Factor on every value, after its unit is converted.")


def _form(value: Any) -> str | None:
    if isinstance(value, dict) and not isinstance(value.get("file"), str):
        return "<elements>"
    return "<file>" if isinstance(value, dict | ProfilesFile) else None


Columns = Annotated[
    Annotated[ProfilesFile, Tag("<file>")] | Annotated[dict[str, Series], Tag("<elements>")],
    Discriminator(
        _form,
        custom_error_type="series",
        custom_error_message='{ file = "profiles.csv" }, or a table with a series for each element',
    ),
]


class ProfilesSection(Section):
    """Power over time for single elements of the net, in pandapower's signs and before `scaling`.

    Each key takes a file with a column for each element, or a table from index or name to series.
    """

    load_kw: Columns | None = key(None, "kW", "In place of a `load`'s `p_mw`.")
    load_kvar: Columns | None = key(None, "kvar", "Default: it keeps its power factor.")
    sgen_kw: Columns | None = key(None, "kW", "In place of an `sgen`'s `p_mw`.")
    sgen_kvar: Columns | None = key(None, "kvar", "Default: it keeps its power factor.")
    gen_kw: Columns | None = key(None, "kW", "In place of a `gen`'s `p_mw`.")
    storage_kw: Columns | None = key(None, "kW", "In place of a `storage`'s; charging is positive.")
    storage_kvar: Columns | None = key(None, "kvar", "Default: it keeps its power factor.")


class NetworkSection(Section):
    """A pandapower network, from one of `file`, `name` and `net`. See [network.md](network.md)."""

    file: str | None = key(None, "", "Saved by pandapower's `to_json` or `to_excel`.")
    name: str | None = key(
        None, "", "One of pandapower's own, as `case33bw`, or SimBench's, as `1-MV-rural--0-sw`."
    )
    net: str | None = key(None, "", "A pandapower net object, in the Python API.")
    own_power: bool = key(
        False, "", "The net's generators, storage, motors and wards keep their power and voltage."
    )
    controllers: bool = key(False, "", "The net's discrete and continuous tap controllers act.")
    own_profiles: bool = key(False, "", "Elements follow the profiles that a SimBench net brings.")
    profiles: ProfilesSection | None = None
    reactive_limits: bool | None = key(
        None,
        "",
        "Generators keep within their reactive limits. "
        "Default: `enforce_q_lims` in the net's `user_pf_options`, else false.",
    )
    control: bool = key(False, "", "Plan with the losses and limits, not only record them.")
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
