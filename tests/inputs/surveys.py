"""A small sound survey, and what is read from a job of it or of something else."""

import numpy as np

from mpicov.inputs.plausibility import doubts
from mpicov.inputs.reading import read_inputs
from mpicov.job.reading import make_job
from tests.jobs import XI


def footprint(size, seed=0, *, ra=(150, 170), dec=(0, 20), z=(0.4, 0.7)):
    """RA, DEC and Z, even on the sky and in redshift."""
    sin_dec = np.sin(np.radians(dec))
    points = np.random.default_rng(seed).uniform(*np.transpose([ra, sin_dec, z]), (size, 3))
    points[:, 1] = np.degrees(np.arcsin(points[:, 1]))
    return points


def cartesian(sky):
    """x, y and z of RA, DEC and Z, for a distance of 2500 Z Mpc/h."""
    ra, dec = np.radians(sky[:, :2].T)
    return (2500 * sky[:, 2] * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]).T


SKY = footprint(3000)
XYZ = cartesian(SKY)
GOOD = {"randoms": SKY, "n_galaxies": 1000, "coordinates": "sky"}


def job_of(tracer, *, table=XI, **keys):
    """A job with one tracer, and with a cosmology if that tracer's coordinates need one."""
    sky = {"cosmology": {"omega_m": 0.31}} if tracer.get("coordinates") == "sky" else {}
    usual = {
        "seed": 1,
        "tracers": {"g": {"n_galaxies": None if "data" in tracer else 1000} | tracer},
        "correlations": [{"tracers": ["g", "g"], "table": table}],
        "two_point": {"edges": [10, 40], "ells": [0]},
    }
    return make_job(usual | sky | keys)


def inputs_of(tracer, **keys):
    return read_inputs(job_of(tracer, **keys))


def warnings_of(tracer, **keys):
    job = job_of(tracer, **keys)
    return "\n".join(doubts(job, read_inputs(job)))
