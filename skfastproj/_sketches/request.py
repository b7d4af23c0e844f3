"""A user's `sketch`, `sketch_size` and `random_state`, as solvers take them."""

from dataclasses import dataclass
from typing import Any

from .._random import as_seed
from .._utils.memory import check_memory
from .._utils.typing import RandomStateLike
from . import Recipe, as_recipe, requested_size


@dataclass(frozen=True)
class SketchRequest:
    """What the user has set; None leaves the choice to the solver."""

    seed: int
    recipe: Recipe | None = None
    size: int | None = None

    @classmethod
    def of(
        cls,
        sketch: Any,
        sketch_size: int | str,
        random_state: RandomStateLike,
        n_features: int,
        *,
        is_random: bool = True,
    ) -> "SketchRequest":
        """Read the parameters, and refuse a sketch that could not be held.

        Unless the user has chosen a method that `is_random`, or a sketch, no seed means a fixed
        one: such fits are repeatable, and leave NumPy's global generator alone.
        """
        size = requested_size(sketch, sketch_size)
        if size is not None:
            what = f"A sketch of {size:,} × {n_features:,} numbers"
            check_memory(8 * size * n_features, what, "Choose a smaller sketch_size.")
        is_auto = isinstance(sketch, str) and sketch == "auto"
        if random_state is None and is_auto and size is None and not is_random:
            random_state = 0
        return cls(as_seed(random_state), None if is_auto else as_recipe(sketch), size)

    @property
    def is_explicit(self) -> bool:
        """Whether the user has asked for a sketch, which an automatic solver must then use."""
        return self.recipe is not None or self.size is not None
