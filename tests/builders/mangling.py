"""Damaged copies of a good file, for the property tests of the readers."""

from hypothesis import strategies as st

PIECES = [
    *(bytes([sign]) for sign in b"\0\t\n\r \"'#%&()*,-./:;<=>[\\]{|}0e\xff\xc3"),
    *(
        b"1e999",
        b"-1",
        b"nan",
        b"inf",
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"9" * 5000,
        b"/*",
        b"&a ",
        b"*a",
        b"<<: ",
    ),
    *("Ü²٣".encode(), b"\xef\xbb\xbf", b"\xff\xfe", b"1e-999", b"rest"),
]


@st.composite
def mangled(draw, original):
    data = original
    for _ in range(draw(st.integers(1, 3))):
        rng = draw(st.randoms(use_true_random=True))  # seeded by hypothesis, and even over the file
        start = rng.randint(0, len(data))
        end = start + rng.choice([0, 0, 1, 1, 2, 5, 20, len(data)])
        words = data.split() or [b""]
        match rng.randrange(4):
            case 0:
                data = data[:start] + data[end:]
            case 1:
                data = data[:start] + rng.choice(PIECES) + data[end:]
            case 2:
                data = data.replace(
                    rng.choice(words).strip(b",;:[]{}()") or b" ", rng.choice(PIECES + words), 1
                )
            case _:
                lines = data.split(b"\n")
                lines[rng.randrange(len(lines))] = rng.choice([b"", *lines])
                data = b"\n".join(lines)
    return data
