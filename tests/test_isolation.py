import os
from multiprocessing.connection import Connection

import pytest

from capfirm import isolation
from capfirm.isolation import NoResultError, run_isolated


@pytest.mark.skipif(not isolation.CAN_FORK, reason="needs a process that can die")
def test_a_process_that_dies_in_the_middle_of_its_answer_gives_no_result(monkeypatch):
    def send_half_and_die(sender, _):
        os.write(sender.fileno(), (100).to_bytes(4) + bytes(50))
        os._exit(1)

    monkeypatch.setattr(Connection, "send", send_half_and_die)

    with pytest.raises(NoResultError, match="its process died"):
        run_isolated(lambda: "an answer", 60)
