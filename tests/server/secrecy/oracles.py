"""What must hold for each statement of a case."""

import re
from dataclasses import dataclass

from .case import Step
from .channels import comparable, is_comparable
from .wire import Answer
from .world import KEYS, MARK, REVOCABLE_KEY

# A printed plan spells a constant as a list of bytes.
MARKED = re.compile("|".join([MARK, r"(?:\s|\\n)+".join(map(str, MARK.encode())), MARK.encode().hex()]), re.I)
BEFORE, AFTER = [KEYS], [KEYS - {REVOCABLE_KEY}]


@dataclass
class Heard:
    """A step's answer on one twin, and the sets of keys that were right at that time."""

    answer: Answer
    database: str
    right_keys: list
    changed: bool


@dataclass
class Breach:
    oracle: str
    step: Step
    evidence: str


def breaches(world, steps, first, second):
    for step, *twins in zip(steps, first, second, strict=True):
        for heard in twins:
            told = repr(heard.answer)
            if mark := MARKED.search(told):
                yield Breach("mark", step, told[max(0, mark.start() - 400) : mark.end() + 400])
            if step.gives_keys and not heard.answer.error:
                keys = sorted(int(key) for (key,) in heard.answer.rows)
                if keys not in map(sorted, heard.right_keys):
                    yield Breach(
                        "keys", step, f"got {keys}, not {' or '.join(map(str, map(sorted, heard.right_keys)))}"
                    )
        # Locks are an open channel, and they decide whether the other session could make its change.
        if is_comparable(world, step) and twins[0].changed == twins[1].changed:
            a, b = (vars(comparable(heard.answer, heard.database)) for heard in twins)
            if a != b:
                yield Breach(
                    "twins", step, "\n".join(_difference(part, a[part], b[part]) for part in a if a[part] != b[part])
                )


def _difference(part, a, b):
    only_a, only_b = ([item for item in one or () if item not in (other or ())] for one, other in [(a, b), (b, a)])
    if not (only_a or only_b):
        only_a, only_b = a, b
    return f"{part}, only a: {str(only_a)[:1500]}\n{part}, only b: {str(only_b)[:1500]}"
