"""How noisy a respondent's score is, under one device, several answers, or a mixed design."""

import numbers
from typing import Any

import numpy as np

from rrstats.base.errors import InputError, check_probability
from rrstats.devices import Device


class Questioning:
    """Shares of the respondents, each with a device for every answer that they give.

    A score is (answer - P(yes) without the trait) / (the gap in P(yes) that the trait makes),
    averaged over a person's answers. Its mean is the moment estimate of the prevalence.
    """

    def __init__(self, device: Any) -> None:
        mixed = isinstance(device, list | tuple) and len(device) and all(map(_is_pair, device))
        self._groups = [
            (check_probability("A device's share", share), _answers(devices))
            for share, devices in (device if mixed else [(1, device)])
        ]
        if abs((total := sum(share for share, _ in self._groups)) - 1) > 1e-6:
            raise InputError(
                f"The shares of the devices sum to {total:.7g}. They are shares of the "
                "respondents, so they must sum to 1."
            )

    def noise(self, prevalence: float) -> float:
        """The score's variance if the same person answered again, averaged over people."""
        return sum(
            share * sum(_noise(device, prevalence) for device in devices) / len(devices) ** 2
            for share, devices in self._groups
        )

    def variance(self, prevalence: float) -> float:
        """The score's variance. A person's answers share one trait, so only noise averages out."""
        return prevalence * (1 - prevalence) + self.noise(prevalence)

    def revealing(self) -> float:
        """If one state's answers are certain, the chance that the other state's differ."""
        return sum(
            share * float(1 - np.prod([1 - abs(d.yes_if_trait - d.yes_if_not) for d in devices]))
            for share, devices in self._groups
        )


def _noise(device: Device, prevalence: float) -> float:
    having, lacking = device.yes_if_trait, device.yes_if_not
    spread = prevalence * having * (1 - having) + (1 - prevalence) * lacking * (1 - lacking)
    return spread / (having - lacking) ** 2


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], numbers.Real)


def _answers(given: Any) -> tuple[Device, ...]:
    devices = given if isinstance(given, tuple) else (given,)
    if not devices or not all(isinstance(device, Device) for device in devices):
        raise InputError(
            f"device is {given!r}. Give a device from rrstats.devices, a tuple of them for "
            "someone who answers several times, or a list of (share, device or tuple) pairs."
        )
    return devices
