"""A network's tables: which rows count, what they are called, and whether they make sense."""

from collections import Counter

import numpy as np
import pandas as pd

from ...components.network.layout import BRANCH_ENDS
from ..readers.network import Tables

_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "max_i_ka", "parallel", "df"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "ext_grid": ("vm_pu",),
    "gen": ("vm_pu",),
    "motor": ("efficiency_percent", "cos_phi"),
    "xward": ("vm_pu",),
}
_PHASES = (*(f"p_{phase}_mw" for phase in "abc"), *(f"q_{phase}_mvar" for phase in "abc"))
_FINITE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*_PHASES, "scaling")),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")),
    "gen": ("p_mw", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
}


def in_service(tables: Tables, name: str) -> pd.DataFrame:
    table = tables.get(name)
    if table is None or table.empty:
        return pd.DataFrame(columns=["bus", "name", "slack"])
    return table[table["in_service"].astype(bool)] if "in_service" in table else table


def connected(tables: Tables, name: str, columns: tuple[str, ...] = ("bus",)) -> pd.DataFrame:
    """The rows of a table that are in service, on buses that are."""
    table = in_service(tables, name)
    if table.empty:
        return table
    buses = in_service(tables, "bus").index
    return table[np.all([table[column].isin(buses) for column in columns], axis=0)]


def numbers(table: pd.DataFrame, column: str, missing: float = np.nan) -> np.ndarray:
    """A column that may be absent, or have empty cells."""
    if column not in table:
        return np.full(len(table), missing)
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=missing)


def check_tables(tables: Tables, *further: str) -> None:
    for name in ("bus", "load", "ext_grid", "switch", "impedance", *BRANCH_ENDS, *further):
        table = in_service(tables, name)
        if table.empty:
            continue
        if not tables[name].index.is_unique:
            raise ValueError(f"has two rows of {name} with one index. Renumber them.")
        for column in table.columns.intersection(["bus", *sum(BRANCH_ENDS.values(), ())]):
            if (stray := ~table[column].isin(tables["bus"].index)).any():
                index = stray.idxmax()
                raise ValueError(
                    f"has {name} {index} on bus {table.at[index, column]}, which it lacks. "
                    "Add the bus, or move the element."
                )
        for column in (*_POSITIVE.get(name, ()), *_FINITE.get(name, ())):
            values = pd.to_numeric(table[column], errors="coerce")
            if column == "max_i_ka":  # a line may have no rating
                values = values.mask(table[column].isna(), np.inf)
            positive = column in _POSITIVE.get(name, ())
            if (bad := ~(values > 0) if positive else ~np.isfinite(values)).any():
                index = bad.idxmax()
                raise ValueError(
                    f"has {column} = {table.at[index, column]} in {name} {index}. "
                    f"Give a {'positive ' * positive}number."
                )


def labels(table: pd.DataFrame, kind: str) -> list[str]:
    """A name for each row: its own, if that is text and no other row's."""
    names = [name.strip() if isinstance(name, str) else "" for name in table["name"]]
    uses = Counter(names)
    return [
        name
        if name and uses[name] == 1
        else f"{name} ({kind} {index})"
        if name
        else f"{kind} {index}"
        for index, name in zip(table.index, names, strict=True)
    ]
