import shlex

from wavefit.studies.store import shell


def test_a_path_is_one_argument_in_each_shell(monkeypatch):
    monkeypatch.setattr(shell, "_IS_WINDOWS", False)
    assert shlex.split(shell.quoted("/my runs/it's $5")) == ["/my runs/it's $5"]
    monkeypatch.setattr(shell, "_IS_WINDOWS", True)
    assert shell.quoted(r"C:\runs\a-1") == r"C:\runs\a-1"
    assert shell.quoted(r"C:\R&D runs\a") == r'"C:\R&D runs\a"'
    assert shell.with_variable("URI", "it's", "wavefit") == "$env:URI = 'it''s'; wavefit"
