"""The rows of ``table[j, :, lane]``, which describes regime ``j`` to the recursion."""

#: The regime's limits, ``sigma^2`` and ``const``; the power and force in the current gap; the width
#: of the transition into it; and its exponent. The coefficients of ``Y, DY, ...`` start at
#: ``SLOPES``. Those of the regressors follow, and last those of the level's powers.
LOWER, UPPER, VARIANCE, CONST, POWER, FORCE, BLEND, EXPONENT, SLOPES = range(9)
