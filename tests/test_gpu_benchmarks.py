"""What `make gpu-check` and `python -m benchmarks gpu` rest on."""

import jax
import numpy as np
import pytest

from benchmarks.gpu import cases, hlo

MODULE = """HloModule example

%fused (p: f32[]) -> f32[] {
  %p = f32[] parameter(0)
  ROOT %twice = f32[] add(%p, %p)
}

%turn (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
  %kernel = f32[] fusion(%a), kind=kLoop, calls=%fused
  ROOT %solve = (f32[], s32[]) custom-call(%kernel), custom_call_target="cusolver_potrf_ffi"
}

%step (b: f32[]) -> f32[] {
  %b = f32[] parameter(0)
  %fixed = f32[] while(%b), condition=%fused, body=%turn, backend_config={"known_trip_count":{"n":"3"}}
  ROOT %open = f32[] while(%fixed), condition=%fused, body=%turn
}

%check (c: f32[]) -> f32[] {
  %c = f32[] parameter(0)
  %due = f32[] conditional(%c), branch_computations={%turn, %step}, metadata={op_name="newton_step/cond"}
  ROOT %block = f32[] while(%due), condition=%fused, body=%turn, metadata={op_name="first_order_steps/while"}
}

ENTRY %main (d: f32[]) -> f32[] {
  %d = f32[] parameter(0)
  ROOT %all = f32[] while(%d), condition=%fused, body=%check
}
"""  # noqa: E501


def test_the_counts_of_a_step():
    program = hlo.read(MODULE)
    assert hlo.first_order_steps(program) == [(1, 1, 0)]
    assert hlo.newton_steps(program) == [(3, 3, 4)]


@pytest.mark.slow_except("small_games", "total_variation")
@pytest.mark.parametrize("name", cases.CASES)
def test_each_check_passes_the_answer_and_no_spoilt_one(name, rng):
    with jax.enable_x64(False):
        case = cases.CASES[name](0.05)
        answer = jax.tree.map(np.float64, jax.jit(case.work)(*case.data)[1])
    assert case.error(answer) <= cases.ACCURACY
    spoilt = jax.tree.map(lambda a: a * rng.uniform(0.7, 1.3, a.shape), answer)
    assert case.error(spoilt) > cases.ACCURACY
