"""The parameters of a whole model, under one set of names."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from gmrf.parameters.declaring import Interval, Parameter
from gmrf.parameters.parametrised import Parametrised, Placeholder, Shared

# A number for each parameter, by its full name.
Values: TypeAlias = Mapping[str, float]
_Entry = TypeVar("_Entry")


class Home(NamedTuple):
    """Where a parameter lives: the index of its owner, and its label there."""

    owner: int
    label: str


class Parameters:
    """The parameters of several owners, named ``owner.label``, or ``label`` if the owner's name is empty.

    Attributes
    ----------
    free
        What a fit estimates. Parameters that share an estimate appear once, under the first one's name.
    homes
        For each of those, every place that its estimate goes.
    placeholders
        For each of those that was given one, its placeholder.
    """

    def __init__(self, names: Sequence[str], owners: Sequence[Parametrised]) -> None:
        self._names, self.owners = names, tuple(owners)
        self.free: dict[str, Parameter] = {}
        self.homes: dict[str, list[Home]] = {}
        self.placeholders: dict[str, Placeholder] = {}
        leaders: dict[Shared, str] = {}
        for index, owner in enumerate(owners):
            given = owner.placeholders()
            for item in owner.free():
                home, placeholder = Home(index, item.name), given.get(item.name)
                own = item._replace(name=self.name(home))
                name = (
                    leaders.setdefault(placeholder, own.name) if isinstance(placeholder, Shared) else own.name
                )
                self.free[name] = _merged(self.free[name], own) if name in self.free else own
                self.homes.setdefault(name, []).append(home)
                if placeholder is not None:
                    self.placeholders[name] = placeholder

    @property
    def priors(self) -> dict[str, Any]:
        """The prior of each free parameter that was given one."""
        return {name: given.prior for name, given in self.placeholders.items() if given.prior is not None}

    def name(self, home: Home) -> str:
        """The full name."""
        return f"{self._names[home.owner]}.{home.label}" if self._names[home.owner] else home.label

    def valid(self, name: str) -> Interval:
        """The values that a free parameter may take."""
        owner, label = self.homes[name][0]
        return self.owners[owner].limits()[label.partition("[")[0]]

    def fill(self, values: Values) -> tuple[Any, ...]:
        """The owners, with those of their free parameters set that ``values`` names."""
        shares: list[dict[str, float]] = [{} for _ in self.owners]
        for name, value in values.items():
            for owner, label in self.homes[name]:
                shares[owner][label] = value
        return tuple(
            own.fill(share) if share else own for own, share in zip(self.owners, shares, strict=True)
        )

    def every_value(self, values: Values) -> dict[str, float]:
        """The given and the estimated parameters together, in order."""
        filled = enumerate(self.fill(values))
        return {self.name(Home(at, label)): v for at, owner in filled for label, v in owner.values().items()}

    def with_sharers(self, values: Mapping[str, _Entry]) -> dict[str, _Entry]:
        """``values`` under the name of each parameter that shares them."""
        return {self.name(home): value for name, value in values.items() for home in self.homes[name]}


def _merged(first: Parameter, second: Parameter) -> Parameter:
    low, high = max(first.low, second.low), min(first.high, second.high)
    if low >= high or (first.kind != second.kind and {first.kind, second.kind} != {"sigma", "noise"}):
        raise ValueError(
            f"{first.name} and {second.name} measure different things, so they cannot share an estimate; "
            "give each its own gmrf.Shared()"
        )
    return first._replace(low=low, high=high)
