"""Messages that go out in batches."""

from regret_mpc_ros.runtime.outbox import Outbox

KINDS = "input", "state", "plan", "aim"


def play(outbox, steps):
    """Post every kind at each step. Return (kind, its step, the step at which it went out)."""
    sent, step = [], 0
    sends = [lambda of, kind=kind: sent.append((kind, of, step)) for kind in KINDS]
    for step in range(steps):
        for send in sends:
            outbox.post(send, step)
        outbox.send_some()
    step = None
    outbox.send_all()
    return sent


def test_without_batches_each_message_goes_out_at_once():
    assert play(Outbox(False), 3) == [(kind, step, step) for step in range(3) for kind in KINDS]


def test_a_step_sends_one_kind_and_nothing_is_lost_or_long_delayed():
    sent = play(Outbox(True), 43)
    for kind in KINDS:
        assert [of for each, of, _ in sent if each == kind] == list(range(43))
    for step in range(43):
        assert len({kind for kind, _, at in sent if at == step}) == 1
    assert max(at - of for _, of, at in sent if at is not None) == 6


def test_the_kind_that_is_posted_last_overtakes_the_others():
    order = [(kind, of) for kind, of, _ in play(Outbox(True), 20)]
    assert all(order.index(("aim", of)) < order.index(("input", of)) for of in range(20))
