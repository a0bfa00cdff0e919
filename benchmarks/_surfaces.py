"""Test surfaces of the kinds that simulators give.

`SURFACES` holds, by name, a function of rows of the unit cube, and one sign per input: 1 where the
response never falls, -1 where it never rises, and 0 where the input is left free.
"""

import numpy as np
from scipy.special import lambertw
from scipy.stats import binom, norm, poisson


def stretch(u, low, high):
    """Map the unit interval onto the range of an input."""
    return low + (high - low) * u


def hill(U):
    """Rate of a cooperative enzyme: a short toe, a steep rise, then a long plateau."""
    substrate = stretch(U[:, 0], 0, 8)
    return substrate**2.5 / (1 + substrate**2.5)


def epidemic(U):
    """Share of a population ever infected: nearly none until a threshold is passed."""
    contact = stretch(U[:, 0], 0.5, 3.5)
    susceptible = 1 - stretch(U[:, 1], 0, 0.6)  # the rest are vaccinated
    seeded = 0.002
    reproduction = contact * susceptible
    escaped = -lambertw(-reproduction * (1 - seeded) * np.exp(-reproduction)).real / reproduction
    return susceptible * (1 - escaped)


def erlang_c(U):
    """Mean wait for one of six servers: tiny in most of the box, and huge in one corner."""
    servers = 6
    arrival = stretch(U[:, 0], 2, 5.5)
    service = stretch(U[:, 1], 1, 1.4)
    load = arrival / service
    busy = poisson.pmf(servers, load) / (1 - load / servers)
    return busy / (poisson.cdf(servers - 1, load) + busy) / (servers * service - arrival)


def finite_queue(U):
    """Throughput of an M/M/1/K queue, with K made continuous: it saturates at either rate."""
    arrival = stretch(U[:, 0], 0.2, 2)
    service = stretch(U[:, 1], 0.5, 1.5)
    room = stretch(U[:, 2], 2, 12)
    log_load = np.log(arrival / service)
    log_load = np.where(log_load == 0, 1e-12, log_load)
    return arrival * np.expm1(room * log_load) / np.expm1((room + 1) * log_load)


def seasonal(U):
    """Load on a plant: a wave in the time of day, which is free, on top of two trends."""
    wave = np.sin(4 * np.pi * U[:, 0])
    return np.exp(U[:, 1]) * (1 + 0.4 * wave) - 0.8 * np.sqrt(U[:, 2] + 0.1)


def overflow(U):
    """Water that a reservoir spills: exactly none in about half of the box."""
    rain = stretch(U[:, 0], 20, 120)
    runoff = stretch(U[:, 1], 0.3, 0.9)
    room = stretch(U[:, 2], 15, 55)
    return np.maximum(rain * runoff - room, 0)


def k_out_of_n(U):
    """Chance that five of eight parts with Weibull lives, and their switch, last a mission."""
    mission = stretch(U[:, 0], 0.2, 1)
    life = stretch(U[:, 1], 1, 2)
    shape = stretch(U[:, 2], 1, 3)
    switch = stretch(U[:, 3], 0.9, 1)
    return switch * binom.sf(4, 8, np.exp(-((mission / life) ** shape)))


def newsvendor(U):
    """Mean cost of an order: a valley in the order and in the mean demand, which are free."""
    order = stretch(U[:, 0], 70, 140)
    demand = stretch(U[:, 1], 85, 115)
    deviation = stretch(U[:, 2], 5, 25)
    holding = stretch(U[:, 3], 1, 3)
    shortage = stretch(U[:, 4], 2, 8)
    z = (order - demand) / deviation
    short = deviation * (norm.pdf(z) - z * norm.sf(z))
    return shortage * short + holding * (short + order - demand)


def cantilever(U):
    """Deflection of a beam's tip: a product of powers that spans two decades."""
    force = stretch(U[:, 0], 500, 1500)
    length = stretch(U[:, 1], 1, 2)
    modulus = stretch(U[:, 2], 150e9, 220e9)
    width = stretch(U[:, 3], 0.03, 0.05)
    height = stretch(U[:, 4], 0.04, 0.09)
    return 4000 * force * length**3 / (modulus * width * height**3)


def circuit(U):
    """Midpoint voltage of a push-pull circuit without an output transformer."""
    base_1 = stretch(U[:, 0], 50, 150)
    base_2 = stretch(U[:, 1], 25, 70)
    feedback = stretch(U[:, 2], 0.5, 3)
    collector_1 = stretch(U[:, 3], 1.2, 2.5)
    collector_2 = stretch(U[:, 4], 0.25, 1.2)
    gain = stretch(U[:, 5], 50, 300)
    bias = 12 * base_2 / (base_1 + base_2)
    load = gain * (collector_2 + 9)
    total = (bias + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / collector_1
    return total / (load + feedback)


def makespan(U):
    """Length of a project of seven tasks: the longest of four paths, with hard kinks."""
    tasks = stretch(U, np.array([2, 3, 1, 4, 2, 1, 1]), np.array([8, 7, 5, 9, 6, 6, 3]))
    paths = [[0, 3, 6], [0, 2, 4, 6], [1, 4, 5], [1, 3]]
    return np.max([tasks[:, path].sum(axis=1) for path in paths], axis=0)


def borehole(U):
    """Flow of water between two aquifers: one input dominates, and three hardly matter."""
    radius = stretch(U[:, 0], 0.05, 0.15)
    reach = stretch(U[:, 1], 100, 50_000)
    upper_transmissivity = stretch(U[:, 2], 63_070, 115_600)
    upper_head = stretch(U[:, 3], 990, 1110)
    lower_transmissivity = stretch(U[:, 4], 63.1, 116)
    lower_head = stretch(U[:, 5], 700, 820)
    length = stretch(U[:, 6], 1120, 1680)
    conductivity = stretch(U[:, 7], 9855, 12_045)
    aquifers = np.log(reach / radius) * (1 / upper_transmissivity + 1 / lower_transmissivity)
    hole = 2 * length / (radius**2 * conductivity)
    return 2 * np.pi * (upper_head - lower_head) / (aquifers + hole)


def inhibited(U):
    """Michaelis-Menten rate beside an inhibitor. Seven of the ten inputs are inert."""
    substrate = stretch(U[:, 1], 0.1, 6)
    inhibitor = stretch(U[:, 4], 0, 4)
    enzyme = stretch(U[:, 8], 1, 2)
    return enzyme * substrate / (1 + inhibitor + substrate)


def flow_line(U):
    """Time through five stations in series, each with a speed, a rework share and a transfer."""
    speed = stretch(U[:, :5], np.array([1.3, 1.5, 1.8, 2.2, 3]), 3.5)
    rework = stretch(U[:, 5:10], 0, 0.15)
    transfer = stretch(U[:, 10:], 0, np.array([1, 0.6, 0.4, 0.2, 0.1]))
    return np.sum(1 / (speed * (1 - rework) - 0.8) + transfer, axis=1)


def ishigami(U):
    """Test function of sensitivity indices: a wave beside an interaction, without signs."""
    a, b, c = stretch(U, -np.pi, np.pi).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


SURFACES = {
    "hill": (hill, [1]),
    "epidemic": (epidemic, [1, -1]),
    "erlang_c": (erlang_c, [1, -1]),
    "finite_queue": (finite_queue, [1, 1, 1]),
    "seasonal": (seasonal, [0, 1, -1]),
    "overflow": (overflow, [1, 1, -1]),
    "k_out_of_n": (k_out_of_n, [-1, 1, 1, 1]),
    "newsvendor": (newsvendor, [0, 0, 1, 1, 1]),
    "cantilever": (cantilever, [1, 1, -1, -1, -1]),
    "circuit": (circuit, [-1, 1, 1, -1, -1, -1]),
    "makespan": (makespan, [1] * 7),
    "borehole": (borehole, [1, -1, 1, 1, 1, -1, -1, 1]),
    "inhibited": (inhibited, [1, 1, 0, -1, -1, 0, 1, 0, 1, 0]),
    "flow_line": (flow_line, [-1] * 5 + [1] * 10),
}
