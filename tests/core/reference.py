"""A device in plain Python, written from docs/protocol.md. It shares no code with querycast."""

import struct

MASK = 0xFFFFFFFF
ONE = 65535


def mix(x):
    x = (x ^ x >> 16) * 0x7FEB352D & MASK
    x = (x ^ x >> 15) * 0x846CA68B & MASK
    return x ^ x >> 16


def below(word, bound):
    return word * bound >> 32


def seed_of(device, frame):
    return mix(mix(frame) + device * 0x2C1B3C6D & MASK)


def draw(seed, n):
    return mix(seed + n * 0x9E3779B9 & MASK)


def schedule(seed, slots, terms):
    """`terms` are (degree, cumulative) pairs."""
    chance = below(draw(seed, 1), ONE)
    replicas = next(degree for degree, cumulative in terms if chance < cumulative)
    free = list(range(slots))
    return tuple(sorted(free.pop(below(draw(seed, 2 + i), len(free))) for i in range(replicas)))


def make_query(model, values, *, frame=0, kind=0, threshold=0, access=ONE, slots=10, terms=None):
    terms = terms or [(3, ONE)]
    head = struct.pack(
        "<BIIBiHH", 1, model, frame, len(terms) << 4 | kind, threshold, access, slots
    )
    body = b"".join(struct.pack("<BH", *term) for term in terms)
    return head + body + struct.pack(f"{len(values)}b", *values)


def answer(query, device, key, feature):
    """The score, then the slots and the packet: both None if the device stays silent."""
    frame, shape, threshold, access, slots = struct.unpack_from("<IBiHH", query, 5)
    terms = [struct.unpack_from("<BH", query, 18 + 3 * i) for i in range(shape >> 4)]
    values = struct.unpack(f"{len(key)}b", query[18 + 3 * len(terms) :])
    pairs = list(zip(map(int, key), values, strict=True))
    score = -sum((k - q) ** 2 for k, q in pairs) if shape & 15 else sum(k * q for k, q in pairs)
    seed = seed_of(device, frame)
    if score < threshold or below(seed, ONE) >= access:
        return score, None, None
    packet = struct.pack(f"<III{len(feature)}b", device, frame, seed, *feature)
    return score, schedule(seed, slots, terms), packet
