"""Small inputs of SAPHIRE's solver, from names."""

import json


def solver_input(name, frequency, events, trees, sequences, first=1):
    """`events` are probabilities, or True and False for flags. A gate is (type, *inputs), with `/` for not.

    Every tree numbers its gates from 1, as real files may.
    """
    ids = {event: index for index, event in enumerate([f"IE-{name}", *events], 1)}
    listed = [{"id": "1", "name": f"IE-{name}", "value": frequency, "initf": "I", "calctype": "N"}]
    for event, value in events.items():
        kind = "FT"[value] if isinstance(value, bool) else "1"
        listed.append({"id": str(ids[event]), "name": event, "value": float(value), "calctype": kind})

    def gates(top):
        pending, found = [top], []
        for kind, *inputs in pending:
            found.append({"gateid": len(found) + 1, "gatetype": kind, "numinputs": len(inputs)})
            for x in inputs:
                if isinstance(x, str):
                    key = "compeventinput" if x.startswith("/") else "eventinput"
                    found[-1].setdefault(key, []).append(ids[x.lstrip("/")])
                else:
                    pending.append(x)
                    found[-1].setdefault("gateinput", []).append(len(pending))
        return found

    numbers = {tree: index for index, tree in enumerate(trees, 1)}
    paths = [
        [numbers[x.lstrip("/")] + (1 << 18) + (x[0] == "/") * (1 << 31) for x in y.split()] for y in sequences
    ]
    return {
        "version": "1.0",
        "saphiresolveinput": {
            "header": {"eventtree": {"name": name, "initevent": 1}},
            "sysgatelist": [{"name": tree, "id": number} for tree, number in numbers.items()],
            "faulttreelist": [
                {"ftheader": {"ftid": numbers[tree], "gtid": 1}, "gatelist": gates(top)}
                for tree, top in trees.items()
            ],
            "sequencelist": [{"seqid": i, "initid": 1, "logiclist": x} for i, x in enumerate(paths, first)],
            "eventlist": listed,
        },
    }


def written(folder, *documents):
    files = [folder / f"{index}.JSInp" for index in range(len(documents))]
    for file, document in zip(files, documents, strict=True):
        file.write_text(json.dumps(document, indent=1))
    return files
