"""What is wanted."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from .._units import named_quantity
from .needs import NET_FLUX, OF_A_FIELD, RIVALS, ActsWith, Needs
from .observables import OBSERVABLES
from .values import AnyCase, File, Number, Smoothing, Table, Whole, one_of

Pattern = Annotated[Literal["triangles", "kagome", "stripes", "rhombus", "uniform"], AnyCase]
_OBSERVABLE_NEEDS = [Needs(*o.conditions, when=name) for name, o in OBSERVABLES.items()]


class Target(Table):
    """A wanted field, of B or of another observable; or a goal for a single number."""

    pattern: Annotated[Pattern | None, Needs(NET_FLUX, when="uniform")] = None
    expression: Annotated[str, Field(max_length=2000)] | None = None
    file: File | None = None
    function: Callable[..., Any] | None = None  # Python only: f(x_nm, y_nm)
    observable: Annotated[str | Callable[..., Any], one_of(OBSERVABLES), *_OBSERVABLE_NEEDS] = "B"
    amplitude: str | Number | None = None
    smoothing: Annotated[Smoothing, ActsWith(OF_A_FIELD)] = 0.0
    weight: Annotated[str, Field(max_length=2000)] | Callable[..., Any] | None = None
    weight_file: File | None = None
    goal: Annotated[Literal["minimize", "maximize"], AnyCase] | None = None
    value: str | Number | None = None
    mode: Annotated[Whole, Field(ge=1, le=20)] | None = None  # which frequency, from the lowest
    importance: Annotated[Number, Field(gt=0, le=1e6), ActsWith(RIVALS)] = 1.0

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.mode and self.observable != "frequency":
            raise ValueError('mode goes with observable = "frequency"')
        sources = [self.pattern, self.expression, self.file, self.function]
        if self.single:
            others = [*sources, self.amplitude, self.weight, self.weight_file]
            if any(others) or (self.goal is None) == (self.value is None):
                raise ValueError(f"{self.observable} is one number; give it a goal or a value only")
            if self.value is not None and not named_quantity("value", self.value, self.kind) > 0:
                raise ValueError("value must be positive")
            return self
        if self.goal or self.value is not None:
            raise ValueError("goal and value are for an observable that is a single number")
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of pattern, expression and file")
        if (self.pattern or self.expression) and self.amplitude is None:
            raise ValueError('amplitude is missing; write, for example, amplitude = "10 T"')
        if self.weight and self.weight_file:
            raise ValueError("give either weight or weight_file, not both")
        factor = self.factor
        if factor is not None and not 1e-9 <= abs(factor) <= 1e4:
            raise ValueError(f"amplitude {self.amplitude!r} must have a size from 1e-9 to 1e4")
        return self

    @property
    def single(self) -> bool:
        """Whether the observable is one number, and not a field."""
        return isinstance(self.observable, str) and not OBSERVABLES[self.observable].per_strain

    @property
    def kind(self) -> str:
        """The kind of unit that the observable has."""
        return OBSERVABLES[self.observable].kind if isinstance(self.observable, str) else "ratio"

    @property
    def factor(self) -> float | None:
        """`amplitude` in T, in eV or as a pure number."""
        given = self.amplitude
        return None if given is None else named_quantity("amplitude", given, self.kind)
