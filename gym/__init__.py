"""A scenario as a Gymnasium environment. Importing this registers `chronogrid/Microgrid-v0`."""

try:
    import gymnasium
except ModuleNotFoundError as error:
    error.add_note('chronogrid.gym needs it: pip install "chronogrid[gym]"')
    raise

from .environment import MicrogridEnv

__all__ = ["MicrogridEnv"]

gymnasium.register("chronogrid/Microgrid-v0", entry_point=f"{__name__}:MicrogridEnv")
