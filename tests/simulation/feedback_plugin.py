"""A plugin with all that a resumed run must remember: a callback's state, and an attribute that it sets in a term."""

import os
import signal

import numpy as np

import parbec


class ThreeBody(parbec.Term):
    name, degree = "three_body", 3

    def potential(self, psi):
        return 300 * psi.density() ** 2


class Force(parbec.Term):
    name = "force"

    def __init__(self):
        self._force = np.zeros(3)

    def potential(self, psi):
        return -sum(map(np.multiply, self._force, psi.coordinates()))


def momentum(psi):
    current = (psi.values.conj() * psi.grid.gradient(psi.values, psi.angle)).imag
    return np.array([psi.grid.integrate(component) for component in current])


def feedback(psi):
    memory["sum"] += momentum(psi)
    memory["times"].append(psi.t)
    force._force[:] = -memory["sum"] / len(memory["times"])
    if psi.t == 0.3 and (fault := os.environ.get("FAULT")):
        fail(fault, is_last=psi.grid.comm.rank == psi.grid.comm.size - 1)


def fail(fault, is_last):
    if fault == "kill" and is_last:
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "all ranks" or (fault == "one rank" and is_last):
        raise ZeroDivisionError("a bug of my own")
    if fault == "refused on one rank" and is_last:
        parbec.Callback(None)


force, memory = Force(), {"sum": np.zeros(3), "times": []}
terms = [ThreeBody(), force]
observables = {"momentum": momentum, "calls": lambda psi: len(memory["times"])}
callbacks = [parbec.Callback(feedback, every=0.1, state=memory)]
