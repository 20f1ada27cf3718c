"""CONTIN's control variables, by its own names and subscripts."""

from typing import Any


class ControlError(ValueError):
    """Controls that do not go together. Whoever read the deck knows the card's line."""

    def __init__(self, name: str, subscript: int, problem: str) -> None:
        super().__init__(problem)
        self.card = name, subscript


class Controls:
    """`c["NG"]` and `c["RUSER", 15]`. What the program overwrites, later data sets inherit."""

    def __init__(self, values: dict[str, Any], overwritten: dict[tuple[str, int], Any]) -> None:
        self.values, self.overwritten = values, overwritten

    def __getitem__(self, key: str | tuple[str, int]) -> Any:
        if isinstance(key, str):
            return self.values[key]
        return self.overwritten.get(key, self.values[key[0]][key[1] - 1])

    def __setitem__(self, key: tuple[str, int], value: Any) -> None:
        self.overwritten[key] = value
