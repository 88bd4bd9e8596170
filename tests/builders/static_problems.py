"""Random static problems, and their answers by plain enumeration."""

import numpy as np

from bndra.inference.static.problem import Member, Problem, Threshold


def random_problem(seed):
    """A problem with every kind of node, zeros and tiny numbers; and some targets."""
    rng = np.random.default_rng(seed)
    problem, signals = Problem(int(rng.choice([1, 1, 3]))), [0]
    with_parents, sharing = rng.random() < 0.5, rng.random()

    def numbers(*shape):
        values = rng.random((rng.choice([1, problem.batch]), *shape))
        return values * rng.choice([0, 1e-20, 1], values.shape, p=[0.08, 0.12, 0.8])

    def pick():
        place = rng.integers(len(signals))
        signal = signals[place] if rng.random() < sharing or len(signals) < 3 else signals.pop(place)
        return ~signal if rng.random() < 0.25 else signal

    def choice():
        if problem.variables and rng.random() < 0.3:
            return problem.choice(int(rng.integers(len(problem.variables))))
        a = pick()
        if rng.random() < 0.6:
            return ~a, a
        b = pick()
        return a, problem.at_least(2, (~a, b)), ~problem.at_least(1, (a, b))

    for _ in range(rng.integers(1, 4)):
        for _ in range(rng.integers(1, 4)):
            parents = [choice() for _ in range(rng.integers(3) if with_parents else 0)]
            size = int(rng.choice([1, 2, 2, 2, 2, 2, 3, 5]))
            table = numbers(*map(len, parents), size)
            table[..., rng.integers(size)] += table.sum(axis=-1) == 0
            variable = problem.variable("x", table / table.sum(axis=-1, keepdims=True), parents)
            for _ in range(1 + (size > 2)):
                states = rng.choice(size, rng.integers(1, max(2, size)), replace=False)
                signals.append(problem.member(variable, states.tolist()))
        for _ in range(rng.integers(5)):
            inputs = [pick() for _ in range(rng.integers(2, 5))]
            k = rng.choice([0, 1, 1, 2, len(inputs), len(inputs)])
            signals.append(problem.at_least(int(k), inputs) if k else problem.parity(inputs))
    for _ in range(rng.choice([0, 0, 1, 3])):
        seen = choice()
        problem.findings.append((seen, numbers(len(seen))))
    return problem, [(~signals[-1], signals[-1])] + [choice() for _ in range(rng.integers(4))]


def dense_problem(seed):
    """Many gates over a few events, so that gates repeat one another's inputs and read one another."""
    rng, problem = np.random.default_rng(seed), Problem()
    signals = []
    for size in rng.choice([2, 2, 2, 4], rng.integers(2, 6)):
        variable = problem.variable("x", rng.dirichlet(np.ones(size), 1))
        signals += [problem.member(variable, range(first, size)) for first in range(1, size)]
    negated = rng.choice([0, 0.2])
    for _ in range(rng.integers(3, 25)):
        inputs = rng.choice(signals, rng.integers(2, 6)).tolist()
        if rng.random() < 0.4:  # another gate's inputs, and that gate too
            gate = int(rng.integers(len(problem.nodes)))
            inputs = [*getattr(problem.nodes[gate], "inputs", inputs), gate]
        inputs = [~x if rng.random() < negated else x for x in inputs]
        k = int(rng.choice([0, 1, 1, 2, 3, len(inputs), len(inputs)]))
        signals.append(problem.at_least(k, inputs) if k else problem.parity(inputs))
    if rng.random() < 0.5:
        seen = int(rng.choice(signals))
        problem.findings.append(((~seen, seen), rng.random((1, 2))))
    return problem, [(~x, x) for x in (signals[-1], *rng.choice(signals, rng.integers(4)).tolist())]


def worlds(problem):
    """The weight (batch, world) of every joint state, and a function that gives a signal in each."""
    shape = [variable.table.shape[-1] for variable in problem.variables]
    states = np.indices(shape).reshape(len(shape), -1)
    values = []

    def value(signal):
        return values[signal] if signal >= 0 else ~values[~signal]

    def index(choice):
        return np.argmax([value(signal) for signal in choice], axis=0)

    for node in problem.nodes:
        if isinstance(node, Member):
            values.append(np.isin(states[node.variable], list(node.states)))
        else:
            count = sum(map(value, node.inputs), np.zeros(states.shape[1], dtype=int))
            values.append(count >= node.k if isinstance(node, Threshold) else count % 2 == 1)
    weight = np.ones((problem.batch, states.shape[1]))
    for variable, own in zip(problem.variables, states, strict=True):
        weight = weight * variable.table[(slice(None), *map(index, variable.parents), own)]
    for choice, likelihood in problem.findings:
        weight = weight * likelihood[:, index(choice)]
    return weight, value


def enumerated(problem, targets):
    """The posteriors, and the probability of the findings."""
    weight, value = worlds(problem)
    total = weight.sum(axis=1)
    weight = weight / (total + (total == 0))[:, None]
    return [weight @ np.array([value(x) for x in target]).T for target in targets], total
