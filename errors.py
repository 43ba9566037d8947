"""The errors that chronogrid raises on purpose. Each message is complete without a traceback."""


class ChronogridError(Exception):
    """Base of `InputError` and `RunError`.

    Examples
    --------
    >>> import chronogrid
    >>> issubclass(chronogrid.RunError, chronogrid.ChronogridError)
    True
    """


class InputError(ChronogridError, ValueError):
    """Bad input (exit status 2). The message names the file, the place, the cause and the cure.

    Examples
    --------
    >>> import chronogrid
    >>> try:
    ...     chronogrid.load_scenario("village", {"time.steps": 0})
    ... except chronogrid.InputError as error:
    ...     print(error)
    village: time.steps is 0...
    """


class RunError(ChronogridError, RuntimeError):
    """A run that started and could not finish (exit status 1). `result` has any steps done.

    Examples
    --------
    >>> import chronogrid
    >>> try:
    ...     chronogrid.simulate("village", method=lambda seen: {"no such unit": 1})
    ... except chronogrid.RunError as error:
    ...     print(error)
    policy "<lambda>" failed at step 0...
    """


class ChronogridWarning(UserWarning):
    """Something that the user should know, but that does not stop the work.

    Examples
    --------
    >>> import chronogrid
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", chronogrid.ChronogridWarning)
    ...     short = chronogrid.load_scenario("ten-unit", {"time.steps": 2})
    """
