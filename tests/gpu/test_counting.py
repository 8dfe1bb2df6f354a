"""Counting launches and bytes, on a program that is small enough to count by eye."""

from benchmarks import hlo

TEXT = """HloModule small
%fused (p: f64[10]) -> f64[10] {
  %p = f64[10]{0} parameter(0)
  ROOT %n = f64[10]{0} negate(%p)
}
%body (x: f64[10]) -> f64[10] {
  %x = f64[10]{0} parameter(0)
  ROOT %y = f64[10]{0} fusion(%x), kind=kLoop, calls=%fused
}
%test (t: f64[10]) -> pred[] {
  %t = f64[10]{0} parameter(0)
  ROOT %go = pred[] fusion(%t), kind=kLoop, calls=%fused
}
ENTRY %main (a: f64[10]) -> f64[10] {
  %a = f64[10]{0} parameter(0)
  %b = f64[10]{0} while(%a), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"7"}}
  %c = f64[10]{0} while(%b), condition=%test, body=%body
  ROOT %d = f32[10]{0} fusion(%c, %a), kind=kLoop, calls=%fused
}
"""  # noqa: E501


def test_loops_count_for_their_turns_and_a_fusion_for_one_launch():
    module, turn = hlo.Module(TEXT), (2, (80 + 80) + (80 + 1))
    assert module.one_pass() == turn
    turns = 7 + hlo.TURNS
    assert module.whole() == (turns * turn[0] + 1, turns * turn[1] + 80 + 80 + 40)
