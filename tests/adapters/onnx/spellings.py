"""Random ONNX models as bytes, in spellings that protobuf reads but would never write."""

from random import Random

ODDITIES = ("order", "unknown", "twice", "padded", "tight", "split")
NAMES = ["", "a", "a", "b", "s/a", "s/t/b", "/s/", "é/名"]
VALUES = ["", *"uvwxyz", "\0", "é"]
SIZES = [0, 1, 60, 100, 115, 126, 127, 128, 16_250, 16_340, 16_383, 16_384]


def varint(value, width=1):
    count = max(width, -(-value.bit_length() // 7))
    return bytes(value >> 7 * at & 127 | 128 * (at < count - 1) for at in range(count))


def field(number, payload):
    return varint(number << 3 | 2) + varint(len(payload)) + payload


class Writer:
    """A message is a list of encoded fields, so each is finished before the one around it."""

    def __init__(self, seed, oddities):
        self.random, self.oddities = Random(seed), oddities
        self.pick = self.random.choice

    def odd(self, oddity, chance=0.2):
        return oddity in self.oddities and self.random.random() < chance

    def some(self, most=2):
        return range(self.random.randint(0, most))

    def put(self, number, value):
        tag_width = self.random.randint(2, 5) if self.odd("padded") else 1
        width = self.pick([4, 5]) if self.odd("padded") else 1
        width = self.pick([2, 3]) if self.odd("tight") else width
        if isinstance(value, int):
            return varint(number << 3, tag_width) + varint(value, 2 * width - 1)
        payload = value.encode() if isinstance(value, str) else value
        return varint(number << 3 | 2, tag_width) + varint(len(payload), width) + payload

    def text(self, number, choices, absent=0.2):
        count = 2 if self.odd("twice") else self.random.random() >= absent
        return [self.put(number, self.pick(choices)) for _ in range(count)]

    def joined(self, fields):
        if self.odd("unknown"):
            # Field 3 with another wire type than its own is unknown too.
            unknown = [
                self.put(99, "1"),
                self.put(2**29 - 1, 2**63),
                b"\x1d1234",
                b"\xf1\x0712345678",
            ]
            fields.insert(self.random.randint(0, len(fields)), self.pick(unknown))
        if self.odd("order", 0.5):
            self.random.shuffle(fields)
        return b"".join(fields)

    def message(self, number, fields):
        return self.put(number, self.joined(fields))

    def single(self, number, fields):
        cut = self.random.randint(0, len(fields))
        parts = [fields[:cut], fields[cut:]] if self.odd("split") else [fields]
        return [self.message(number, part) for part in parts]

    def tensor(self):
        count = self.pick([1, 1, 1, 30, 9000])
        values = self.put(self.pick([4, 9]), self.random.randbytes(4 * count))
        return [self.put(1, count), self.put(2, 1), *self.text(8, VALUES), values]

    def attribute(self, bodies):
        fields = self.text(1, ["body", "then_branch", "value"], absent=0.05)
        kind = self.pick(["g", "graphs", "both", "t"] if bodies else ["t", "i"])
        if kind in ("g", "both"):
            fields += self.single(6, list(self.pick(bodies)))
        if kind in ("graphs", "both"):
            fields += [self.message(11, list(self.pick(bodies))) for _ in self.some()]
        if kind == "t":
            fields += self.single(5, self.tensor())
        return self.message(5, [*fields, self.put(3, 7)] if kind == "i" else fields)

    def node(self, number, bodies):
        fields = [self.put(1, self.pick(VALUES)) for _ in self.some(3)]
        fields += [self.put(2, self.pick(VALUES)) for _ in self.some()]
        fields += self.text(3, [*NAMES, "n" * self.pick(SIZES[:8])])
        fields += self.text(4, ["If", "Loop", "Add", "f"], absent=0.05)
        fields += [self.attribute(bodies) for _ in self.some() if self.random.random() < 0.4]
        fields += self.text(6, ["d" * self.pick(SIZES)], absent=0.7)
        fields += self.text(7, ["", "ai.onnx", "own"], 0.6) + self.text(8, ["", "o"], 0.8)
        for _ in self.some():
            entry = self.text(1, ["namespace", "namespace", "other"], 0.05) + self.text(2, NAMES)
            fields.append(self.message(9, entry))
        return self.message(number, fields)

    def graph(self, bodies):
        fields = [self.node(1, bodies) for _ in self.some(5)]
        fields += [self.message(5, self.tensor()) for _ in self.some()]
        for number in (11, 12):
            fields += [self.message(number, self.text(1, VALUES)) for _ in self.some()]
        return fields + [self.message(15, self.single(1, self.tensor())) for _ in self.some(1)]

    def function(self, bodies):
        fields = self.text(1, ["f", "g"]) + [self.put(4, self.pick(VALUES)) for _ in self.some()]
        fields += [self.node(7, bodies) for _ in self.some(3)]
        fields += self.text(10, ["", "ai.onnx", "own"])
        defaults = [self.single(6, list(body)) for body in bodies[:1]]  # no node runs these
        fields += [self.message(11, default) for default in defaults]
        return self.message(25, fields + self.text(13, ["", "o"], 0.7))

    def model(self):
        bodies = []
        for _ in self.some(3):
            bodies.append(self.graph(bodies))
        fields = [self.put(1, 10), *self.single(7, self.graph(bodies))]
        fields += [self.message(8, [self.put(2, 18)])]
        return self.joined(fields + [self.function(bodies) for _ in self.some()])


def spelled_model(seed, oddities=()):
    return Writer(seed, oddities).model()
