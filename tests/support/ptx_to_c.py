"""Translates PTX to C, for the stand-in driver. It refuses any instruction that a kernel of ours has no business with.

So there is no barrier, atomic, shuffle, shared or local memory, and every operation on floats names its rounding.
"""

import re

_TYPES = {"pred": "uint8_t", "f32": "float", "f64": "double"}
_TYPES |= {f"{sign}{bits}": f"{'u' * (sign != 's')}int{bits}_t" for sign in "sub" for bits in (16, 32, 64)}
_SPECIAL = {"%ctaid.x": "block", "%tid.x": "lane"}
_ON_FLOATS = {
    "add.rn": "{0} + {1}", "sub.rn": "{0} - {1}", "mul.rn": "{0} * {1}", "div.rn": "{0} / {1}", "rcp.rn": "1 / {0}",
    "fma.rn": "FMA({0}, {1}, {2})", "neg": "-{0}",
}  # fmt: skip
# Signed overflow wraps round, since the compiler is given -fwrapv.
_ON_INTEGERS = {
    "add": "{0} + {1}", "sub": "{0} - {1}", "mul.lo": "{0} * {1}", "mad.lo": "{0} * {1} + {2}", "neg": "-{0}",
    "div": "{0} / {1}", "rem": "{0} % {1}", "min": "{0} < {1} ? {0} : {1}", "max": "{0} > {1} ? {0} : {1}",
    "and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}", "clz": "{0} ? __builtin_clz({0}) : 32",
    "mul.hi": "(__int128){0} * {1} >> 8 * sizeof({0})",
}  # fmt: skip
_COMPARISONS = {"eq": "{0} == {1}", "ne": "{0} < {1} || {0} > {1}", "lt": "{0} < {1}", "le": "{0} <= {1}"}
_COMPARISONS |= {"gt": "{0} > {1}", "ge": "{0} >= {1}", "nan": "0", "num": "{0} == {0} && {1} == {1}"}


class UnknownInstruction(Exception):
    pass


def _bits(operand):
    if operand[:2] in ("0f", "0d"):
        return f"0x{operand[2:]}ull"
    if re.fullmatch(r"-?\d+", operand):
        return f"(uint64_t){operand}ull"
    if not re.fullmatch(r"%?[a-z]+\d*", operand) and operand not in _SPECIAL:
        raise UnknownInstruction(operand)
    return _SPECIAL.get(operand, f"r_{operand.lstrip('%')}")


def _read(operand, kind):
    if kind == "pred":
        return f"({_bits(operand)} & 1)"
    return f"as_{kind}({_bits(operand)})" if kind[0] == "f" else f"(({_TYPES[kind]}){_bits(operand)})"


def _written(target, kind, value):
    bits = (
        f"bits_{kind}({value})"
        if kind[0] == "f"
        else f"({value}) & 1"
        if kind == "pred"
        else f"({_TYPES[kind]})({value})"
    )
    return f"{_bits(target)} = {bits};"


def _access(name, modifiers, kind, operands):
    place, values = operands if name == "st" else operands[::-1]
    base, _, offset = place.strip("[]").partition("+")
    if modifiers == ["param"] and name == "ld":
        return _written(values, kind.replace("f", "b"), f"arguments[{base.rpartition('_')[2]}]")
    if not re.fullmatch(r"global(\.nc)?(\.v[24])?", ".".join(modifiers)):
        raise UnknownInstruction(modifiers)
    values, kind = values.strip("{}").replace(" ", "").split(","), kind.replace("f", "b")
    way = "WRITES" if name == "st" else "READS_CONSTANT" if "nc" in modifiers else "READS"
    touch = f"touch({_bits(base)} + {offset or 0}, {len(values) * int(kind[1:]) // 8}, {way});"
    cells = [f"(({_TYPES[kind]}*)({_bits(base)} + {offset or 0}))[{index}]" for index in range(len(values))]
    moves = [f"{c} = {_bits(v)};" if name == "st" else _written(v, kind, c) for c, v in zip(cells, values, strict=True)]
    return touch + "".join(moves)


def _statement(opcode, operands):
    name, *modifiers = opcode.split(".")
    if name in ("bra", "ret"):
        return f"goto {operands[0].lstrip('$')};" if operands else "return;"
    if (kind := modifiers.pop()) not in _TYPES:
        raise UnknownInstruction(opcode)
    if name in ("ld", "st"):
        return _access(name, modifiers, kind, operands)
    operation, (target, *sources) = ".".join([name, *modifiers]), operands
    is_float, bits, values = kind[0] == "f", kind.replace("f", "b"), [_read(source, kind) for source in sources]
    if operation in ("mov", "cvta.to.global"):
        return _written(target, bits, _bits(sources[0]))
    if operation == "selp":
        return _written(target, bits, f"{_read(sources[2], 'pred')} ? {_bits(sources[0])} : {_bits(sources[1])}")
    if name == "setp" and len(modifiers) == 1:
        test = _COMPARISONS[modifiers[0][:2] if modifiers[0].endswith("u") else modifiers[0]]
        is_unordered = modifiers[0].endswith("u") or modifiers[0] == "nan"
        return _written(target, "pred", (test + " || {0} != {0} || {1} != {1}" * is_unordered).format(*values))
    if name == "cvt":
        is_rounded = modifiers[-1][0] == "f" and (modifiers[-1], kind) != ("f64", "f32")
        if modifiers[:-1] == ["rn"] * is_rounded and (modifiers[-1][0] == "f" or not is_float):
            return _written(target, modifiers[-1], values[0])
    elif is_float and operation in _ON_FLOATS:
        return _written(target, kind, _ON_FLOATS[operation].format(*values))
    elif not is_float and operation in _ON_INTEGERS:
        return _written(target, kind, _ON_INTEGERS[operation].format(*values))
    elif operation in ("mul.wide", "mad.wide"):
        wide = f"{kind[0]}{2 * int(kind[1:])}"
        addend = f" + {_read(sources[2], wide)}" if name == "mad" else ""
        return _written(target, wide, f"({_TYPES[wide]}){values[0]} * {values[1]}{addend}")
    elif operation in ("shl", "shr"):
        shift = f"{'<<' if name == 'shl' else '>>'} MIN({_read(sources[1], 'u32')}, 64)"
        return _written(target, kind, f"(__int128){values[0]} {shift}")
    elif operation == "bfe" and kind[0] == "u":
        return _written(target, kind, f"{values[0]} >> {values[1]} & ((1ull << {values[2]}) - 1)")
    raise UnknownInstruction(opcode)


def _body(text):
    for line in (line.strip() for line in re.sub(r"//.*", "", text).splitlines()):
        if registers := re.fullmatch(r"\.reg \.\w+\s+%(\w+)<(\d+)>;", line):
            yield f"uint64_t {', '.join(f'r_{registers[1]}{index} = POISON' for index in range(int(registers[2])))};"
        elif line.endswith(":"):
            yield f"{line.lstrip('$')};"
        elif instruction := re.fullmatch(r"(?:@(!?)(%\w+) )?([a-z][\w.]*)\s*(.*);", line):
            negation, guard, opcode, operands = instruction.groups()
            statement = _statement(opcode, re.findall(r"\{.*?\}|[^,\s]+", operands))
            yield f"if ({negation}{_read(guard, 'pred')}) {{ {statement} }}" if guard else statement
        elif line and not line.startswith(".pragma"):
            raise UnknownInstruction(line)


def translated(ptx):
    """Return C with a function for each kernel, and each kernel's number of parameters."""
    functions, counts = [], {}
    for name, parameters, body in re.findall(r"\.entry (\w+)\((.*?)\)\s*\{(.*?)^\}", ptx, re.DOTALL | re.MULTILINE):
        if len(sizes := re.findall(r"\.param \.[ub](\d+)", parameters)) != sizes.count("64"):
            raise UnknownInstruction(parameters)
        header = f"void kernel_{name}(const uint64_t* arguments, uint32_t block, uint32_t lane)"
        functions.append("\n".join([header, "{", *_body(body), "}"]))
        counts[name] = len(sizes)
    return "\n".join(functions), counts
