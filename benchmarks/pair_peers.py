"""The same work done by other programs.

Each shift test takes the future, the source and the conditioning state, as rows, and returns the
value in nats for each shift. Preparing those arrays is not counted against the peer.
"""

from functools import cache
from importlib.metadata import distribution

import jpype
import numpy as np
from scipy.spatial import KDTree
from scipy.special import digamma
from tigramite.independence_tests.cmiknn import CMIknn
from tigramite.independence_tests.cmisymb import CMIsymb

K = 5


@cache
def jidt():
    if not jpype.isJVMStarted():
        jpype.startJVM(
            classpath=[str(distribution("idtxl-uv").locate_file("idtxl/infodynamics.jar"))]
        )
    return jpype.JPackage("infodynamics").measures


def numpy_bincount(future, source, state, shifts):
    def xlogx(codes):
        counts = np.bincount(codes)
        counts = counts[counts > 0]
        return counts @ np.log(counts)

    size = source.max() + 1
    cell = state * (future.max() + 1) + future
    constant = xlogx(state) - xlogx(cell)
    cell = cell * size
    state = state * size
    moved = (np.roll(source, shift) for shift in shifts)
    return [(xlogx(cell + x) - xlogx(state + x) + constant) / len(x) for x in moved]


def jidt_discrete(future, source, state, shifts):
    sizes = (int(symbols.max()) + 1 for symbols in (source, future, state))
    calculator = jidt().discrete.ConditionalMutualInformationCalculatorDiscrete(*sizes)
    source, future, state = (symbols.astype(np.int32) for symbols in (source, future, state))
    future = jpype.JArray.of(future)
    state = jpype.JArray.of(state)
    values = []
    for shift in shifts:
        calculator.initialise()
        calculator.addObservations(jpype.JArray.of(np.roll(source, shift)), future, state)
        values.append(calculator.computeAverageLocalOfObservations() * np.log(2))
    return values


def tigramite_cmisymb(future, source, state, shifts):
    test = CMIsymb()
    roles = np.arange(3)
    arrays = (np.array([np.roll(source, shift), future, state]) for shift in shifts)
    return [test.get_dependence_measure(array, roles) for array in arrays]


def jidt_ksg(future, source, state, shifts, threads):
    calculator = jidt().continuous.kraskov.ConditionalMutualInfoCalculatorMultiVariateKraskov1()
    settings = {"k": K, "NOISE_LEVEL_TO_ADD": 0, "NORMALISE": "false", "NUM_THREADS": threads}
    for name, value in settings.items():
        calculator.setProperty(name, str(value))
    spaces = [np.ascontiguousarray(vectors) for vectors in (source, future, state)]
    calculator.initialise(*(vectors.shape[1] for vectors in spaces))
    calculator.setObservations(*map(jpype.JArray.of, spaces))
    value = calculator.computeAverageLocalOfObservations()
    orders = np.array([np.roll(np.arange(len(source), dtype=np.int32), s) for s in shifts[1:]])
    return [value, *calculator.computeSignificance(1, jpype.JArray.of(orders)).distribution]


def tigramite_cmiknn(future, source, state, shifts, threads):
    test = CMIknn(knn=K, transform="none", workers=threads)
    roles = np.repeat([0, 1, 2], [vectors.shape[1] for vectors in (source, future, state)])
    arrays = (np.hstack([np.roll(source, shift, axis=0), future, state]).T for shift in shifts)
    return [test.get_dependence_measure(array, roles) for array in arrays]


def scipy_kdtree(future, source, state, shifts, threads):
    def psi(tree, radii):  # the count includes the point itself, which supplies the + 1
        search = {"p": np.inf, "return_length": True, "workers": threads}
        return digamma(tree.query_ball_point(tree.data, np.nextafter(radii, 0), **search))

    in_state = KDTree(state)
    with_future = KDTree(np.hstack([future, state]))
    values = []
    for shift in shifts:
        with_source = np.hstack([np.roll(source, shift, axis=0), state])
        joint = np.hstack([future, with_source])
        radii = KDTree(joint).query(joint, [K + 1], p=np.inf, workers=threads)[0][:, 0]
        terms = psi(in_state, radii) - psi(with_future, radii) - psi(KDTree(with_source), radii)
        values.append(digamma(K) + terms.mean())
    return values
