"""Match each respondent's answers to the devices that produced them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rrstats.base.arrays import Array, indices
from rrstats.base.errors import InputError, counted, listing
from rrstats.base.reading import columns, spellings
from rrstats.base.reading.reports import Reports, compressed
from rrstats.devices import Device

MOST_ANSWERS = 10


@dataclass(frozen=True)
class Assignment:
    """Each group's devices, one for each answer; its label for messages; and each row's group."""

    devices: list[tuple[Device, ...]]
    labels: list[str]
    group: Array

    def describe(self) -> list[str]:
        return [" then ".join(map(repr, devices)) for devices in self.devices]


def _devices(given: Any, name: str) -> tuple[Device, ...]:
    devices = tuple(given) if isinstance(given, tuple | list) else (given,)
    if not devices or not all(isinstance(device, Device) for device in devices):
        raise InputError(
            f"{name} is {given!r}. Give a device from rrstats.devices, such as Warner(0.7), or a "
            "tuple of them for someone who answers several times."
        )
    return devices


def assign(device: Any, by: pd.Series | None, rows: int) -> Assignment:
    """`by` is the `device_by` column of the fitted rows."""
    if isinstance(device, Mapping) != (by is not None):
        raise InputError(
            "A device for each group needs both device={value: device, ...} and device_by, the "
            "column that holds those values."
        )
    if by is None:
        return Assignment([_devices(device, "device")], [""], np.zeros(rows, dtype=np.intp))
    group, levels = columns.factorize(by)
    levels = columns.tidy_levels(levels)
    device = spellings.by_level(device, "device", levels)
    if lacking := [level for level in levels if level not in device]:
        raise InputError(
            f"{by.name} has the value {listing(lacking)}, for which there is no device. "
            f"Add it to device, which has {listing(device)}."
        )
    devices = [_devices(device[level], f"device[{level!r}]") for level in levels]
    return Assignment(devices, [f" where {by.name} is {level!r}" for level in levels], group)


def read_answers(answers: Array, names: list[str], assignment: Assignment) -> Reports:
    """An arm is a group together with which of its questions were answered."""
    count = len(names)
    for devices, label in zip(assignment.devices, assignment.labels, strict=True):
        if len(devices) > count:
            raise InputError(
                f"The device{label} asks {len(devices)} times, but there is only {listing(names)} "
                "on the left. Give one column for each answer."
            )
    # Narrow integers, since these passes are limited by memory.
    given, said = np.zeros((2, len(answers)), dtype=np.int16)
    for j, column in enumerate(answers.T):
        answered = ~np.isnan(column)
        given += answered * np.int16(1 << j)
        said += said * answered + (column == 1)
    key = given if len(assignment.devices) == 1 else (assignment.group << count) | given
    one_arm = key.min() == key.max()

    tables: list[Array] = []
    scores, people = [], np.bincount(key[:1]) * len(key) if one_arm else np.bincount(key)
    first_line = np.zeros(len(people), dtype=np.intc)
    for arm in np.flatnonzero(people):
        devices, label = assignment.devices[arm >> count], assignment.labels[arm >> count]
        asked = [j for j in range(count) if arm >> j & 1]
        if asked[-1] >= len(devices):
            raise InputError(
                f"Column {names[asked[-1]]!r} holds an answer in {counted(people[arm], 'row')}"
                f"{label}, but the device there asks {counted(len(devices), 'time')}. Blank these "
                "answers, or give a tuple of devices, one for each answer."
            )
        chance = np.array([[devices[j].yes_if_not, devices[j].yes_if_trait] for j in asked])
        yes = np.array(list(itertools.product([0, 1], repeat=len(asked))))
        first_line[arm] = sum(map(len, tables))
        tables.append(np.where(yes[:, :, None], chance, 1 - chance).prod(axis=1))
        scores.append(((yes - chance[:, 0]) / (chance[:, 1] - chance[:, 0])).mean(axis=1))

    table, score = np.vstack(tables), np.concatenate(scores)
    index, never = indices(said if one_arm else first_line[key] + said), table.sum(axis=1) == 0
    if never.any() and (impossible := never[index]).any():
        raise InputError(
            f"The answers in {listing(names)} contradict each other in "
            f"{counted(impossible.sum(), 'row')}: under these devices nobody could give them. "
            "Check the columns' order and the devices."
        )
    arms = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    return Reports(compressed(table), index, arms, np.column_stack([1 - score, score]))
