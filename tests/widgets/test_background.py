import threading

from mlssa.widgets.background import Workers


def test_only_the_newest_request_is_shown_and_those_between_never_run():
    workers, started, release = Workers(), threading.Event(), threading.Event()
    worker, ran, shown = workers.loader, [], []

    def job(name):
        def run(ticket):
            ran.append(name)
            started.set()
            release.wait()
            ticket.publish(lambda: shown.append(name))

        return run

    worker.submit(job("old"))
    started.wait()
    worker.submit(job("skipped"))
    worker.submit(job("new"))
    assert not workers.wait(0)
    release.set()
    workers.wait()
    assert (ran, shown) == (["old", "new"], ["new"])


def test_a_failing_job_leaves_the_worker_usable(capsys):
    workers, shown = Workers(), []
    worker = workers.loader
    worker.submit(lambda ticket: 1 / 0)
    workers.wait()
    worker.submit(lambda ticket: ticket.publish(lambda: shown.append("next")))
    workers.wait()
    assert shown == ["next"]
    assert "ZeroDivisionError" in capsys.readouterr().err
