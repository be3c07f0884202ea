"""What can be checked of a GPU program without a GPU."""

import math
import re

import jax
from jax.extend.mlir import ir
from jax.interpreters import mlir

LARGEST_CONSTANT = 64


def assert_ready_for_gpu(fn, *args):
    program = jax.export.export(jax.jit(fn), platforms=["cuda"])(*args).mlir_module()
    assert "callback" not in program
    assert "lapack" not in program
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", program)
    assert products
    assert [line for line in products if line.count("HIGHEST") != 2] == []
    # No data may become a constant, but a sparse plan's indices must. A constant that repeats one
    # number is written without a list.
    shapes = re.findall(
        r'stablehlo\.constant dense(?:_resource)?<["\[_].*: tensor<([\dx]+)x(?!i32)\w+>', program
    )
    assert max((math.prod(map(int, s.split("x"))) for s in shapes), default=0) <= LARGEST_CONSTANT


def operations(fn, *args):
    """Each operation of the export for CUDA, with the loops around it, outermost first."""
    text = jax.export.export(jax.jit(fn), platforms=["cuda"])(*args).mlir_module()
    with mlir.make_ir_context():
        module = ir.Module.parse(text)
        functions = {each.sym_name.value: each for each in module.body.operations}

        def inside(parent, loops):
            for op in (op for r in parent.regions for b in r.blocks for op in b.operations):
                name = op.operation.name
                if not _is_settled_branch(op):
                    yield name, loops
                if name == "func.call":
                    yield from inside(functions[op.attributes["callee"].value], loops)
                else:
                    yield from inside(
                        op, (*loops, _loop(op)) if name == "stablehlo.while" else loops
                    )

        return list(inside(functions["main"], ()))


def _loop(op):
    """Its trip count, if its condition only compares a counter with a constant."""
    steps = [each for each in op.regions[0].blocks[0].operations if "constant" not in each.name]
    if [each.name for each in steps] != ["stablehlo.compare", "stablehlo.return"]:
        return None
    return _constant(steps[0].operands[1])


def _is_settled_branch(op):
    """What a choice by platform leaves, and XLA removes."""
    is_branch = op.operation.name == "stablehlo.case"
    return is_branch and (len(op.regions) == 1 or _constant(op.operands[0]) is not None)


def _constant(value):
    maker = value.owner
    if isinstance(maker, ir.Block) or maker.operation.name != "stablehlo.constant":
        return None
    count = re.search(r"dense<(\d+)>", str(maker.attributes["value"]))
    return count and int(count[1])
