"""What `python -m node_agent` says when it cannot attach."""

import signal
import socket
import sys

import pytest

from node_agent.__main__ import main


@pytest.mark.parametrize(
    ("arguments", "status", "complaint"),
    [
        ("HERE 0", 2, "NODE is from 1 to 65535, not 0"),
        ("HERE 2 --wait nan", 2, "--wait cannot be negative"),
        ("nonsense 2", 2, "an endpoint looks like tcp://127.0.0.1:5555"),
        ("HERE 2 --keys absent", 2, "broker.key is missing"),
        ("HERE 2 --plugin absent.py", 2, "absent.py"),
        ("HERE 2 --wait 0.01", 1, "no broker has answered at tcp://127.0.0.1:"),
    ],
)
def test_a_clear_error(arguments, status, complaint, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    with socket.socket() as deaf, pytest.raises(SystemExit) as caught:
        deaf.bind(("127.0.0.1", 0))
        words = arguments.replace("HERE", f"127.0.0.1:{deaf.getsockname()[1]}").split()
        monkeypatch.setattr(sys, "argv", ["node_agent", *words])
        main()
    assert caught.value.code == status
    assert complaint in capsys.readouterr().err
