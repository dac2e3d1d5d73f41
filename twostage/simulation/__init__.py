"""Simulating whole two-stage studies."""

from twostage.simulation.conditions import Conditions
from twostage.simulation.entries import Entries
from twostage.simulation.measures import Simulation, StudySimulation
from twostage.simulation.noise import Noise, decaying, dense, identity, resampled, spiked
from twostage.simulation.population import Group, Population, Response, Slopes
from twostage.simulation.runner import simulate
from twostage.simulation.scenarios import simulate_study

__all__ = [
    "Conditions",
    "Entries",
    "Group",
    "Noise",
    "Population",
    "Response",
    "Simulation",
    "Slopes",
    "StudySimulation",
    "decaying",
    "dense",
    "identity",
    "resampled",
    "simulate",
    "simulate_study",
    "spiked",
]
