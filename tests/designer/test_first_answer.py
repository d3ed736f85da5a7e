import threading
from types import SimpleNamespace

import pytest

import queuecraft as qc
from queuecraft.designer.workers import tasks


@pytest.fixture
def compiling(monkeypatch):
    """Set it to let the compilation end."""
    done = threading.Event()
    thread = threading.Thread(target=done.wait)
    thread.start()
    monkeypatch.setattr(tasks, "loading_methods", lambda: thread)
    yield done
    done.set()


def channel(on_answer):
    def report(news):
        if isinstance(news, qc.Comparison):
            answers.append(news.analysis.method)
            on_answer()

    answers = []
    return SimpleNamespace(report=report, stop_asked=threading.Event(), answers=answers)


def test_a_quick_method_answers_until_the_kernels_are_ready(compiling):
    window = channel(compiling.set)
    final = tasks.analyse(window, qc.example("server-group"), ["auto"])
    assert (window.answers, final.analysis.method) == (["fifiqueues"], "correlated")


def test_the_next_edit_need_not_wait_for_the_compiler(compiling):
    window = channel(lambda: window.stop_asked.set())
    assert tasks.analyse(window, qc.example("server-group"), ["auto"]).analysis.method == "fifiqueues"


def test_an_overload_is_told_at_once(compiling):
    with pytest.raises(qc.NoSteadyStateError):
        tasks.analyse(
            channel(pytest.fail),
            qc.example("feedback").with_node("Queue 1", capacity=None, service=qc.Exponential(1)),
            ["auto"],
        )


def test_an_exact_answer_waits_for_nothing(compiling):
    assert tasks.analyse(channel(pytest.fail), qc.example("machine-repair"), ["auto"]).analysis.exact
