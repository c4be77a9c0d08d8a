"""What failures and maintenance cost."""

import numpy as np


def require_discount(discount: float) -> float:
    if (
        np.ndim(discount)
        or np.asarray(discount).dtype.kind not in "iuf"
        or not 0 <= discount < np.inf
    ):
        raise ValueError(f"discount must be a rate per unit of time, 0 or more, not {discount!r}.")
    return float(discount)
