"""The methods. Options, commands, routes, the dashboard and the tests all learn of them here.

The server imports this, so a method imports SciPy and JAX only inside the functions that use them.
"""

from decoder_server.decoding.fitting.method import Method
from decoder_server.decoding.methods import gru, kalman, ole, pv, wiener

_METHODS: list[type[Method]] = [  # the simplest first, which is how a near tie is broken
    pv.PopulationVector,
    ole.OptimalLinearEstimator,
    kalman.KalmanFilter,
    wiener.WienerFilter,
    gru.RecurrentNetwork,
]
TABLE = {method.name: method for method in _METHODS}
