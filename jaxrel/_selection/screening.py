"""Dean's score test for overdispersion, which tells whether a frailty is worth fitting."""

import numpy as np

from .._diagnostics import residuals
from .._inference import Fit
from .outcomes import attempt

# To win by AIC, a frailty needs a likelihood ratio of 2, which is a score of about 1.4 standard
# errors. The bar is lower, and lower still where few systems make the normal approximation rough.
_LEAST_SCORE, _LEAST_SCORE_OF_FEW, _FEW_SYSTEMS = 1.0, 0.5, 30


def frailty_may_win(fit: Fit, deficit: float) -> bool:
    """Whether adding a frailty to `fit`, whose AIC is `deficit` above the best, may make it best.

    The squared score approximates the likelihood ratio. It is doubled here, so that the screen
    errs on the side of fitting.
    """
    found = attempt(residuals, fit).value
    if found is None:
        return True
    score = np.sum(found.martingale**2 - found.observed)
    score /= np.sqrt(2) * np.linalg.norm(found.expected)
    least = _LEAST_SCORE_OF_FEW if len(found.ids) < _FEW_SYSTEMS else _LEAST_SCORE
    return bool(score > least and 2 * score**2 > deficit)
