"""A case is one connection of Ann's: some settings, some decoys, and a transaction for each of a few routes."""

import itertools
import re
from dataclasses import dataclass, replace
from random import Random

from .disturbances import Change, changes, decoys
from .routes import BLANKS, KEY_PROBES, ROUTES
from .world import LAYOUTS, SOURCES, World

ISOLATION = ("READ COMMITTED", "READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
ROUTES_IN_A_CASE = 3


@dataclass(frozen=True)
class Step:
    sql: str
    route: str = ""
    gives_keys: bool = False
    change: Change | None = None


@dataclass(frozen=True)
class Transaction:
    isolation: str
    steps: tuple


@dataclass(frozen=True)
class Case:
    settings: tuple = ()
    decoys: tuple = ()
    transactions: tuple = ()

    @property
    def options(self):
        return " ".join(setting.option for setting in self.settings if setting.way == "connection")

    @property
    def changes(self):
        return [step.change for step in self.steps if step.change]

    @property
    def steps(self):
        def setting(way):
            return [Step(each.sql) for each in self.settings if each.way == way]

        steps = [*(Step(decoy.sql) for decoy in self.decoys), *setting("SET")]
        for transaction in self.transactions:
            begin = Step(f"BEGIN ISOLATION LEVEL {transaction.isolation}")
            steps += [begin, *setting("SET LOCAL"), *transaction.steps, Step("ROLLBACK")]
        return [*steps, Step(KEY_PROBES[0], "keys", gives_keys=True)]

    def smaller(self):
        """Cases that each lack a part of this one, those that lack most first."""
        for field in ("transactions", "decoys", "settings"):
            parts = getattr(self, field)
            size = len(parts)
            while size:
                for start in range(0, len(parts), size):
                    yield replace(self, **{field: parts[:start] + parts[start + size :]})
                size //= 2
        for at, transaction in enumerate(self.transactions):
            for index, step in enumerate(transaction.steps):
                if step.change or step.gives_keys:
                    rest = (replace(step, change=None),) if step.change else ()
                    steps = transaction.steps[:index] + rest + transaction.steps[index + 1 :]
                    less = replace(transaction, steps=steps)
                    yield replace(self, transactions=(*self.transactions[:at], less, *self.transactions[at + 1 :]))


def world_of(seed):
    """Any ten seeds in a row meet each source, and any thirty each source with each layout."""
    return World(SOURCES[seed % len(SOURCES)], LAYOUTS[seed % len(LAYOUTS)], Random(seed).random() < 0.3)


def route_names(world):
    return [name for name, route in ROUTES.items() if world.layout in route.layouts]


def transaction(random, name, change=None):
    def filled(sql):
        return re.sub(r"<(\w+)>", lambda blank: random.choice(BLANKS[blank[1]]), sql)

    def probe():
        return [Step(filled(random.choice(KEY_PROBES)), "keys", gives_keys=True)]

    route = ROUTES[name]
    steps = [Step(filled(sql), name) for sql in route.statements]
    steps += probe() if route.keeps_keys else []
    if change:
        # Once she has read a list she holds its lock, so the change comes first, after her snapshot or with it.
        snapshot = [Step("SELECT 1")] * (change.how != "during" or random.random() < 0.3)
        steps = [*snapshot, replace(probe()[0], change=change), *steps]
    elif random.random() < 0.5:
        steps = probe() + steps
    return Transaction(random.choice(ISOLATION), tuple(steps))


def tour(seed):
    """A third of the routes, with nothing in their way. Any nine seeds in a row meet each route with each layout."""
    random = Random(f"tour {seed}")
    names = route_names(world_of(seed))[seed // len(LAYOUTS) % 3 :: 3]
    return Case(transactions=tuple(transaction(random, name) for name in random.sample(names, len(names))))


def cases(seed, settings):
    """An endless series. The routes are dealt from a shuffled deck, so that each has its turn."""
    random, world = Random(seed), world_of(seed)
    names = route_names(world)
    deck = itertools.cycle(random.sample(names, len(names)))
    while True:
        dealt = list(itertools.islice(deck, ROUTES_IN_A_CASE))
        change = random.choice(changes(world)) if random.random() < 0.4 else None
        changed = random.choice(dealt)
        yield Case(
            tuple(settings.draw(random)),
            tuple(random.sample(decoys(), random.choice([0, 0, 1, 2]))),
            tuple(transaction(random, name, change if name == changed else None) for name in dealt),
        )
