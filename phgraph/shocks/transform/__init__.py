"""The weighted sum of a shock model's lifetimes from its Laplace transform, without states.

Given the times of the common shocks, the components are independent. So the transform is an
integral over those times of a product over the components, and its cost is linear in their number.

`_tree` arranges the shocks, `_leaves` and `_block` are the two steps of the sweep in `_transform`,
and `_samples` finds a mesh for it. `_tilts` places the line, `_inversion` turns the samples into
tail integrals, `_tails` decides whether to trust those, and `_law` makes a risk of them.
"""

from ._law import LEAST_SECONDS, TransformLaw

__all__ = ["LEAST_SECONDS", "TransformLaw"]
